"""A snapshot: the sampled records and their manifest, as the outputs and the web pages receive them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

from reservoird.engine import stored
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.measures.figures import MeasuredOnce
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.records.record import Record

FORMAT_VERSION = 1


class Window(NamedTuple):
    """A span of event time in milliseconds, without its end. It is `complete` once it has closed."""

    start: int
    end: int
    complete: bool


class SampledRecord(NamedTuple):
    """A record in a snapshot. Its weight is the number of the topic's records that it stands for."""

    partition: int
    offset: int
    weight: float
    group: bytes  # as JSON; empty without `per`
    record: Record

    @property
    def size(self) -> int:
        """About how many bytes the record has."""
        return self.record.size


class StoredSampledRecord(SampledRecord):
    """A large record that shares its bytes with a store in memory, so that a snapshot is no second copy of the sample.

    Its last field holds the store's pieces. Each use of `record` decodes a new copy, so do not keep many.
    """

    __slots__ = ()

    @classmethod
    def of(cls, partition: int, offset: int, weight: float, group: bytes, pieces: tuple[bytes, ...]) -> SampledRecord:
        return cls._make((partition, offset, weight, group, pieces))

    @property
    def _pieces(self) -> tuple[bytes, ...]:
        return cast(tuple[bytes, ...], self[-1])

    @property
    def record(self) -> Record:
        return stored.decode_record(self._pieces)

    @property
    def size(self) -> int:
        return sum(map(len, self._pieces))


@dataclass(frozen=True)
class Snapshot:
    """One sampler's sample at one moment, or for one window. It never changes, so threads can share it."""

    spec: SamplerSpec
    window: Window | None
    entries: list[SampledRecord]
    manifest: dict[str, Any]  # an output adds the measures, the checksum, and records that it left out
    not_before: int = NEVER  # records with an earlier time were ignored
    warnings: tuple[StandingWarning, ...] = ()  # those of the manifest
    measured: MeasuredOnce = field(default_factory=MeasuredOnce, init=False, compare=False)  # see `jsonl.measures`

    @cached_property
    def record_bytes(self) -> int:
        return sum(entry.size for entry in self.entries)

    @property
    def covers_from(self) -> int:
        """The earliest time that a record of this window can have."""
        return max(self.not_before, self.window.start if self.window else NEVER)

    @property
    def id(self) -> str:
        return str(self.manifest["id"])


def left_out(entry: SampledRecord, reason: str) -> dict[str, Any]:
    """Returns an element of the manifest's list `left_out`."""
    return {"partition": entry.partition, "offset": entry.offset, "reason": reason}
