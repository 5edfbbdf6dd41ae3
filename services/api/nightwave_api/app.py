"""Puts the features together into one application."""

from importlib.metadata import version

from fastapi import FastAPI

from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_api.audit import routes as audit
from nightwave_api.auth import routes as auth
from nightwave_api.clinics import routes as clinics
from nightwave_api.context import Context
from nightwave_api.devices import routes as devices
from nightwave_api.guards import Guards
from nightwave_api.live import socket as live_socket
from nightwave_api.nights import routes as nights
from nightwave_api.patients import routes as patients
from nightwave_api.problems import MEDIA_TYPE, Problem, answer_with_problems
from nightwave_api.users import routes as users

PREFIX = "/api/v1"

_FEATURES = (auth, clinics, users, patients, devices, nights, live_socket, audit)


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
    answer_with_problems(app)
    problem = {
        "description": "A problem",
        "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
    for feature in _FEATURES:
        app.include_router(feature.router, prefix=PREFIX, responses={"4XX": problem, 503: problem})
    return app
