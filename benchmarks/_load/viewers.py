"""Who watches a fleet: one app that follows every bed, and ward pages as a browser runs them."""

import json
import queue
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime

import httpx
from websockets.sync.client import ClientConnection, connect

from nightwave.clock import to_us
from nightwave_api.pages.ward import BEDS_A_PAGE, SPARE_EPOCHS
from nightwave_cli.client import Client

PAGES = 10


def beds_on_pages(patient_ids: Sequence[str]) -> list[Sequence[str]]:
    """The patients of each page, whose epochs end all over the half minute."""
    every = max(1, len(patient_ids) // (PAGES * BEDS_A_PAGE))
    watched = patient_ids[::every][: PAGES * BEDS_A_PAGE]
    return [beds for page in range(PAGES) if (beds := watched[page::PAGES])]


class Viewers:
    """Notes when the app gets each epoch. A page fetches a card whenever its hypnogram is full."""

    def __init__(self, api: Client, patient_ids: Sequence[str], cleanup: ExitStack) -> None:
        # By patient and the epoch's start.
        self.received_s: dict[tuple[str, int], float] = {}
        self.cards_fetched = 0
        self._cards: queue.Queue[str | None] = queue.Queue()
        headers = {"Authorization": f"Bearer {api.token}"}
        site = api.url.removesuffix("/api/v1")
        self._http = httpx.Client(base_url=site, headers=headers, timeout=120, trust_env=False)
        cleanup.enter_context(self._http)
        fetching = threading.Thread(target=self._fetch_cards)
        fetching.start()
        cleanup.callback(fetching.join)
        cleanup.callback(self._cards.put, None)
        pages = beds_on_pages(patient_ids)
        # The pages were opened at different times, so their cards fill at different times.
        watched = [patient_id for page in pages for patient_id in page]
        self._room = {each: n % (SPARE_EPOCHS + 1) for n, each in enumerate(watched)}
        for page in (None, *pages):
            socket = cleanup.enter_context(connect(api.live_url, proxy=None))
            socket.send(json.dumps({"token": api.token, "patient_ids": page}))
            socket.recv()
            follow = self._follow_all if page is None else self._follow_page
            threading.Thread(target=follow, args=(socket,), daemon=True).start()

    def _follow_all(self, socket: ClientConnection) -> None:
        for message in socket:
            now_s = time.time()
            for epoch in json.loads(message)["epochs"]:
                start_us = to_us(datetime.fromisoformat(epoch["start_at"]))
                self.received_s[epoch["patient_id"], start_us] = now_s

    def _follow_page(self, socket: ClientConnection) -> None:
        for message in socket:
            for patient_id in (epoch["patient_id"] for epoch in json.loads(message)["epochs"]):
                self._room[patient_id] -= 1
                if self._room[patient_id] < 0:
                    self._room[patient_id] = SPARE_EPOCHS
                    self._cards.put(patient_id)

    def _fetch_cards(self) -> None:
        while patient_id := self._cards.get():
            self._http.get(f"/patients/{patient_id}/bed").raise_for_status()
            self.cards_fetched += 1
