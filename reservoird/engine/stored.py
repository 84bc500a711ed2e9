"""The stored format: the items under each StateKey (topic, sampler, partition), as MessagePack.

    head           the PartitionCheckpoint
    pane/<start>   {group: SamplerState}; without a window there is one pane, and without `per` one group
    <offset>       a Record, written once and removed when it leaves the sample
    ledger         the PublishProgress; only under partition -1, which the owner of partition 0 writes

The names of items and fields must never change, and new fields need defaults.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any, Final, TypeVar

import msgspec

from reservoird.common.arrays import ints
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.sampler_spec import SamplerSpec, lineage_of
from reservoird.engine.windows.watermark_state import NEVER, Watermark
from reservoird.records.record import Record
from reservoird.samplers.base import SamplerState
from reservoird.state.store import StateKey, Store, item_path

CHECKPOINT_ITEM: Final = "head"
PROGRESS_ITEM: Final = "ledger"
PROGRESS_PARTITION: Final = -1

T = TypeVar("T")
encode = msgspec.msgpack.encode


class Gap(msgspec.Struct):
    """Offsets from `start` up to `end` that were gone before they could be read."""

    start: int
    end: int
    reason: str  # "retention" or "truncation"


class MissingSpan(msgspec.Struct):
    """A span of event time in which there may have been records that were never read."""

    start: int
    end: int  # at the latest; `next_time` usually ends it sooner
    next_time: int | None = None  # of the first record that was read afterwards


class Cause(msgspec.Struct):
    """Why some records were dropped."""

    reason: str
    path: str
    hint: str = ""  # what was found and what to set, with nothing from a payload
    count: int = 0  # only in `PartitionCheckpoint.pane_skips`


class Recent(msgspec.Struct):
    """Whether each of a partition's last records was used, and if not, why."""

    records: int = 0
    outcomes: bytes = b""  # for each, 0 if it was used, or else its place in `causes` from 1; empty if all are 0
    causes: list[Cause] = []
    read_at: int = 0  # only with `outcomes`: when the last of them was read


class SealedWarnings(msgspec.Struct):
    """The checkpoint's `warnings`, as fixed for the windows that end after `after`, and at or before `through`."""

    after: int
    through: int
    warnings: list[StandingWarning]


class StateIdentity(msgspec.Struct, kw_only=True):
    """Says under which settings, and from which log, stored state was made."""

    fingerprint: str
    log_id: str

    def belongs_to(self, spec: SamplerSpec) -> bool:
        return (self.fingerprint, self.log_id) == (spec.fingerprint, spec.log_id)


class PartitionCheckpoint(StateIdentity, kw_only=True):
    """One sampler's position, counts and watermark in one partition. It has read from `start` up to `next`."""

    start: int
    next: int
    epoch: tuple[int, int] | None = None  # the offset after the last record, and that record's leader epoch
    read: str | None = None  # how `next` last moved
    exact: bool = True  # False once seeking has made `seen` an estimate
    seen: int = 0
    filtered: int = 0
    skipped: dict[str, int] = {}
    gaps: list[Gap] = []
    panes: dict[int, tuple[int, int, int]] = {}  # start: (records, first offset, offset after the last)
    watermark: Watermark = msgspec.field(default_factory=Watermark, name="clock")
    not_before: int = NEVER  # copied from PublishProgress when the partition began
    cuts: list[int] = []  # likewise, in order: times at which a pane is split in two
    missing: list[MissingSpan] | None = None  # only with a window; read it through `partial_windows.spans_of`
    newest: int = NEVER  # the highest event time read
    disorder: int = 0  # the furthest that a record's time has been behind an earlier one's, up to `grace`
    recent: Recent = msgspec.field(default_factory=Recent)
    warnings: list[StandingWarning] = []  # found by the partition's owner, besides those that follow from `recent`
    judged: list[str] = []  # the kinds of NEVER_SEEN for which a reader has had records to look at
    pane_skips: dict[int, list[Cause]] = {}  # by pane: the records dropped while the watermark was in it
    sealed_warnings: list[SealedWarnings] = []
    warned_through: int = NEVER  # the windows that end at or before this have their warnings fixed
    groups_redacted: bool = False  # the rules are fully applied to all group names (redaction_upgrade)
    records_redacted: bool = False  # and to all records
    had_leaks: bool = False  # that changed a name or a record, so snapshots from before it are out of date


