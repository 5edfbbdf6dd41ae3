"""Blocks on disk, from when they are measured until the platform has committed them."""

import logging
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from nightwave import wire
from nightwave.errors import InputError, NightwaveError
from nightwave.wire.binary import Precision, redated, verify

# Holds more than four weeks of breathing at 20 Hz.
DEFAULT_MAX_BYTES = 256 * 1024 * 1024

_log = logging.getLogger(__name__)

_APPLICATION_ID = int.from_bytes(b"NWob")
_VERSION = 1
# What SQLite spends on a row and its index entries, rounded up.
_ROW_BYTES = 64
_MAX_REFUSED = 1000
_MAX_NOTES = 1000
_SCHEMA = f"""
BEGIN;
CREATE TABLE blocks (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    boot INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    shift_us INTEGER, -- added to the start as the block is sent; NULL while it is held
    message BLOB NOT NULL,
    UNIQUE (boot, seq)
);
CREATE INDEX ready ON blocks (position) WHERE shift_us IS NOT NULL;
CREATE TABLE refused (position INTEGER PRIMARY KEY, boot, seq, reason, message);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE state (device_id, blocks, bytes, dropped);
INSERT INTO state VALUES (NULL, 0, 0, 0);
CREATE TRIGGER added AFTER INSERT ON blocks BEGIN
    UPDATE state SET blocks = blocks + 1, bytes = bytes + length(new.message) + {_ROW_BYTES};
END;
CREATE TRIGGER removed AFTER DELETE ON blocks BEGIN
    UPDATE state SET blocks = blocks - 1, bytes = bytes - length(old.message) - {_ROW_BYTES};
END;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Entry(NamedTuple):
    """A block that is ready to be sent, and its place in the queue."""

    position: int
    boot: int
    seq: int
    message: bytes


class Outbox:
    """A bounded queue in one SQLite file, for one process and any number of its threads.

    Args:
        path: The file. It is made if it is missing, for its owner's eyes only.
        max_bytes: How much it may hold.

    Raises:
        NightwaveError: The file is no outbox, or another process has it open.
    """

    def __init__(self, path: str | Path, max_bytes: int = DEFAULT_MAX_BYTES) -> None:
        if max_bytes < 1:
            raise InputError("an outbox needs room for at least one byte")
        self._path = Path(path)
        self._max_bytes = max_bytes
        self._lock = threading.RLock()
        self._has_overflowed = False
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if not self._path.exists():
            # A patient's breathing is for the owner's eyes only.
            os.close(os.open(self._path, os.O_CREAT | os.O_RDWR, 0o600))
        with self._explaining_errors():
            self._db = sqlite3.connect(self._path, timeout=2, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self._state("blocks")

    def close(self) -> None:
        """Close the file, as leaving a `with` block does."""
        with self._lock:
            self._db.close()

    @property
    def dropped(self) -> int:
        """Blocks ever dropped to make room."""
        return self._state("dropped")

    def claim(self, device_id: str) -> None:
        """Mark the outbox as one device's.

        Args:
            device_id: That device.

        Raises:
            InputError: It holds another device's blocks, which would land with another patient.
        """
        with self._transaction() as db:
            (owner,) = db.execute("SELECT device_id FROM state").fetchone()
            if owner not in (None, device_id):
                if len(self):
                    raise InputError(
                        f"the outbox {self._path} holds unsent blocks of another device, {owner}"
                    )
                db.execute("DELETE FROM notes")
            db.execute("UPDATE state SET device_id = ?", (device_id,))

    def put(
        self,
        blocks: Sequence[wire.Block],
        *,
        note: tuple[str, str] | None = None,
        hold: bool = False,
        drop_oldest: bool = True,
        precision: Precision = "float32",
    ) -> bool:
        """Store blocks and a note, all or nothing. An empty outbox takes anything.

        Args:
            blocks: The blocks.
            note: A key and its value.
            hold: Keep them from being sent until `release`.
            drop_oldest: Make room by dropping the oldest blocks.
            precision: As for `nightwave.wire.encode`.

        Returns:
            False if there was no room, and none could be made.
        """
        rows = [(b.boot, b.seq, None if hold else 0, _encode(b, precision)) for b in blocks]
        room = self._max_bytes - sum(len(row[-1]) + _ROW_BYTES for row in rows)
        with self._transaction() as db:
            while self._state("bytes") > max(room, 0):
                if not drop_oldest:
                    return False
                self._drop_oldest()
            db.executemany("INSERT OR IGNORE INTO blocks VALUES (NULL, ?, ?, ?, ?)", rows)
            if note:
                self._write_note(note)
        return True

    def note(self, key: str) -> str | None:
        """Read a note.

        Args:
            key: Its key.

        Returns:
            The value that `put` or `release` last stored under it, or None.
        """
        with self._transaction() as db:
            row = db.execute("SELECT value FROM notes WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def release(self, shift_us: int, *, note: tuple[str, str]) -> None:
        """Let the held blocks go.

        Args:
            shift_us: How much later to date them than they were put.
            note: A key and its value, stored together with that.
        """
        with self._transaction() as db:
            db.execute("UPDATE blocks SET shift_us = ? WHERE shift_us IS NULL", (shift_us,))
            self._write_note(note)

    def oldest(self, count: int, max_bytes: int, *, after: int = 0) -> list[Entry]:
        """Read the oldest blocks that are ready to send.

        Args:
            count: At most so many.
            max_bytes: The block that crosses this size is the last.
            after: Only those past this position.

        Returns:
            Each with its position, boot, seq and message.
        """
        entries: list[Entry] = []
        with self._transaction() as db:
            rows = db.execute(
                "SELECT position, boot, seq, shift_us, message FROM blocks INDEXED BY ready"
                " WHERE shift_us IS NOT NULL AND position > ? ORDER BY position LIMIT ?",
                (after, max(count, 0)),
            )
            while max_bytes > 0 and (row := rows.fetchone()):
                position, boot, seq, shift_us, message = row
                entries.append(Entry(position, boot, seq, _shifted(message, shift_us)))
                max_bytes -= len(message)
            rows.close()
        return entries

    def settle(self, acks: Iterable[wire.Ack]) -> None:
        """Remove what the platform committed, and set aside what it refused.

        Args:
            acks: The platform's answers.
        """
        with self._transaction() as db:
            for ack in acks:
                for refusal in ack.refused:
                    self._set_aside(ack.boot, refusal)
                db.executemany(
                    "DELETE FROM blocks WHERE boot = ? AND seq = ?",
                    [(ack.boot, seq) for seq in ack.seqs],
                )

    def refusals(self, boot: int) -> list[wire.Refusal]:
        """Say why blocks were refused.

        Args:
            boot: The boot of those blocks.

        Returns:
            The refusals that are still kept.
        """
        with self._transaction() as db:
            rows = db.execute("SELECT seq, reason FROM refused WHERE boot = ?", (boot,))
            return [wire.Refusal(seq=seq, reason=reason) for seq, reason in rows]

    def _prepare(self) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        (application_id,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        is_new = not db.execute("SELECT 1 FROM sqlite_master").fetchall()
        if not is_new and application_id != _APPLICATION_ID:
            raise InputError(f"{self._path} is a database, but not an outbox")
        if not is_new and version != _VERSION:
            raise InputError(
                f"the outbox {self._path} has format {version}; this release reads {_VERSION}"
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        # Writing takes the lock, which exclusive mode then keeps.
        db.executescript(_SCHEMA if is_new else "BEGIN EXCLUSIVE; COMMIT;")

    def _state(self, column: str) -> int:
        with self._lock, self._explaining_errors():
            return int(self._db.execute(f"SELECT {column} FROM state").fetchone()[0])

    def _write_note(self, note: tuple[str, str]) -> None:
        self._db.execute("REPLACE INTO notes VALUES (?, ?)", note)
        self._db.execute(
            "DELETE FROM notes WHERE rowid NOT IN"
            " (SELECT rowid FROM notes ORDER BY rowid DESC LIMIT ?)",
            (_MAX_NOTES,),
        )

    def _drop_oldest(self) -> None:
        self._db.execute("DELETE FROM blocks WHERE position = (SELECT min(position) FROM blocks)")
        self._db.execute("UPDATE state SET dropped = dropped + 1")
        if not self._has_overflowed:
            self._has_overflowed = True
            _log.warning("the outbox is full: dropping the oldest blocks")

    def _set_aside(self, boot: int | None, refusal: wire.Refusal) -> None:
        db, name, reason = self._db, (boot, refusal.seq), refusal.reason[:500]
        known = "SELECT 1 FROM refused WHERE boot = ? AND reason = ? LIMIT 1"
        if not db.execute(known, (boot, reason)).fetchall():
            _log.warning("the platform refused block %s of boot %s: %r", refusal.seq, boot, reason)
        db.execute(
            "INSERT INTO refused SELECT NULL, boot, seq, ?,"
            " CASE WHEN ? THEN x'' ELSE message END FROM blocks WHERE boot = ? AND seq = ?",
            (reason, refusal.discard, *name),
        )
        db.execute("DELETE FROM blocks WHERE boot = ? AND seq = ?", name)
        db.execute(
            """DELETE FROM refused WHERE position IN (
                SELECT position FROM (
                    SELECT position, row_number() OVER w AS n, sum(length(message)) OVER w AS bytes
                    FROM refused WINDOW w AS (ORDER BY position DESC)
                ) WHERE n > ? OR n > 1 AND bytes > ?
            )""",
            (_MAX_REFUSED, self._max_bytes // 16),
        )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explaining_errors(), self._db:
            yield self._db

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another node is using it" if busy else error
            raise NightwaveError(f"cannot use the outbox {self._path}: {cause}") from error


def _encode(block: wire.Block, precision: Precision) -> bytes:
    message = wire.encode(block, precision)
    if len(message) > wire.MAX_MESSAGE_BYTES:
        raise InputError(
            f"a message holds at most {wire.MAX_MESSAGE_BYTES} bytes, not {len(message)}"
        )
    return message


def _shifted(message: bytes, shift_us: int) -> bytes:
    if not shift_us:
        return message
    return redated(message, max(verify(message).start_us + shift_us, 0))
