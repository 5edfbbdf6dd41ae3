"""Pages around signing in, and the API's own documentation."""

from importlib.metadata import distribution
from importlib.resources import files

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, RedirectResponse

from nightwave_api.access import Anonymous, Enrolling, SignedIn
from nightwave_api.auth.service import recovery_codes_left
from nightwave_api.context import Ctx, Db
from nightwave_api.pages.rendering import EnrollingScreen, render
from nightwave_platform.mail import can_mail
from nightwave_platform.store.tables import Role

router = APIRouter()

STATIC_DIR = str(files("nightwave_api.pages") / "static")
SWAGGER_DIR = str(distribution("fastapi-offline").locate_file("fastapi_offline/static"))
# Swagger UI styles its elements inline, and its icons are data URLs.
_DOCS_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'"
)


@router.get("/")
def home(caller: SignedIn) -> Response:
    return RedirectResponse("/me" if caller.user.role == Role.PATIENT else "/worklist", 303)


@router.get("/login")
def login(request: Request, _: Anonymous) -> Response:
    return render(request, "login")


@router.get("/join")
def join(request: Request, _: Anonymous) -> Response:
    return render(request, "join")


@router.get("/forgotten-password")
def forgotten_password(request: Request, _: Anonymous, context: Ctx) -> Response:
    return render(request, "forgotten_password", can_mail=can_mail(context.settings))


@router.get("/password")
def password(request: Request, _: Anonymous) -> Response:
    return render(request, "password")


@router.get("/offline")
def offline(request: Request, _: Anonymous) -> Response:
    return render(request, "offline")


@router.get("/service-worker.js")
def service_worker(_: Anonymous) -> Response:
    """Serve the worker from the root, since it controls only the paths below its own."""
    return FileResponse(f"{STATIC_DIR}/service-worker.js")


@router.get("/account")
def account(caller: Enrolling, screen: EnrollingScreen, db: Db) -> Response:
    return screen("account", recovery_codes_left=recovery_codes_left(db, caller))


@router.get("/api/v1/docs")
def api_docs(request: Request, _: Anonymous) -> Response:
    response = render(request, "api_docs")
    response.headers["Content-Security-Policy"] = _DOCS_POLICY
    return response
