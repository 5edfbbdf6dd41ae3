"""Every error is answered as an RFC 9457 problem, in words that are fit to show."""

import logging
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import OperationalError
from starlette.exceptions import HTTPException as StarletteException

from nightwave.errors import InputError
from nightwave_api.fields import View
from nightwave_platform.store.database import is_outage

MEDIA_TYPE = "application/problem+json"

_MOST_FIELD_ERRORS = 50
_MOST_IN_DETAIL = 5
# In place of the standard phrases that mean nothing to most people.
_TITLES: dict[int, str] = {
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: "Too Large",
    HTTPStatus.UNPROCESSABLE_ENTITY: "Invalid Input",
}
# In place of pydantic's messages that speak of Python or of regular expressions.
_MESSAGES = {
    "missing": "is required",
    "extra_forbidden": "is not a known field",
    "json_invalid": "is not valid JSON",
    "string_pattern_mismatch": "is not in the expected form",
    "string_too_short": "must have at least {min_length} characters",
    "string_too_long": "must have at most {max_length} characters",
    "uuid_parsing": "must be an id (a UUID)",
    "model_attributes_type": "must be a JSON object",
    "model_type": "must be a JSON object",
    "date_from_datetime_parsing": "must be a date, such as 2026-01-31",
    "datetime_from_date_parsing": "must be a date and time, such as 2026-01-31T23:00:00Z",
    "time_parsing": "must be a time of day, such as 23:00",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "float_parsing": "must be a number",
    "bool_parsing": "must be true or false",
}

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


class FieldProblem(View):
    """What is wrong with one field of a request."""

    field: str
    """The field or parameter. Nested names are joined by dots, as in `stages.0.stage`."""
    message: str
    """What is wrong with it, fit to show beside it."""


class Problem(View):
    """An error, as RFC 9457 describes it."""

    type: str = "about:blank"
    """Always `about:blank`: the status and `code` say what kind of problem it is."""
    title: str
    """A short name for the status."""
    status: int
    """The HTTP status."""
    detail: str
    """What went wrong, fit to show."""
    errors: list[FieldProblem] = []  # noqa: RUF012
    """The fields that were refused, if the problem lies in any."""
    code: str | None = None
    """`question`, `code_required` or `totp_required` where an app has a step to take; else null."""
    question: str | None = None
    """With the code `question`: the key to send in `X-Confirmed` if the user agrees to `detail`."""


class CodedError(HTTPException):
    """An error that tells an app, by its `code`, which step to take."""

    code: str


class Question(CodedError):
    """The request was not carried out, because the user is to be asked first."""

    code = "question"

    def __init__(self, key: str, question: str) -> None:
        super().__init__(HTTPStatus.CONFLICT, question)
        self.key = key


class CodeRequired(CodedError):
    """The password is right, and the account also has a second factor."""

    code = "code_required"

    def __init__(self) -> None:
        super().__init__(HTTPStatus.UNAUTHORIZED, "Enter the code from your authenticator app.")


class TotpRequired(CodedError):
    """The clinic requires a second factor, and this account has none yet."""

    code = "totp_required"

    def __init__(self) -> None:
        detail = "Your clinic requires two-step sign-in. Set it up in your account first."
        super().__init__(HTTPStatus.FORBIDDEN, detail)


class InvalidField(InputError):
    """A service refuses one field. `message` follows its name, as in "must not be empty"."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(f"{field}: {message}")
        self.field, self.cause = field, message


class FieldRefusal(HTTPException):
    """A refusal with a status of its own, whose sentence belongs beside one field."""

    def __init__(self, status: HTTPStatus, field: str, message: str) -> None:
        super().__init__(status, message)
        self.field, self.cause = field, message


def or_404(thing: _T | None, name: str) -> _T:
    """Return the thing, or answer 404: alike for what is hidden and what does not exist."""
    if thing is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, f"There is no such {name}.")
    return thing


def conflict(detail: str) -> HTTPException:
    return HTTPException(HTTPStatus.CONFLICT, detail)


def as_problem(error: Exception) -> tuple[Problem, Mapping[str, str]]:
    """Return the problem that answers an error, and the headers that go with it."""
    headers: Mapping[str, str] = {}
    errors = _field_problems(error)
    if isinstance(error, StarletteException):
        status, detail, headers = error.status_code, str(error.detail), error.headers or {}
    elif errors:
        causes = (f"{each.field}: {each.message}" for each in errors[:_MOST_IN_DETAIL])
        status, detail = HTTPStatus.UNPROCESSABLE_ENTITY, "; ".join(causes)
    elif isinstance(error, InputError):
        status, detail = HTTPStatus.UNPROCESSABLE_ENTITY, str(error)
    elif isinstance(error, ConnectionError) or is_outage(error):
        _log.error("a server is out of reach", exc_info=error)
        status, detail = HTTPStatus.SERVICE_UNAVAILABLE, "A server is out of reach. Try again."
        headers = {"Retry-After": "2"}
    else:
        if isinstance(error, OperationalError):
            # The server logs every other unexpected error itself.
            _log.error("a statement failed", exc_info=error)
        status, detail = HTTPStatus.INTERNAL_SERVER_ERROR, "The error has been logged."
    problem = Problem(
        title=_TITLES.get(status) or HTTPStatus(status).phrase,
        status=status,
        detail=_encodable(detail),
        errors=errors,
        code=error.code if isinstance(error, CodedError) else None,
        question=error.key if isinstance(error, Question) else None,
    )
    return problem, headers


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


def plain_message(error: Mapping[str, Any]) -> str:
    """Reword one of pydantic's errors. It never repeats the value, which may be a password."""
    context = error.get("ctx", {})
    if error["type"] == "string_too_short" and context["min_length"] == 1:
        return "must not be empty"
    if error["type"] in _MESSAGES:
        return _MESSAGES[error["type"]].format_map(context)
    message: str = error["msg"].removeprefix("Value error, ").removeprefix("Assertion failed, ")
    return message.replace("Input should", "must", 1)


def _field_problems(error: Exception) -> list[FieldProblem]:
    if isinstance(error, InvalidField | FieldRefusal):
        found = [(error.field, error.cause)]
    elif isinstance(error, RequestValidationError):
        found = [
            (_field(each), plain_message(each)) for each in error.errors()[:_MOST_FIELD_ERRORS]
        ]
    else:
        found = []
    return [FieldProblem(field=_encodable(name), message=_encodable(text)) for name, text in found]


def _field(error: Mapping[str, Any]) -> str:
    # The first part says where the field is: in the body, the query or the path.
    place, *names = error["loc"]
    return str(place) if error["type"] == "json_invalid" else ".".join(map(str, names or [place]))


def _encodable(text: str) -> str:
    """Replace lone surrogates, which JSON can bring in and UTF-8 cannot take out."""
    return text.encode(errors="replace").decode()
