"""Every error is an RFC 9457 problem."""

import logging
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import TypeVar

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from sqlalchemy.exc import OperationalError
from starlette.exceptions import HTTPException as StarletteException

from nightwave.errors import InputError

MEDIA_TYPE = "application/problem+json"

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


def or_404(thing: _T | None, name: str) -> _T:
    """What the caller may not see gets the same answer as what does not exist."""
    if thing is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, f"There is no such {name}.")
    return thing


def conflict(detail: str) -> HTTPException:
    return HTTPException(HTTPStatus.CONFLICT, detail)


def as_problem(error: Exception) -> tuple[Problem, Mapping[str, str]]:
    headers: Mapping[str, str] = {}
    if isinstance(error, StarletteException):
        status, detail, headers = error.status_code, str(error.detail), error.headers or {}
    elif isinstance(error, RequestValidationError):
        # Never the rejected values: they may be passwords.
        causes = (
            f"{'.'.join(map(str, each['loc'][1:] or each['loc']))}: {each['msg']}"
            for each in error.errors()[:5]
        )
        status, detail = HTTPStatus.UNPROCESSABLE_ENTITY, "; ".join(causes)
    elif isinstance(error, InputError):
        status, detail = HTTPStatus.UNPROCESSABLE_ENTITY, str(error)
    elif isinstance(error, OperationalError | ConnectionError):
        _log.error("a server is out of reach", exc_info=error)
        status, detail = HTTPStatus.SERVICE_UNAVAILABLE, "A server is out of reach. Try again."
        headers = {"Retry-After": "2"}
    else:
        status, detail = HTTPStatus.INTERNAL_SERVER_ERROR, "The error has been logged."
    detail = detail.encode(errors="replace").decode()
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=detail), headers


def problem_response(error: Exception) -> Response:
    problem, headers = as_problem(error)
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)


def handle_errors(app: FastAPI, handle: Callable[[Request, Exception], Response]) -> None:
    for kind in (
        StarletteException,
        RequestValidationError,
        InputError,
        OperationalError,
        ConnectionError,
        Exception,
    ):
        app.add_exception_handler(kind, handle)
