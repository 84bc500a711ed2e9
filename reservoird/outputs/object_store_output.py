"""Writes snapshots to a bucket. `bucket_claims` explains how each one appears once and whole."""

from collections.abc import Sequence
from typing import NamedTuple

from reservoird.common.side_by_side import map_side_by_side
from reservoird.config.outputs import ObjectStoreOutputSettings
from reservoird.engine.snapshot import Snapshot
from reservoird.outputs.base import Delivery, Output, SamplerToTry
from reservoird.outputs.bucket import Bucket
from reservoird.outputs.bucket_claims import Claim, SamplerClaims
from reservoird.outputs.bucket_snapshots import BucketSnapshots
from reservoird.outputs.published_windows import LogHistory, PublishedWindow, is_published, parse_window
from reservoird.outputs.records_file import MANIFEST_NAME, RecordsFile, records_name
from reservoird.outputs.snapshot_rules import expired, is_pruned, supersedes

_LOGS_REMEMBERED = 8
_WRITES_AT_ONCE = 8


class _Listing(NamedTuple):
    """A sampler's snapshots, remembered so that pruning need not list them at each write."""

    etag: str | None  # of the claim file; under any other, somebody else may have written
    files: dict[str, list[str]]  # by snapshot id


class ObjectStoreOutput(Output):
    """Decides whether a snapshot is new, writes it and prunes old ones.

    Its OutputThread makes the calls, those of `last_closed` on several threads. `write_together` starts threads too, no
    two of them for the same sampler.
    """

    can_replace_windows = False
    detects_repeats = can_write_together = True
    questions_at_once = 16

    def __init__(self, settings: ObjectStoreOutputSettings) -> None:
        self._settings = settings
        self._bucket = Bucket(settings.url, settings.options)
        self._records = records_name(settings)
        self._is_store_tried = False
        self._listings: dict[str, _Listing] = {}  # by the sampler's folder, as the next is
        self._unreported: dict[str, str] = {}  # what we staged for a write that has not returned; it may have arrived

    @property
    def request_deadline(self) -> float:
        return self._bucket.deadline

    def try_out(self, samplers: Sequence[SamplerToTry]) -> None:
        self._try_store()

    def last_closed(self, history: LogHistory) -> PublishedWindow | None:
        spec = history.spec
        claims = SamplerClaims(self._bucket, spec.topic, spec.name)
        snapshots = BucketSnapshots(self._bucket, claims.folder)
        for file in claims.attempts():
            closed = history.last_closed(file.closed)
            if not (closed and snapshots.has_manifest(closed.id)):  # a user may have deleted it
                closed = snapshots.find_last_closed(history)
            if claims.reserve(spec.lineage, _with_newest(file.closed, closed, history)):
                break
        return closed

    def write(self, delivery: Delivery) -> int | None:
        return self.write_together([delivery])[0]

    def write_together(self, deliveries: Sequence[Delivery]) -> list[int | None]:
        self._try_store()
        results = map_side_by_side(self._write, deliveries, _WRITES_AT_ONCE)
        for delivery in deliveries:
            self._unreported.pop(str(delivery.snapshot.spec), None)
        return results

    def _try_store(self) -> None:
        """Before the first write, since a store that ignores conditions would take every put without a word."""
        if not self._is_store_tried:
            self._bucket.try_writing()
            self._is_store_tried = True

    def _write(self, delivery: Delivery) -> int | None:
        snapshot, spec = delivery.snapshot, delivery.snapshot.spec
        claims = SamplerClaims(self._bucket, spec.topic, spec.name)
        snapshots = BucketSnapshots(self._bucket, claims.folder)
        for _ in claims.attempts():
            etag_before = claims.etag
            if not (claim := self._prepare(delivery, claims, snapshots)):
                break
            self._unreported[str(spec)] = claim.staged
            if claims.claim(claim, spec.lineage) and claims.finish() and claims.file.claim:
                if (known := self._listings.get(str(spec))) and known.etag == etag_before:
                    files = known.files | {claim.id: [MANIFEST_NAME, claim.records_name]}
                    self._listings[str(spec)] = _Listing(claims.etag, files)
                break
        claims.clear_staging()
        self._prune(snapshot, claims, snapshots)
        last = claims.file.claim
        return 0 if last and (last.id, last.staged) == (snapshot.id, self._unreported.get(str(spec))) else None

    def _prepare(self, delivery: Delivery, claims: SamplerClaims, snapshots: BucketSnapshots) -> Claim | None:
        """Stages the snapshot and returns the claim to make, or None if the bucket has no need of it."""
        snapshot, history, closed = delivery.snapshot, delivery.history, claims.file.closed
        latest_id, latest_etag = snapshots.latest()
        leftovers: list[str] = []
        if snapshot.window:
            last_closed = history.last_closed(closed) or snapshots.find_last_closed(history)
            if is_published(snapshot, last_closed):
                return None
            leftovers = snapshots.leftovers_before(snapshot.id, self._records, last_closed)
        elif latest_id and not supersedes(
            snapshot,
            snapshots.manifest(latest_id),
            self._settings.typed,
            lambda: snapshots.has_file(latest_id, self._records),
        ):
            return None
        if claims.file.reserved_for not in (None, snapshot.spec.lineage):
            delivery.confirm_publisher()
        file, records = RecordsFile(self._settings, snapshot), bytearray()
        for chunk in file.chunks():
            records += chunk
        manifest = file.manifest()
        staged = claims.stage(records, manifest)
        if snapshot.window:
            closed = _with_newest(closed, parse_window(manifest), history)
        return Claim(snapshot.id, staged, self._records, len(records), latest_etag, leftovers, closed)

    def _prune(self, snapshot: Snapshot, claims: SamplerClaims, snapshots: BucketSnapshots) -> None:
        file, known = claims.file, self._listings.pop(str(snapshot.spec), None)
        if not (file.claim and is_pruned(self._settings.keep, bool(snapshot.window))):
            return
        if known and known.etag == claims.etag:
            files = known.files
        else:
            files = snapshots.files()
            if not claims.is_unchanged():  # the listing may have newer snapshots, which we would remove to keep ours
                return
        protected = {file.claim.id, *(newest.id for newest in file.closed[-1:])}
        snapshots.remove({name: files.pop(name) for name in expired(files, self._settings.keep, protected)})
        self._listings[str(snapshot.spec)] = _Listing(claims.etag, files)


def _with_newest(
    closed: Sequence[PublishedWindow], newest: PublishedWindow | None, history: LogHistory
) -> list[PublishedWindow]:
    """Replaces the entry for the sampler's log, and keeps those of the topic's other logs."""
    others = [each for each in closed if not history.includes(each)]
    return [*others, *filter(None, [newest])][-_LOGS_REMEMBERED:]
