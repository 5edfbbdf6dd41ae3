"""The OpenAPI document, with one shared schema for errors."""

from typing import Any

from fastapi import FastAPI

from nightwave_api.problems import MEDIA_TYPE, Problem

_SCHEMA = "#/components/schemas/{model}"
_PROBLEM = {
    "description": "A problem",
    "content": {MEDIA_TYPE: {"schema": {"$ref": _SCHEMA.format(model="Problem")}}},
}
PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {"4XX": _PROBLEM, 503: _PROBLEM}


class DocumentedApp(FastAPI):
    """Adds the schema that `PROBLEM_RESPONSES` refers to."""

    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        problem = Problem.model_json_schema(ref_template=_SCHEMA)
        document["components"]["schemas"] |= problem.pop("$defs") | {"Problem": problem}
        return document
