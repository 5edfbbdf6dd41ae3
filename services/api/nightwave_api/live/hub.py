"""Wakes the viewers of a clinic when it has new epochs.

It carries no data. Each viewer reads from PostgreSQL at its own pace, so a slow one holds up
nobody and nothing queues for it.
"""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

from nightwave.runtime.notices import Notices

_POLL_S = 0.5


class Hub:
    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._viewers: dict[UUID, set[asyncio.Event]] = defaultdict(set)

    @contextmanager
    def viewing(self, clinic_id: UUID) -> Iterator[asyncio.Event]:
        news = asyncio.Event()
        self._viewers[clinic_id].add(news)
        try:
            yield news
        finally:
            self._viewers[clinic_id].discard(news)

    def listen(self, loop: asyncio.AbstractEventLoop, stop: threading.Event) -> None:
        """Blocks until `stop`; for a thread of its own."""
        while not stop.is_set():
            for clinic_id in self._notices.clinics_with_new_epochs(_POLL_S):
                if stop.is_set():
                    return
                if clinic_id is not None:
                    loop.call_soon_threadsafe(self._wake, clinic_id)
            stop.wait(_POLL_S)

    def _wake(self, clinic_id: UUID) -> None:
        for news in self._viewers[clinic_id]:
            news.set()
