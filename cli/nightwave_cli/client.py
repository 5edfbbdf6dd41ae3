"""A small client of the REST API, for the commands that drive a stack as its users would."""

import time
import weakref
from collections.abc import Callable
from datetime import datetime
from typing import Any, TypeVar

import httpx

from nightwave import wire
from nightwave.errors import NightwaveError

_T = TypeVar("_T")


class Client:
    """Calls the API as one user, signing in again when the token has expired.

    Its connections close when it is dropped.
    """

    def __init__(self, url: str, email: str, password: str) -> None:
        self.url = f"{url}/api/v1"
        # A proxy in the environment is for the outside world, not for our own stack.
        self._http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        weakref.finalize(self, self._http.close)
        self._login = {"email": email, "password": password}
        self.token = self._sign_in()

    @property
    def live_url(self) -> str:
        return f"ws{self.url.removeprefix('http')}/live"

    def get(self, path: str, **query: Any) -> Any:
        return self.call("GET", path, params=query)

    def post(self, path: str, **body: Any) -> Any:
        return self.call("POST", path, json=body)

    def call(self, method: str, path: str, **options: Any) -> Any:
        def send() -> httpx.Response:
            headers = {"Authorization": f"Bearer {self.token}"}
            return self._http.request(method, path, headers=headers, **options)

        response = send()
        if response.status_code == httpx.codes.UNAUTHORIZED:
            self.token = self._sign_in()
            response = send()
        return _result(response)

    def new_bed(self, patient_id: str, name: str, since: datetime) -> wire.Credentials:
        """Provision a device and give it to a patient."""
        device = self.post("/devices", name=name)
        assignments = f"/devices/{device['id']}/assignments"
        self.post(assignments, patient_id=patient_id, starts_at=since.isoformat())
        return wire.Credentials.model_validate(device["mqtt"])

    def _sign_in(self) -> str:
        return str(_result(self._http.post("/auth/login", json=self._login))["access_token"])


def wait_for(what: str, look: Callable[[], _T | None], timeout_s: float = 120) -> _T:
    """The first thing that `look` returns that is not None, False or empty."""
    deadline_s = time.monotonic() + timeout_s
    while not (seen := look()):
        if time.monotonic() > deadline_s:
            raise NightwaveError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(0.2)
    return seen


def _result(response: httpx.Response) -> Any:
    if response.is_error:
        request = response.request
        raise NightwaveError(f"{request.method} {request.url.path}: {response.json()['detail']}")
    return response.json() if response.content else None
