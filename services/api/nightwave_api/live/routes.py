"""The live routes, and the WebSocket of live epochs. docs/api.md has its protocol."""

import asyncio
import time
from contextlib import suppress
from http import HTTPStatus
from uuid import UUID

from fastapi import APIRouter, HTTPException, WebSocket, WebSocketDisconnect
from pydantic import ValidationError
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from nightwave_api.access import (
    Caller,
    SignedIn,
    Staff,
    ThePatient,
    address_of,
    caller_for,
    count_request,
)
from nightwave_api.auth import browser
from nightwave_api.context import Context, Ctx, Db
from nightwave_api.live import service
from nightwave_api.live.schemas import Epochs, Hello, LiveBed
from nightwave_api.paging import Page, Paging
from nightwave_api.problems import as_problem

router = APIRouter(tags=["live"])

_HELLO_S = 10
# The longest that a revoked login stays connected, or that a lost notice delays an epoch.
_LOOK_EVERY_S = 2
_HEARTBEAT_S = 5
_SEND_S = 30


@router.get("/ward")
def ward(caller: Staff, paging: Paging, db: Db) -> Page[LiveBed]:
    """Every patient who has a device."""
    return service.ward(db, caller, paging)


@router.get("/patients/{patient_id}/live")
def live_bed(caller: SignedIn, patient: ThePatient, db: Db) -> LiveBed:
    """A patient's latest epochs, and their night so far."""
    return service.live_bed(db, caller, patient)


class _Viewer:
    """One connection's place among the epochs. Its login is checked again at every look."""

    def __init__(self, token: str, hello: Hello) -> None:
        self._token, self._hello = token, hello
        self._audited: set[UUID] = set()
        self._cursor = 0

    def admit(self, db: Session) -> set[UUID]:
        """Check the hello; returns the patients, or the clinic, whose epochs are wanted."""
        caller = self._caller(db)
        for patient_id in self._hello.patient_ids or ():
            self._audited.add(caller.patient(db, patient_id).id)
        after = self._hello.after
        self._cursor = service.latest_cursor(db) if after is None else after
        return set(self._hello.patient_ids or [caller.user.patient_id or caller.user.clinic_id])

    def look(self, db: Session) -> Epochs:
        caller = self._caller(db)
        news = service.epochs_after(db, caller, self._hello.patient_ids, self._cursor)
        shown = {epoch.patient_id for epoch in news.epochs}
        caller.touch(db, shown - self._audited)
        self._audited |= shown
        self._cursor = news.cursor
        return news

    def _caller(self, db: Session) -> Caller:
        return caller_for(db, self._token, "WebSocket /live")


@router.websocket("/live")
async def live(socket: WebSocket, context: Ctx) -> None:
    """Send a viewer the live epochs as they are stored."""
    is_foreign = browser.is_foreign(socket, context.settings)
    if is_foreign and not browser.is_listed(socket, context.settings):
        await socket.close()
        return
    await socket.accept()
    try:
        count_request(context, address_of(socket))
        hello = await _hello(socket)
        # Another site's script must bring a token: the browser adds the cookie by itself.
        cookie = "" if is_foreign else socket.cookies.get(browser.COOKIE, "")
        viewer = _Viewer(hello.token or cookie, hello)
        subjects = await context.in_session(viewer.admit)
        await _follow(socket, context, viewer, subjects)
    except (HTTPException, OperationalError) as error:
        problem, _ = as_problem(error)
        with suppress(RuntimeError, WebSocketDisconnect):
            await socket.close(4000 + problem.status, problem.detail[:100])
    except (WebSocketDisconnect, TimeoutError):
        return


async def _hello(socket: WebSocket) -> Hello:
    message = await asyncio.wait_for(socket.receive(), _HELLO_S)
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    try:
        return Hello.model_validate_json(message.get("text") or message.get("bytes") or "")
    except ValidationError as error:
        raise HTTPException(
            HTTPStatus.UNPROCESSABLE_ENTITY,
            "Begin with a JSON object of token, patient_ids, after.",
        ) from error


async def _follow(
    socket: WebSocket, context: Context, viewer: _Viewer, subjects: set[UUID]
) -> None:
    # Nothing more is expected of the client, so whatever comes ends the connection.
    closed = asyncio.create_task(socket.receive())
    heartbeat_at_s = 0.0
    try:
        with context.hub.viewing(subjects) as news:
            closed.add_done_callback(lambda _: news.set())
            while not closed.done():
                news.clear()
                found = await context.in_session(viewer.look)
                if found.epochs or time.monotonic() >= heartbeat_at_s:
                    await asyncio.wait_for(socket.send_text(found.model_dump_json()), _SEND_S)
                    heartbeat_at_s = time.monotonic() + _HEARTBEAT_S
                if len(found.epochs) < service.MOST_EPOCHS:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(news.wait(), _LOOK_EVERY_S)
    finally:
        closed.cancel()
