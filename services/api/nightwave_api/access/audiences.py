"""Which users may call a service, and the decorator that holds a service to that."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from http import HTTPStatus
from typing import Concatenate, ParamSpec, TypeVar

from fastapi import HTTPException
from sqlalchemy.orm import Session

from nightwave_api.access.caller import Caller
from nightwave_platform.store.tables import Base, Role, User

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True)
class Audience:
    """The users who may call a service."""

    name: str
    includes: Callable[[User], bool]

    def admit(self, caller: Caller) -> None:
        if not self.includes(caller.user):
            raise HTTPException(HTTPStatus.FORBIDDEN, f"Only {self.name} may do this.")


SIGNED_IN = Audience("people who are signed in", lambda _: True)
STAFF = Audience("staff", lambda user: user.role != Role.PATIENT)
CLINICIANS = Audience("clinicians", lambda user: user.role == Role.CLINICIAN)
PATIENTS = Audience("patients", lambda user: user.role == Role.PATIENT)
ADMINS = Audience("admins", lambda user: user.role == Role.ADMIN)
OPERATORS = Audience("operators", lambda user: user.is_operator)

_Service = Callable[Concatenate[Session, Caller, _P], _R]


def allow(who: Audience) -> Callable[[_Service[_P, _R]], _Service[_P, _R]]:
    """Guard a service `(db, caller, ...)`: by the caller's role, and by each row passed to it."""

    def guard(service: _Service[_P, _R]) -> _Service[_P, _R]:
        @wraps(service)
        def guarded(db: Session, caller: Caller, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
            who.admit(caller)
            for argument in (*args, *kwargs.values()):
                for row in argument if isinstance(argument, list | tuple) else [argument]:
                    if isinstance(row, Base):
                        caller.check_reach(row)
            return service(db, caller, *args, **kwargs)

        vars(guarded)["audience"] = who
        return guarded

    return guard
