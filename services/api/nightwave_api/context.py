"""What every request works with: the settings, a database session and the broker."""

import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from http import HTTPStatus
from typing import Annotated, TypeVar

import anyio
from fastapi import Depends, HTTPException, Request
from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection

from nightwave_api.devices.brokers import broker_for
from nightwave_api.live.hub import Hub
from nightwave_platform.runtime.notices import Notices
from nightwave_platform.runtime.rate_limit import RateLimit
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import connect

_SESSIONS = 12
_HEAVY_REQUESTS = 3

_T = TypeVar("_T")


class Context:
    """What one process of the API shares between its requests."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.engine = connect(settings.database_url.get_secret_value(), pool_size=_SESSIONS)
        self.broker = broker_for(settings)
        self.hub = Hub(Notices(settings.redis_url.get_secret_value()))
        self.rate_limit = RateLimit(settings.requests_per_min / 60, settings.requests_per_min)
        self._free_sessions = anyio.Semaphore(_SESSIONS)
        self._heavy_work = threading.Semaphore(_HEAVY_REQUESTS)

    @contextmanager
    def heavy_work(self) -> Iterator[None]:
        """Take one of the few places for uploads and archives, or answer 429."""
        if not self._heavy_work.acquire(blocking=False):
            detail = "The server is busy with other files. Try again in a minute."
            raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail, {"Retry-After": "60"})
        try:
            yield
        finally:
            self._heavy_work.release()

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Session]:
        """Open a database session, and commit it on success.

        Requests queue here and not at the pool: there they would occupy the very threads that
        the holders of connections need in order to finish.
        """
        async with self._free_sessions:
            session = Session(self.engine, expire_on_commit=False)
            try:
                yield session
                await run_in_threadpool(session.commit)
            finally:
                with anyio.CancelScope(shield=True):
                    await run_in_threadpool(session.close)

    async def in_session(self, work: Callable[[Session], _T]) -> _T:
        """Do some work in a session and commit it, all in one visit to a thread."""

        def run() -> _T:
            with Session(self.engine, expire_on_commit=False) as session:
                result = work(session)
                session.commit()
                return result

        async with self._free_sessions:
            return await run_in_threadpool(run)


async def _context(connection: HTTPConnection) -> Context:
    context: Context = connection.app.state.context
    return context


Ctx = Annotated[Context, Depends(_context)]


async def _site_url(request: Request, context: Ctx) -> str:
    return (context.settings.public_url or str(request.base_url)).rstrip("/")


# Where the pages are, for a link that is shown to the caller. Mails use `mail.site_url`.
SiteUrl = Annotated[str, Depends(_site_url)]


async def _session(context: Ctx) -> AsyncIterator[Session]:
    async with context.session() as session:
        yield session


# With this scope the commit comes before the response, so a success is never reported early.
Db = Annotated[Session, Depends(_session, scope="function")]
