"""Caches the registry's schemas and their readers."""

import importlib
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from reservoird.common.errors import SchemaForbidden, Unavailable
from reservoird.common.logs import Throttle
from reservoird.formats.base import Reader, Schema
from reservoird.formats.framing import read_id

log = logging.getLogger(__name__)
_READERS = {
    "AVRO": "avro.reader.AvroReader",
    "PROTOBUF": "protobuf.reader.ProtobufReader",
    "JSON": "json.schema_reader.JsonReader",
}
_FIRST_WAIT = 2.0
_ASK_AGAIN_AFTER = 300.0  # seconds until an unknown id is looked up again
_DOWN_FOR = 15.0  # seconds after a failure during which `reader_if_up` does not ask
_MOST_KNOWN = 10_000


class _Lookup(NamedTuple):
    """A schema id, with all else that affects the registry's answer."""

    schema_id: bytes
    subject: str | None
    may_be_binary_key: bool


class CachedSchema(NamedTuple):
    """The result of a lookup. `schema` is None for an unknown id, and `reader` also for an unusable schema."""

    schema: Schema | None
    reader: Reader | None
    expires: float


class SchemaCache:
    """The schemas of all topics, by id and subject, since an id is unique only within its registry context.

    Any thread may call it. Two threads of its own do the fetching, so a slow registry holds up only the topics that
    need it.
    """

    def __init__(self, fetch: Callable[..., Schema | None], warm_up: Callable[[], object] = lambda: None) -> None:
        """`fetch` takes an id, and a subject if there is one. It returns None only if the registry has no such schema.

        `warm_up` runs before each wait begins, so that time spent on imports is not taken for a slow registry.
        """
        self._fetch = fetch
        self._warm_up = warm_up
        self._known: dict[_Lookup, CachedSchema] = {}
        self._readers: dict[Schema, Reader] = {}  # so that a schema which many topics share is compiled once
        self._in_flight: dict[_Lookup, Future[CachedSchema]] = {}
        self._failure: str | None = None
        self._failed_at = -math.inf
        self.patient = False  # makes every lookup wait; for a command that has nothing else to do
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(2, "registry")
        self._throttle = Throttle(60)

    def lookup(
        self, schema_id: bytes, patient: bool = False, subject: str | None = None, may_be_binary_key: bool = False
    ) -> CachedSchema:
        """Returns the schema for an id. Raises Unavailable until the registry has answered.

        With `patient`, it waits for the answer. Otherwise only the first call for an id waits, and briefly. With
        `may_be_binary_key`, the id may really be the start of a binary key, so a 403 counts as an unknown id.
        """
        lookup = _Lookup(schema_id, subject, may_be_binary_key)
        if (known := self._known.get(lookup)) and known.expires > time.monotonic():
            return known
        self._warm_up()
        with self._lock:
            is_new = lookup not in self._in_flight
            if is_new:
                self._in_flight[lookup] = self._pool.submit(self._load, lookup)
            future = self._in_flight[lookup]
        brief_wait = _FIRST_WAIT if is_new and not self._failure else 0
        wait([future], None if patient or self.patient else brief_wait)
        if not future.done():
            raise Unavailable(self._failure or "the schema registry has not answered yet")
        with self._lock:
            self._in_flight.pop(lookup, None)
            if error := future.exception():
                self._failure, self._failed_at = str(error), time.monotonic()
                raise Unavailable(self._failure)
            if len(self._known) >= _MOST_KNOWN:
                self._known = {known: entry for known, entry in self._known.items() if entry.reader}
            self._failure, self._known[lookup] = None, future.result()
            return future.result()

    def reader_if_up(self, schema_id: bytes, subject: str | None = None) -> Reader | None:
        """Returns the reader for a key that may be binary. While the registry is down, it uses only the cache."""
        if not self._failure or time.monotonic() - self._failed_at > _DOWN_FOR:
            try:
                return self.lookup(schema_id, True, subject, may_be_binary_key=True).reader
            except Unavailable as error:
                if self._throttle.allows("down"):
                    log.warning("keys that may have a schema are shown as base64 for now: %s", error)
        return known.reader if (known := self._known.get(_Lookup(schema_id, subject, True))) else None

    def _reader(self, schema: Schema) -> Reader:
        if schema not in self._readers:
            module, name = _READERS[schema.kind].rsplit(".", 1)
            self._readers[schema] = getattr(importlib.import_module(f"{__package__}.{module}"), name)(schema)
        return self._readers[schema]

    def _load(self, lookup: _Lookup) -> CachedSchema:
        schema_id, subject, may_be_binary_key = lookup
        trouble = "is not in the registry, or one that it refers to is not"
        try:
            schema = self._fetch(read_id(schema_id), subject) if subject else self._fetch(read_id(schema_id))
        except SchemaForbidden:
            if not may_be_binary_key:
                raise
            schema, trouble = None, "is refused by the registry with 403, as some do for an id that does not exist"
        if schema:
            try:
                return CachedSchema(schema, self._reader(schema), math.inf)
            except (ImportError, OSError, MemoryError):
                raise
            except Exception as error:  # the libraries refuse a schema in many ways
                trouble = f"cannot be used ({type(error).__name__}: {error})"
        if self._throttle.allows(schema_id if schema else None):  # any binary record may look like an id
            # Such an id is the start of a payload, which may be private, so only a real one is named.
            which = f"the schema {read_id(schema_id)}" if schema else "the schema that a key or value seems to name"
            log.warning("%s %s, so it is read as bytes with no fields", which, trouble)
        return CachedSchema(schema, None, time.monotonic() + _ASK_AGAIN_AFTER)
