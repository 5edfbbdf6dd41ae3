"""The OpenAPI document tells an app's developer what every field means."""

import re
from types import SimpleNamespace

import pytest

from nightwave_api.app import create_app
from nightwave_platform.settings import Settings

pytestmark = pytest.mark.slow

# What the description of a field with such a name must say. The first that matches counts.
UNITS = {
    r"_per_min$": r"(per|a) minute",
    r"_per_h(our)?$|(^|_)(ahi|odi\d)$": r"(per|an) hour",
    r"_bpm$": r"(per|a) minute",
    r"_s$": r"second",
    r"_us$": r"microsecond",
    r"_min$": r"minute",
    r"_h$|_hours$": r"hour",
    r"_days$": r"day",
    r"_years$": r"year",
    r"_hz$": r"hertz|hz|(per|a) second",
    r"_percent$": r"percent|%",
    r"_m$": r"metre",
    r"_mm$": r"millimetre",
}


@pytest.fixture(scope="module")
def document():
    return create_app(SimpleNamespace(settings=Settings.model_construct())).openapi()


def operations(document):
    return [each for path in document["paths"].values() for each in path.values()]


def fields(document):
    """Where each field and parameter is, its name, and its description."""
    schemas = document["components"]["schemas"]
    for where, schema in schemas.items():
        for name, field in schema.get("properties", {}).items():
            yield where, name, field.get("description", "")
    for operation in operations(document):
        for parameter in operation.get("parameters", []):
            yield operation["operationId"], parameter["name"], parameter.get("description", "")


def test_every_field_and_parameter_is_described(document):
    missing = [f"{where}.{name}" for where, name, words in fields(document) if not words]
    assert not missing, " ".join(missing)


def test_every_quantity_names_its_unit(document):
    missing = []
    for where, name, words in fields(document):
        unit = next((unit for ending, unit in UNITS.items() if re.search(ending, name)), "")
        if words and not re.search(unit, words.lower()):
            missing.append(f"{where}.{name}")
    assert not missing, " ".join(missing)


def test_every_error_is_the_one_problem_schema(document):
    problem = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for operation in operations(document):
        errors = [each for status, each in operation["responses"].items() if status >= "4"]
        assert errors and all(each["content"] == problem for each in errors)
    assert "detail" in document["components"]["schemas"]["Problem"]["properties"]


def test_no_two_schemas_share_a_name(document):
    """FastAPI would give both their module's path as a name, and generated clients with them."""
    assert [name for name in document["components"]["schemas"] if "nightwave" in name] == []
