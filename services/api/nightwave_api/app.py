"""Puts the features together into one application."""

from fnmatch import fnmatch
from importlib import import_module
from importlib.metadata import version
from pkgutil import iter_modules

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.staticfiles import StaticFiles

import nightwave_api
from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_api.access.dependencies import ASK_HEADER, CONFIRMED_HEADER
from nightwave_api.auth.browser import listed_origins
from nightwave_api.caching import Compression, ETags
from nightwave_api.context import Context
from nightwave_api.guards import Guards
from nightwave_api.openapi import PROBLEM_RESPONSES, DocumentedApp
from nightwave_api.pages import entrance
from nightwave_api.pages.rendering import error_page
from nightwave_api.problems import handle_errors, problem_response
from nightwave_platform.settings import Settings

PREFIX = "/api/v1"

# The order of the API's documentation. Features that are not named here follow, by name.
_FIRST_FEATURES = (
    "auth",
    "clinics",
    "users",
    "patients",
    "invitations",
    "devices",
    "nights",
    "uploads",
    "review",
    "live",
    "alerts",
    "webhooks",
    "trends",
    "therapy",
    "diary",
    "exports",
    "audit",
)


def create_app(context: Context) -> FastAPI:
    """Build the application from every feature's routes.py and every module of pages."""
    app = DocumentedApp(
        title="Nightwave",
        version=version("nightwave"),
        description=NOT_A_MEDICAL_DEVICE,
        openapi_url=f"{PREFIX}/openapi.json",
        # FastAPI's own pages load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
    )
    app.state.context = context
    _add_middleware(app, context.settings)
    handle_errors(app, _error_response)
    for feature in _features():
        for router in _routers(feature, "*routes"):
            app.include_router(router, prefix=PREFIX, responses=PROBLEM_RESPONSES)
    for router in _routers("pages", "*"):
        app.include_router(router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=entrance.STATIC_DIR))
    app.mount("/swagger", StaticFiles(directory=entrance.SWAGGER_DIR))
    return app


def _add_middleware(app: FastAPI, settings: Settings) -> None:
    """Add the layers around the routes, from the innermost out."""
    app.add_middleware(ETags)
    app.add_middleware(Compression)
    app.add_middleware(Guards, max_upload_bytes=settings.max_upload_mb * 2**20)
    if origins := listed_origins(settings):
        # Without credentials: other sites use a bearer token, and never the pages' cookie.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "If-None-Match", ASK_HEADER, CONFIRMED_HEADER],
            expose_headers=["Content-Disposition", "ETag", "Retry-After"],
        )


def _features() -> list[str]:
    packages = {each.name for each in iter_modules(nightwave_api.__path__) if each.ispkg}
    return [*_FIRST_FEATURES, *sorted(packages - {*_FIRST_FEATURES, "pages"})]


def _routers(package_name: str, pattern: str) -> list[APIRouter]:
    """Return the routers of a package's modules whose names match, that of routes.py first."""
    package = import_module(f"nightwave_api.{package_name}")
    names = [each.name for each in iter_modules(package.__path__) if fnmatch(each.name, pattern)]
    names.sort(key=lambda name: (name != "routes", name))
    modules = [import_module(f"{package.__name__}.{name}") for name in names]
    return [module.router for module in modules if hasattr(module, "router")]


def _error_response(request: Request, error: Exception) -> Response:
    is_api = request.url.path.startswith("/api/")
    return problem_response(error) if is_api else error_page(request, error)
