"""Describes the public surface, and finds what an earlier release's description has lost.

At a release, `python -m tests.releases.surface > tests/releases/COMMIT.json` records it.
"""

import dataclasses
import enum
import functools
import importlib
import inspect
import json
from types import SimpleNamespace

import pydantic
import typer

# Whole modules: what they export, or without `__all__`, the public names that they define.
MODULES = """
    nightwave nightwave.errors nightwave.formats nightwave.formats.radar nightwave.live
    nightwave.wire nightwave.models.roles nightwave.signal.frames nightwave.signal.radar
    nightwave.signal.recording nightwave.sleep.events nightwave.sleep.hypnogram
    nightwave.sleep.room nightwave.sleep.statistics nightwave_lab.simulator nightwave_lab.training
""".split()  # noqa: SIM905
# Single names that the manual shows, and the classes that those return.
NAMES = """
    nightwave.analysis:analyze nightwave.report:Report nightwave.report:ModelSummary
    nightwave.report:SignalUse nightwave.signal.channels:combine nightwave.signal.alignment:attach
    nightwave.models.library:resolve_bundle nightwave.models.bundle:Bundle
    nightwave_node.credentials:read_credentials nightwave_node.outbox:Outbox
    nightwave_node.replay:replay nightwave_node.uplink:Uplink
    nightwave_lab.radar.homes:simulate_home nightwave_lab.radar.homes:Home
""".split()  # noqa: SIM905
# What the manual runs with `python -m`.
PROGRAMS = """
    nightwave_cli.__main__ nightwave_lab.ablations.__main__ nightwave_lab.bundled.__main__
    nightwave_lab.bundled.fit nightwave_lab.bundled.realism nightwave_lab.radar.fit_rooms
""".split()  # noqa: SIM905


def describe():
    """Every promise that a program can rely on, by section."""
    return {
        "python": python_names(),
        "commands": commands(),
        "routes": routes(),
        "stored": stored_values(),
        "enums": enums(),
    }


def python_names():
    found = {}
    for path in MODULES:
        module = importlib.import_module(path)
        for name in getattr(module, "__all__", None) or _defined_in(module):
            found |= describe_name(f"{path}:{name}")
    for name in NAMES:
        found |= describe_name(name)
    return found


def describe_name(name):
    """The name and its members, each with its parameters; nothing if it is gone."""
    path, attribute = name.split(":")
    module = importlib.import_module(path)
    if not hasattr(module, attribute):
        return {}
    thing = getattr(module, attribute)
    if not inspect.isclass(thing):
        return {name: _parameters(thing) if inspect.isfunction(thing) else []}
    if issubclass(thing, enum.Enum):
        return {name: [], **{f"{name}.{each.name}={each.value}": [] for each in thing}}
    found = {name: [] if issubclass(thing, Exception) else _parameters(thing)}
    for member in _members(thing):
        value = getattr(thing, member, None)
        found[f"{name}.{member}"] = _parameters(value) if inspect.isroutine(value) else []
    return found


def commands():
    from nightwave_cli.main import build_app

    def walk(command, words):
        parameters = []
        for each in command.params:
            optional = "" if each.required else "="
            if each.param_type_name == "argument":
                parameters.append(f"argument{optional}")
            else:
                parameters += [f"*{flag}{optional}" for flag in each.opts + each.secondary_opts]
        yield " ".join(words), parameters
        for name, child in getattr(command, "commands", {}).items():
            yield from walk(child, [*words, name])

    return dict(walk(typer.main.get_command(build_app()), ["nightwave"]))


def routes():
    """Each operation with its id and what it accepts, and the addresses of pages and sockets."""
    from fastapi.routing import iter_route_contexts

    app = _app()
    document = app.openapi()
    found = {route.path: [] for route in iter_route_contexts(app.routes) if route.path}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            accepted = [
                f"*{each['name']}{'' if each.get('required') else '='}"
                for each in operation.get("parameters", [])
            ]
            for content in operation.get("requestBody", {}).get("content", {}).values():
                accepted += _body_fields(document, content.get("schema", {}))
            found[f"{method.upper()} {path} {operation['operationId']}"] = accepted
    return found


def enums():
    """The values of each enum in the API. A generated client rejects any other."""

    def walk(schema, at):
        if isinstance(schema, list):
            for each in schema:
                yield from walk(each, at)
        elif isinstance(schema, dict):
            if "enum" in schema:
                yield at, sorted(schema["enum"])
            for key, each in schema.items():
                yield from walk(each, at if key in ("properties", "anyOf") else f"{at}.{key}")

    return dict(walk(_app().openapi()["components"]["schemas"], "api"))


def stored_values():
    """Spellings that live in databases, messages and deployments."""
    from nightwave.care.attention import Concern, Thresholds
    from nightwave.signal.frames import Kind
    from nightwave_platform.store.jobs import JobKind
    from nightwave_platform.store.tables import Role

    values = [f"{each.__name__} {value}" for each in (Concern, JobKind, Role) for value in each]
    values += [f"block kind {code} {kind}" for code, kind in enumerate(Kind)]
    values += [f"threshold {name}" for name in Thresholds.model_fields]
    values += [f"NIGHTWAVE_{name.upper()}" for name in _settings_class().model_fields]
    return {value: [] for value in values}


def breaks(released, current):
    """How calls written for `released` would fail with `current`.

    A parameter is its name, after `*` if it is given by name only, and before `=` if optional.
    """
    for name, old in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        new = current[name]
        old_order, new_order = (
            [each.rstrip("=") for each in parameters if not each.startswith("*")]
            for parameters in (old, new)
        )
        if new_order[: len(old_order)] != old_order:
            yield f"{name} took {old_order} in order, and takes {new_order}"
        was_optional, is_optional = (
            {each.strip("*="): each.endswith("=") for each in parameters}
            for parameters in (old, new)
        )
        for parameter in was_optional.keys() - is_optional.keys():
            yield f"{name} lost {parameter}"
        for parameter, optional in is_optional.items():
            if not optional and was_optional.get(parameter, True):
                yield f"{name} now requires {parameter}"


@functools.cache
def _app():
    from nightwave_api.app import create_app

    return create_app(SimpleNamespace(settings=_settings_class().model_construct()))


def _settings_class():
    from nightwave_platform.settings import Settings

    return Settings


def _defined_in(module):
    return [
        name
        for name, value in vars(module).items()
        if not name.startswith("_")
        and (name.isupper() or getattr(value, "__module__", None) == module.__name__)
    ]


def _members(cls):
    names = {
        name
        for base in cls.__mro__
        if base.__module__.startswith("nightwave")
        for name in vars(base)
        if not name.startswith("model_") and (name[0] != "_" or name in ("__enter__", "__len__"))
    }
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls) if field.name[0] != "_"}
    if issubclass(cls, pydantic.BaseModel):
        names |= set(cls.model_fields)
    return sorted(names)


def _parameters(function):
    return [
        f"{'*' if each.kind is each.KEYWORD_ONLY else ''}{each.name}"
        f"{'' if each.default is each.empty else '='}"
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name[0] != "_"
    ]


def _body_fields(document, schema):
    if "anyOf" in schema:
        return [field for part in schema["anyOf"] for field in _body_fields(document, part)]
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rsplit("/", 1)[1]]
    required = schema.get("required", [])
    return [f"*{name}{'' if name in required else '='}" for name in schema.get("properties", {})]


if __name__ == "__main__":
    sections = (
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(names[name])}" for name in sorted(names))
        + "\n }"
        for section, names in describe().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
