"""An object or a folder in a bucket, with those methods of `pathlib.Path` that reading a snapshot needs."""

import errno
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import TYPE_CHECKING, Literal

from reservoird.common.errors import ReservoirdError, Unavailable, UsageError
from reservoird.config.bucket_settings import BucketUrl
from reservoird.config.extras import why_missing

if TYPE_CHECKING:
    from reservoird.outputs.bucket import Bucket


@dataclass(frozen=True)
class BucketPath:
    """Each question is a request to the store, which may raise Unavailable."""

    bucket: "Bucket" = field(compare=False)  # the whole bucket, so that a path has parents
    key: str  # without a slash at either end

    @classmethod
    def parse(cls, text: str) -> "BucketPath":
        """The keys, the endpoint and the region come from the AWS_* variables."""
        try:
            url = BucketUrl.parse(text)
        except ValueError as error:  # the text is left out, since it may hold a key
            raise UsageError(f"the URL is wrong: {error}") from None
        if missing := why_missing("s3"):
            raise ReservoirdError(f"reading an s3:// URL {missing}")
        from reservoird.outputs.bucket import Bucket

        return cls(Bucket(BucketUrl(url.bucket)), url.prefix)

    def __str__(self) -> str:
        return f"{self.bucket.url}/{self.key}".removesuffix("/")

    def __truediv__(self, name: str) -> "BucketPath":
        return BucketPath(self.bucket, f"{self.key}/{name}".removeprefix("/"))

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def parent(self) -> "BucketPath":
        return BucketPath(self.bucket, self.key.rpartition("/")[0])

    def resolve(self) -> "BucketPath":
        """A bucket has no links."""
        return self

    def exists(self) -> bool:
        """Whether this is an object. Unlike on a disk, a folder does not count."""
        return self._size() is not None

    def is_dir(self) -> bool:
        """A folder exists while it has something in it. The bucket itself is always one."""
        return next(self.below(), None) is not None or not self.key

    def iterdir(self) -> Iterator["BucketPath"]:
        """Only the folders directly below."""
        return (self / name for name in self.bucket.folders(self.key))

    def below(self) -> Iterator["BucketPath"]:
        """The objects at any depth. Some stores list folders as objects too."""
        return (BucketPath(self.bucket, key) for key in self.bucket.keys(self.key) if key != self.key)

    def read_bytes(self) -> bytes:
        size = self._size()  # a large object gets more time
        if size is None or not (stored := self.bucket.get(self.key, size)):
            raise FileNotFoundError(errno.ENOENT, "there is no such object", str(self))
        return stored.data

    def open(self, mode: Literal["rb"]) -> io.BytesIO:
        return io.BytesIO(self.read_bytes())

    def _size(self) -> int | None:
        """Outside the prefix that a key may read, a store refuses even to say that an object is absent."""
        try:
            return self.bucket.size_of(self.key)
        except Unavailable:
            nearby = self.bucket.keys(self.parent.key, after=self.key[:-1] or None)
            if self.key in takewhile(lambda key: key <= self.key, nearby):
                raise
            return None
