"""Checkpoints of a single process, in SQLite."""

import fcntl
import logging
import math
import os
import sqlite3
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from reservoird.common.errors import ReservoirdError, Unavailable
from reservoird.kafka.offsets import Offsets
from reservoird.state.store import FORMAT, Changes, StateKey, Store, seal

log = logging.getLogger(__name__)
_VACUUM_SHARE = 0.01  # of the time, at most
_VACUUM_DELAY = 30.0
_VACUUM_DELAY_FOR_COUNTS = 600.0  # after a commit that wrote no record and removed nothing
_SCHEMA = f"""
BEGIN;
CREATE TABLE identity (id TEXT NOT NULL);
CREATE TABLE items (
    topic TEXT NOT NULL, sampler TEXT NOT NULL, part INTEGER NOT NULL, item TEXT NOT NULL, value BLOB NOT NULL,
    PRIMARY KEY (topic, sampler, part, item)
);
INSERT INTO identity VALUES ('{{}}');
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_WHERE_KEY = "FROM items WHERE topic = ? AND sampler = ? AND part = ?"


class SqliteStore(Store):
    """Keeps the state in `state.db`, and locks its folder against other processes. It checks every value on opening."""

    def __init__(self, folder: Path) -> None:
        path = folder / "state.db"
        self._folder = folder
        self.where = f"the state in {path}"
        self.recovery_advice = f"Restore {folder} from a backup, or move it away to sample again from `start`."
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise ReservoirdError(f"cannot use the state folder {folder}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = sqlite3.connect(path, isolation_level=None)
            self.identity = self._open()
        except BaseException as error:
            os.close(self._lock)
            if isinstance(error, BlockingIOError):
                raise ReservoirdError(
                    f"the state folder {folder} is in use by another reservoird process, which holds its lock. "
                    "Give each process its own state.dir, or set state.topic to run replicas."
                ) from None
            if isinstance(error, sqlite3.Error):
                raise self._failure(error) from None
            raise
        self._earliest_vacuum_at = 0.0
        # A crash may have come before a vacuum. Wait, though: state that turns out damaged must stay as it is.
        self._vacuum_at = time.monotonic() + _VACUUM_DELAY

    def _failure(self, error: sqlite3.Error) -> ReservoirdError:
        outside = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in (*outside, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PERM):
            return Unavailable(f"cannot use {self.where}: {error}")
        return self.damaged(str(error))

    def _open(self) -> str:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise self.too_new(version)
        # Dropped records are wiped, and no journal outlives a commit, so that what redaction drops is really gone.
        for pragma in ("secure_delete = ON", "journal_mode = TRUNCATE", "synchronous = FULL", "temp_store = MEMORY"):
            self._db.executescript(f"PRAGMA {pragma};")
        if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
            self._db.executescript(_SCHEMA.format(uuid.uuid4().hex))
        (result,) = self._db.execute("PRAGMA integrity_check(1)").fetchone()
        if result != "ok":
            raise self.damaged(" ".join(result.split()))
        for *state_key, item, value in self._db.execute("SELECT topic, sampler, part, item, value FROM items"):
            self.unseal(value, StateKey(*state_key), item)
        return str(self._db.execute("SELECT max(id) FROM identity").fetchone()[0])

    def _query(self, sql: str, *arguments: object) -> list[Any]:
        try:
            return self._db.execute(sql, arguments).fetchall()
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def state_keys(self) -> list[StateKey]:
        return [StateKey(*row) for row in self._query("SELECT DISTINCT topic, sampler, part FROM items")]

    def items(self, state_key: StateKey) -> list[str]:
        return [item for (item,) in self._query(f"SELECT item {_WHERE_KEY}", *state_key)]

    def get(self, state_key: StateKey, item: str) -> bytes | None:
        rows = self._query(f"SELECT value {_WHERE_KEY} AND item = ?", *state_key, item)
        return self.unseal(rows[0][0], state_key, item) if rows else None

    def commit(self, changes: Changes, offsets: Offsets, meanwhile: Callable[[], None] = lambda: None) -> None:
        try:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                for state_key, items in changes.items():
                    gone = ((*state_key, item) for item, value in items.items() if value is None)
                    self._db.executemany(f"DELETE {_WHERE_KEY} AND item = ?", gone)
                    written = ((*state_key, item, seal(value)) for item, value in items.items() if value is not None)
                    self._db.executemany("INSERT OR REPLACE INTO items VALUES (?, ?, ?, ?, ?)", written)
                    meanwhile()
        except sqlite3.Error as error:
            raise self._failure(error) from None
        # Records are the items that are named by a number.
        is_urgent = any(value is None or item.isdigit() for items in changes.values() for item, value in items.items())
        wanted_at = 0.0 if is_urgent else time.monotonic() + _VACUUM_DELAY_FOR_COUNTS
        self._vacuum_at = max(self._earliest_vacuum_at, min(self._vacuum_at, wanted_at))

    def poll(self) -> None:
        if time.monotonic() >= self._vacuum_at:
            self._vacuum()

    def _vacuum(self) -> None:
        """secure_delete misses the copies that a row leaves behind when it moves between pages. Rewriting does not."""
        began = time.monotonic()
        try:
            # Its copy of the state goes in an unlinked file beside the state: not in memory, and on no other disk.
            folder = str(self._folder.absolute()).replace("'", "''")
            self._db.execute(f"PRAGMA temp_store_directory = '{folder}'")
            self._db.execute("PRAGMA temp_store = FILE")
            self._db.execute("VACUUM")
        except (sqlite3.Error, UnicodeError) as error:
            log.warning("traces of removed records may stay in %s until it can be rewritten: %s", self.where, error)
            self._earliest_vacuum_at = self._vacuum_at = time.monotonic() + _VACUUM_DELAY
        else:
            self._earliest_vacuum_at, self._vacuum_at = began + (time.monotonic() - began) / _VACUUM_SHARE, math.inf
        finally:
            self._db.execute("PRAGMA temp_store = MEMORY")

    def close(self) -> None:
        if self._vacuum_at < math.inf:
            self._vacuum()
        self._db.close()
        os.close(self._lock)
