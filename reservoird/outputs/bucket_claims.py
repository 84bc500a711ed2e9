"""Makes a snapshot appear in a bucket once and whole, although writers may crash or stall at any step.

A bucket has no lock and no rename, so each sampler has one small object, `.claim.json`, that changes only by a
conditional put:

1. A writer reads the claim file, and uploads the records and the manifest under `.staging`, where no reader looks.
2. It claims the snapshot's place. That fails if anybody has changed the claim file since step 1.
3. It copies the records into place and then the manifest, moves `latest.json`, and marks the claim as finished.
4. It deletes what was staged.

Whoever finds an unfinished claim does step 3 first. So nobody ever takes records away from a slow writer: both copy
the same bytes. After step 4, a writer that wakes up has nothing left to copy.
"""

import hashlib
from collections.abc import Iterator, Sequence

import msgspec
from msgspec.structs import replace

from reservoird.common.errors import Unavailable
from reservoird.outputs.bucket import Bucket
from reservoird.outputs.published_windows import PublishedWindow
from reservoird.outputs.records_file import MANIFEST_NAME

LATEST_NAME = "latest.json"
_FORMAT_VERSION = 1
_ATTEMPTS = 5


class Claim(msgspec.Struct, frozen=True):
    """All that any writer needs in order to put one staged snapshot in place."""

    id: str
    staged: str  # the name of its two objects under `.staging`, without their endings
    records_name: str
    records_size: int
    latest_etag: str | None  # of the `latest.json` that it replaces
    leftovers: Sequence[str]  # records without a manifest that it would repeat, by their keys below the sampler's
    closed: Sequence[PublishedWindow]  # what ClaimFile.closed becomes


class ClaimFile(msgspec.Struct, frozen=True):
    """The content of `.claim.json`."""

    format_version: int = _FORMAT_VERSION
    revision: int = 0  # grows with every change
    reserved_for: str | None = None  # a lineage; a writer of any other must first prove that it is the publisher
    closed: Sequence[PublishedWindow] = ()  # the newest closed window of each recent log of the topic
    claim: Claim | None = None  # the last one
    is_finished: bool = True


class SamplerClaims:
    """One sampler's claim file, as it was last read or written. It serves a single write, on one thread."""

    def __init__(self, bucket: Bucket, topic: str, sampler: str) -> None:
        self.folder = f"{topic}/{sampler}"
        self.file = ClaimFile()
        self.etag: str | None = None
        self._bucket = bucket
        self._key = f"{self.folder}/.claim.json"

    def attempts(self) -> Iterator[ClaimFile]:
        """Yields the claim file, read anew each time and with no claim unfinished. Raises Unavailable in the end."""
        for _ in range(_ATTEMPTS):
            self._read()
            if self.file.is_finished or self.finish():
                yield self.file
        raise Unavailable(f"another process keeps writing to {self._bucket.url}/{self.folder}")

    def is_unchanged(self) -> bool:
        """Asks the store whether the claim file is still as we know it."""
        stored = self._bucket.get(self._key)
        return bool(stored and stored.etag == self.etag)

    def reserve(self, lineage: str, closed: Sequence[PublishedWindow]) -> bool:
        """False, here and below, if another writer has changed the claim file since we read it."""
        return self._write(replace(self.file, reserved_for=lineage, closed=closed))

    def stage(self, records: bytearray, manifest: bytes) -> str:
        """Returns the name for a Claim. It starts with the revision, since only that one can be claimed from."""
        name = f"{self.file.revision}-{hashlib.sha256(manifest).hexdigest()[:32]}"
        self._bucket.put(self._staged(name, "records"), records)
        self._bucket.put(self._staged(name, "manifest"), manifest)
        return name

    def claim(self, claim: Claim, lineage: str) -> bool:
        return self._write(replace(self.file, reserved_for=lineage, claim=claim, is_finished=False))

    def finish(self) -> bool:
        claim = self.file.claim
        assert claim
        if not self._put_in_place(claim):  # something else deleted what was staged, so the snapshot must come again
            return self._write(replace(self.file, claim=None, is_finished=True))
        latest = msgspec.json.encode({"id": claim.id}) + b"\n"
        self._bucket.put_if(f"{self.folder}/{LATEST_NAME}", latest, claim.latest_etag)  # if refused, another was first
        return self._write(replace(self.file, closed=claim.closed, is_finished=True))

    def clear_staging(self) -> None:
        """Deletes what was staged for earlier revisions, which nobody can claim any more."""
        assert self.file.is_finished
        staged = [(key, key.rpartition("/")[2].partition("-")[0]) for key in self._bucket.keys(self._staging)]
        self._bucket.delete(
            [key for key, revision in staged if revision.isdigit() and int(revision) < self.file.revision]
        )

    def _put_in_place(self, claim: Claim) -> bool:
        bucket, place = self._bucket, f"{self.folder}/snapshots/{claim.id}"
        manifest = f"{place}/{MANIFEST_NAME}"
        if bucket.size_of(manifest) is not None:
            return True
        bucket.delete([f"{self.folder}/{key}" for key in claim.leftovers])
        return (
            bucket.copy(self._staged(claim.staged, "records"), f"{place}/{claim.records_name}", claim.records_size)
            and bucket.copy(self._staged(claim.staged, "manifest"), manifest)
        ) or bucket.size_of(manifest) is not None

    @property
    def _staging(self) -> str:
        return f"{self.folder}/.staging"

    def _staged(self, name: str, ending: str) -> str:
        return f"{self._staging}/{name}.{ending}"

    def _read(self) -> None:
        stored = self._bucket.get(self._key)
        self.etag = stored.etag if stored else None
        try:
            self.file = msgspec.json.decode(stored.data, type=ClaimFile) if stored else ClaimFile()
        except msgspec.DecodeError as error:
            raise Unavailable(
                f"{self._bucket.url}/{self._key} is damaged ({error}); delete it, and it is rebuilt from the manifests"
            ) from None
        if self.file.format_version > _FORMAT_VERSION:
            raise Unavailable(f"{self._bucket.url}/{self._key} is from a later version of reservoird; upgrade this one")

    def _write(self, changed: ClaimFile) -> bool:
        changed = replace(changed, revision=self.file.revision + 1)
        if etag := self._bucket.put_if(self._key, msgspec.json.encode(changed), self.etag):
            self.file, self.etag = changed, etag
        return bool(etag)
