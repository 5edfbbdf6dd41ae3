"""Puts the features together into one application."""

from importlib import import_module
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles

from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_api.context import Context
from nightwave_api.guards import Guards
from nightwave_api.pages import care, devices, entrance, management, night, phone, ward
from nightwave_api.pages.rendering import error_page
from nightwave_api.problems import MEDIA_TYPE, Problem, handle_errors, problem_response

PREFIX = "/api/v1"

# The modules that have a router, in the order of the API's documentation.
_FEATURES = (
    "auth.routes",
    "clinics.routes",
    "users.routes",
    "patients.routes",
    "invitations.routes",
    "devices.routes",
    "devices.room",
    "nights.routes",
    "nights.plain_words",
    "uploads.routes",
    "review.routes",
    "live.beds",
    "live.socket",
    "alerts.routes",
    "alerts.thresholds",
    "webhooks.routes",
    "trends.routes",
    "trends.treatments",
    "therapy.routes",
    "diary.routes",
    "exports.routes",
    "audit.routes",
)


def create_app(context: Context) -> FastAPI:
    app = FastAPI(
        title="Nightwave",
        version=version("nightwave"),
        description=NOT_A_MEDICAL_DEVICE,
        openapi_url=f"{PREFIX}/openapi.json",
        # FastAPI's own pages load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
    )
    app.state.context = context
    app.add_middleware(Guards, max_upload_bytes=context.settings.max_upload_mb * 2**20)
    handle_errors(app, _error_response)
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    problem = {"description": "A problem", "content": content}
    for feature in _FEATURES:
        router = import_module(f"nightwave_api.{feature}").router
        app.include_router(router, prefix=PREFIX, responses={"4XX": problem, 503: problem})
    for pages in (entrance, care, night, ward, devices, management, phone):
        app.include_router(pages.router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=entrance.STATIC_DIR))
    app.mount("/swagger", StaticFiles(directory=entrance.SWAGGER_DIR))
    return app


def _error_response(request: Request, error: Exception) -> Response:
    is_api = request.url.path.startswith("/api/")
    return problem_response(error) if is_api else error_page(request, error)
