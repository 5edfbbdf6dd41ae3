"""Wakes the viewers of a clinic or a patient when there are new epochs.

It carries no data. Each viewer reads from PostgreSQL at its own pace, so a slow one holds up
nobody and nothing queues for it.
"""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from uuid import UUID

from nightwave_platform.runtime.notices import Notices

_POLL_S = 0.5


class Hub:
    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._viewers: dict[UUID, set[asyncio.Event]] = defaultdict(set)

    @contextmanager
    def viewing(self, subjects: set[UUID]) -> Iterator[asyncio.Event]:
        """An event that is set when one of these patients or clinics has new epochs."""
        news = asyncio.Event()
        for subject in subjects:
            self._viewers[subject].add(news)
        try:
            yield news
        finally:
            for subject in subjects:
                self._viewers[subject].discard(news)
                if not self._viewers[subject]:
                    del self._viewers[subject]

    def listen(self, loop: asyncio.AbstractEventLoop, stop: threading.Event) -> None:
        """Pass Redis's notices on to the viewers until `stop`; it needs a thread of its own."""
        while not stop.is_set():
            for subjects in self._notices.subjects_with_new_epochs(_POLL_S):
                if stop.is_set():
                    return
                if subjects:
                    loop.call_soon_threadsafe(self._wake, subjects)
            stop.wait(_POLL_S)

    def _wake(self, subjects: Iterable[UUID]) -> None:
        for subject in subjects:
            for news in self._viewers.get(subject, ()):
                news.set()
