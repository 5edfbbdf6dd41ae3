"""The OpenAPI document, completed so that clients can be generated from it."""

from collections.abc import Iterator
from typing import Any

from fastapi import FastAPI
from fastapi.dependencies.models import Dependant
from fastapi.routing import iter_route_contexts

from nightwave_api.access import SIGNED_IN, Audience
from nightwave_api.problems import MEDIA_TYPE, Problem

_SCHEMA = "#/components/schemas/{model}"
_PROBLEM = {
    "description": "A problem",
    "content": {MEDIA_TYPE: {"schema": {"$ref": _SCHEMA.format(model="Problem")}}},
}
_BYTES = {"schema": {"type": "string", "format": "binary"}}
PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {"4XX": _PROBLEM, 503: _PROBLEM}


class DocumentedApp(FastAPI):
    """Adds to the document what holds for every route, so that no route need repeat it."""

    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is not None:
            return self.openapi_schema
        document = super().openapi()
        problem = Problem.model_json_schema(ref_template=_SCHEMA)
        document["components"]["schemas"] |= problem.pop("$defs") | {"Problem": problem}
        for path in document["paths"].values():
            for operation in path.values():
                _describe_ids(operation)
                _describe_download(operation)
        for route in iter_route_contexts(self.routes):
            for method, operation in document["paths"].get(route.path, {}).items():
                if method.upper() in (route.methods or ()):
                    _describe_audience(operation, route.dependant)
        return document


def _describe_audience(operation: dict[str, Any], dependant: Dependant) -> None:
    widest = SIGNED_IN.name if "security" in operation else "anybody"
    who = next((each.name for each in _audiences(dependant)), widest)
    operation["description"] = f"{operation.get('description', '')}\n\nFor {who}.".lstrip()


def _audiences(dependant: Dependant) -> Iterator[Audience]:
    for each in dependant.dependencies:
        if who := getattr(each.call, "audience", None):
            yield who
        yield from _audiences(each)


def _describe_ids(operation: dict[str, Any]) -> None:
    for parameter in operation.get("parameters", []):
        if parameter["in"] == "path" and (name := parameter["name"]).endswith("_id"):
            thing = name.removesuffix("_id").replace("_", " ")
            parameter.setdefault("description", f"The {thing}'s id.")


def _describe_download(operation: dict[str, Any]) -> None:
    """Give a file its schema, without which a generated client drops the answer."""
    content = operation["responses"].get("200", {}).get("content", {})
    for media_type in [name for name, described in content.items() if not described]:
        if media_type.startswith("text/"):
            content[media_type] = {"schema": {"type": "string"}}
        elif media_type.endswith("json"):
            content[media_type] = {"schema": {"type": "object"}}
        else:
            # Generators know bytes under this type alone, and neither PDF nor ZIP.
            content[media_type] = content["application/octet-stream"] = _BYTES