class PublishProgress(StateIdentity, kw_only=True):
    """Where one sampler began, which of its windows have closed, and what each output has received."""

    starts: dict[int, int]  # `start`, resolved once
    closed: int = NEVER  # windows that end at or before this are closed
    released: int = NEVER  # and these have reached every output
    done: dict[str, int] = {}  # by output, the end of the last closed window written
    closed_at: float = 0.0  # no window that is still to be written closed earlier than this
    written: dict[str, str] = {}  # by output, the content id of the last snapshot without a window
    through: dict[int, int] = {}  # by partition, the positions that every output shows
    start_setting: str | None = None  # `start` as the config had it
    whole_from: dict[int, int] = {}  # by partition, an event time that no record before its start has reached
    not_before: int = NEVER  # earlier records are ignored, since closed windows of earlier state cover them
    cuts: dict[str, int] = {}  # by output, a later `not_before` of its own, if it was ahead of another output
    spare_cuts: list[int] = []  # in order; one becomes the cut of an output that is ahead of where it was thought to be
    window_ms: tuple[int, int] | None = None  # the length and the slide of its windows
    other_windows_until: dict[str, int] = {}  # by output, the end of its windows that may have another length or slide
    partial: list[int] = []  # the ends of the closed windows that may lack records, until their panes go
    kept: int = NEVER  # the end of the newest closed window, if its panes stay: for http.serve_samples, or its figures
    closed_seen: int | None = None  # the records of the newest closed window, to tell whether all its panes are left
    learned_log_id: str | None = None  # if the cluster has said more of the log than `log_id` does
    earlier_logs: dict[str, str] = {}  # for each lineage that this sampler had before, its manifests' `log_id`

    @property
    def best_log_id(self) -> str:
        return self.learned_log_id or self.log_id

    @property
    def discardable_through(self) -> int:
        """The panes of windows that end at or before this can go."""
        return self.released if self.kept == NEVER else min(self.released, self.kept - 1)

    @property
    def lineage(self) -> str:
        return lineage_of(self.fingerprint, self.log_id)


def pane_item(start: int) -> str:
    return f"pane/{start}"


def encode_record(record: Record) -> bytes:
    """Copies what `encode` returns, because that keeps the encoder's spare room, up to half as much again."""
    return bytes(memoryview(encode(record)))


def decode_record(pieces: Iterable[bytes]) -> Record:
    """Only for a stored record that `read_record` has accepted."""
    record: Record = _decoder(Record).decode(b"".join(pieces))
    return record


def held_offsets(states: Iterable[SamplerState]) -> set[int]:
    return set(ints(b"".join(state.offsets for state in states)).tolist())


@cache
def _decoder(shape: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(shape)


def _read(store: Store, key: StateKey, item: str, shape: type[T]) -> T | None:
    data = store.get(key, item)
    try:
        return None if data is None else _decoder(shape).decode(data)  # type: ignore[arg-type]
    except (msgspec.DecodeError, ValueError) as error:
        raise store.damaged(f"{item_path(key, item)} is invalid: {error}") from None


def _require(store: Store, key: StateKey, item: str, shape: type[T]) -> T:
    value = _read(store, key, item, shape)
    if value is None:
        raise store.damaged(f"{item_path(key, item)} is missing")
    return value


def read_checkpoint(store: Store, spec: SamplerSpec, partition: int) -> PartitionCheckpoint | None:
    return _read(store, spec.state_key(partition), CHECKPOINT_ITEM, PartitionCheckpoint)


def read_checkpoints(store: Store, spec: SamplerSpec, partitions: Iterable[int]) -> dict[int, PartitionCheckpoint]:
    """Returns the checkpoints that exist and were made with this sampler's settings and log."""
    checkpoints = {partition: read_checkpoint(store, spec, partition) for partition in partitions}
    return {
        partition: checkpoint
        for partition, checkpoint in checkpoints.items()
        if checkpoint and checkpoint.belongs_to(spec)
    }


def read_progress(store: Store, spec: SamplerSpec) -> PublishProgress | None:
    return _read(store, spec.state_key(PROGRESS_PARTITION), PROGRESS_ITEM, PublishProgress)


def read_pane(store: Store, spec: SamplerSpec, partition: int, start: int) -> dict[bytes, SamplerState]:
    shape: Any = dict[bytes, spec.sampler.state_type]  # type: ignore[name-defined]
    states: dict[bytes, SamplerState] = _require(store, spec.state_key(partition), pane_item(start), shape)
    return states


def read_record(store: Store, spec: SamplerSpec, partition: int, offset: int) -> Record:
    return _require(store, spec.state_key(partition), str(offset), Record)


def read_identity(store: Store, key: StateKey) -> StateIdentity | None:
    return _read(store, key, CHECKPOINT_ITEM, StateIdentity)
