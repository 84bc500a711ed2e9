"""A client for the objects under one S3 URL. The `object_store` output writes with it, and the commands read."""

import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple, TypeVar

from obstore.exceptions import AlreadyExistsError, BaseError, PreconditionError
from obstore.store import S3Store

from reservoird.common.errors import Unavailable
from reservoird.common.side_by_side import map_side_by_side
from reservoird.config.bucket_settings import BucketUrl, StoreOptions
from reservoird.outputs.bucket_connection import BucketConnection
from reservoird.outputs.bucket_errors import StoreFailure, explain, no_conditional_puts

_TIMEOUT = 15.0  # seconds for a small request
_SLOWEST_TRANSFER = 200_000  # bytes a second; a large object gets time in proportion
_LARGEST_OBJECT = 5 * 2**30  # that S3 takes in one put or one copy
_DELETES_AT_ONCE = 16
PAGE = 1000  # the keys in one answer to a listing

T = TypeVar("T")


class StoredObject(NamedTuple):
    """An object's content, and the tag by which a conditional put names this version of it."""

    data: bytes
    etag: str


class Bucket:
    """Keys are relative to the URL. Any thread may call it, and every call may block.

    Each failure raises Unavailable, with a message that names the cause and holds no secret.
    """

    def __init__(self, url: BucketUrl, options: StoreOptions | None = None) -> None:
        self.url = url
        self.deadline = 0.0  # monotonic; by then, each request so far has ended or timed out
        self._options = options or StoreOptions()
        self._opened: tuple[BucketConnection, S3Store] | None = None
        self._probe = f".probe-{uuid.uuid4().hex}"

    def get(self, key: str, size: int = 0) -> StoredObject | None:
        """None if there is no such object. For a large one, pass its `size`, which allows more time."""

        def download(store: S3Store) -> StoredObject:
            found = store.get(key)
            etag = found.meta["e_tag"] or ""
            return StoredObject(bytes(found.bytes()), etag)

        return self._request("read", key, download, size, if_absent=lambda: None)

    def size_of(self, key: str) -> int | None:
        """None if there is no such object, or no such bucket: the answer to a HEAD request does not say which."""
        return self._request("read", key, lambda store: store.head(key)["size"], if_absent=lambda: None)

    def put(self, key: str, data: bytes | bytearray) -> None:
        """In one request, since the parts of an upload that was cut off would stay, unseen and paid for."""
        if len(data) > _LARGEST_OBJECT:
            raise Unavailable(f"cannot write {self.url}/{key}: it is over 5 GB; lower the sampler's size or max_bytes")
        self._request("write", key, lambda store: store.put(key, memoryview(data), use_multipart=False), len(data))

    def put_if(self, key: str, data: bytes, etag: str | None) -> str | None:
        """Writes only over the version with this tag or, given None, only if there is no such object.

        Returns the new tag, or None if the store refused. A put that is sent again, because its answer was lost, is
        refused too, although it took effect.
        """

        def put(store: S3Store) -> str | None:
            try:
                return store.put(key, data, mode="create" if etag is None else {"e_tag": etag})["e_tag"] or ""
            except (AlreadyExistsError, PreconditionError) as error:
                if StoreFailure.of(error).is_conflict:
                    raise
                return None

        def put_on_a_good_connection(store: S3Store) -> str | None:
            """MinIO closes a connection after a refusal. obstore retries the other requests on it, but not this."""
            try:
                return put(store)
            except BaseError as error:
                if not StoreFailure.of(error).is_broken_connection:
                    raise
            return put(store)

        return self._request("write by a conditional put", key, put_on_a_good_connection)

    def copy(self, source: str, key: str, size: int = 0) -> bool:
        """The store does the copying. False if there is no such source."""

        def copy(store: S3Store) -> bool:
            store.copy(source, key)
            return True

        return self._request("copy to", key, copy, size, if_absent=lambda: False)

    def delete(self, keys: Sequence[str]) -> None:
        """Absent objects are no error. Each has a request of its own, since some stores refuse to delete in bulk."""

        def delete(key: str) -> None:
            self._request("delete", key, lambda store: store.delete(key), if_absent=lambda: None)

        map_side_by_side(delete, keys, _DELETES_AT_ONCE)

    def keys(self, folder: str, after: str | None = None) -> Iterator[str]:
        """Every key below the folder, in order. A page is fetched only when it is reached."""
        pages = self._request("list", folder, lambda store: iter(store.list(folder, offset=after, chunk_size=PAGE)))
        while page := self._request("list", folder, lambda _: next(pages, None)):
            yield from (each["path"] for each in page)

    def folders(self, folder: str = "") -> list[str]:
        """The names of the folders directly below this one."""
        found = self._request("list", folder, lambda store: store.list_with_delimiter(folder or None))
        return sorted(path.rpartition("/")[2] for path in found["common_prefixes"])

    def try_writing(self) -> None:
        """Makes each kind of request that a writer needs, on two small objects that it then deletes."""
        key, copy = self._probe, f"{self._probe}-copy"
        self.put(key, b"first")
        try:
            stored = self.get(key)
            is_obeyed = (
                stored
                and (self.put_if(key, b"second", stored.etag) or self._holds(key, b"second"))  # its answer may be lost
                and self.put_if(key, b"third", stored.etag) is None
                and self.put_if(key, b"fourth", None) is None
            )
            if not is_obeyed:
                raise Unavailable(no_conditional_puts(self.url))
            self.copy(key, copy)
            next(self.keys(key), None)
        except Unavailable:
            with suppress(Unavailable):
                self.delete([key, copy])
            raise
        self.delete([key, copy])

    def _holds(self, key: str, data: bytes) -> bool:
        stored = self.get(key)
        return bool(stored and stored.data == data)

    def _request(
        self,
        action: str,
        key: str,
        send: Callable[[S3Store], T],
        size: int = 0,
        if_absent: Callable[[], T] | None = None,
    ) -> T:
        if not self._opened:
            connection = BucketConnection(self.url, self._options, os.environ)
            self._opened = connection, connection.open(timedelta(seconds=_TIMEOUT))
        connection, store = self._opened
        timeout = _TIMEOUT + size // _SLOWEST_TRANSFER
        if timeout > _TIMEOUT:
            store = connection.open(timedelta(seconds=timeout))
        self.deadline = max(self.deadline, time.monotonic() + timeout)
        try:
            return send(store)
        except BaseException as error:
            # A panic in obstore's Rust code is no Exception, and would end the thread.
            if not (isinstance(error, BaseError | OSError | ValueError) or type(error).__name__ == "PanicException"):
                raise
            failure = StoreFailure.of(error)
            if if_absent and failure.is_absent_object:
                return if_absent()
            raise Unavailable(explain(failure, action, key, connection)) from None
