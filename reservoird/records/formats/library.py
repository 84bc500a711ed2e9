"""The readers of a registry's schemas, fetched on other threads so that a slow registry holds up only its topics."""

import importlib
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from reservoird.errors import Unavailable
from reservoird.logs import Throttle
from reservoird.records.formats.base import Reader, Schema
from reservoird.records.framing import read_id

log = logging.getLogger(__name__)
_READERS = {"AVRO": "avro.AvroReader", "PROTOBUF": "protobuf.ProtobufReader", "JSON": "jsonschema.JsonReader"}
_FIRST_WAIT = 2.0
_ASK_AGAIN_AFTER = 300.0  # about an id that was unknown
_DOWN_FOR = 15.0  # after a failure, for those who can do without an answer
_MOST_KNOWN = 10_000


class Entry(NamedTuple):
    schema: Schema | None
    reader: Reader | None
    expires: float


class Library:
    """For any thread."""

    def __init__(
        self, fetch: Callable[[int | str], Schema | None], warm_up: Callable[[], object] = lambda: None
    ) -> None:
        """`fetch` gives None only if the registry has no such schema. Time in `warm_up` is not held against it."""
        self._fetch = fetch
        self._warm_up = warm_up
        self._known: dict[bytes, Entry] = {}
        self._asked: dict[bytes, Future[Entry]] = {}
        self._failure: str | None = None
        self._failed_at = -math.inf
        self.patient = False  # for a process with nothing else to do
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(2, "registry")
        self._throttle = Throttle(60)

    def entry(self, schema_id: bytes, patient: bool = False) -> Entry:
        """Raises Unavailable until the registry has answered. Unless `patient`, it waits only the first time."""
        if (known := self._known.get(schema_id)) and known.expires > time.monotonic():
            return known
        self._warm_up()
        with self._lock:
            is_new = schema_id not in self._asked
            if is_new:
                self._asked[schema_id] = self._pool.submit(self._load, schema_id)
            asked = self._asked[schema_id]
        wait([asked], None if patient or self.patient else _FIRST_WAIT if is_new and not self._failure else 0)
        if not asked.done():
            raise Unavailable(self._failure or "the schema registry has not answered yet")
        with self._lock:
            self._asked.pop(schema_id, None)
            if error := asked.exception():
                self._failure, self._failed_at = str(error), time.monotonic()
                raise Unavailable(self._failure)
            if len(self._known) >= _MOST_KNOWN:
                self._known = {known: entry for known, entry in self._known.items() if entry.reader}
            self._failure, self._known[schema_id] = None, asked.result()
            return asked.result()

    def reader_if_up(self, schema_id: bytes) -> Reader | None:
        """Waits for an answer, but does without one while the registry is down."""
        if not self._failure or time.monotonic() - self._failed_at > _DOWN_FOR:
            try:
                return self.entry(schema_id, patient=True).reader
            except Unavailable as error:
                if self._throttle.allows("down"):
                    log.warning("keys that may have a schema are shown as base64 for now: %s", error)
        return known.reader if (known := self._known.get(schema_id)) else None

    def _load(self, schema_id: bytes) -> Entry:
        schema, trouble = self._fetch(read_id(schema_id)), "is not in the registry, or one that it refers to is not"
        if schema:
            try:
                module, name = _READERS[schema.kind].split(".")
                return Entry(
                    schema, getattr(importlib.import_module(f"{__package__}.{module}"), name)(schema), math.inf
                )
            except (ImportError, OSError, MemoryError):
                raise
            except Exception as error:  # the libraries refuse a schema in many ways
                trouble = f"cannot be used ({type(error).__name__}: {error})"
        if self._throttle.allows(schema_id if schema else None):  # any binary record may look like an id
            # Such an id is the start of a payload, which may be private, so only a real one is named.
            subject = f"the schema {read_id(schema_id)}" if schema else "the schema that a key or value seems to name"
            log.warning("%s %s, so it is read as bytes with no fields", subject, trouble)
        return Entry(schema, None, time.monotonic() + _ASK_AGAIN_AFTER)
