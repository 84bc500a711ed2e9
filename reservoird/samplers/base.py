"""The interface of a sampler. A sampler sees only offsets and numbers; the engine keeps the records themselves."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import msgspec
import numpy as np

from reservoird.common.arrays import NO_FLOATS, NO_INTS, Floats, Hashes, Ints, Mask
from reservoird.samplers.key_tally import SLOTS
from reservoird.samplers.keyed_random import KeyedRandom

_NO_PARTITIONS = frozenset[int]()


class Rows(msgspec.Struct, gc=False):
    """Usable records of one partition, as columns, by rising offset. A column that is not needed is empty."""

    partition: int
    offsets: Ints
    ranks: Floats = msgspec.field(default_factory=lambda: NO_FLOATS)
    weights: Floats = msgspec.field(default_factory=lambda: NO_FLOATS)  # of `weight`: finite and positive
    times: Floats = msgspec.field(default_factory=lambda: NO_FLOATS)  # of `time`, in milliseconds
    hashes: Hashes = msgspec.field(default_factory=lambda: NO_INTS.view(np.uint64))  # of `field`

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, which: Ints | Mask) -> "Rows":
        columns: tuple[Any, ...] = (self.offsets, self.ranks, self.weights, self.times, self.hashes)
        return Rows(self.partition, *[column[which] if len(column) else column for column in columns])


class SamplerState(msgspec.Struct, kw_only=True):
    """One partition's part of a sampler. This is a stored format: new fields need defaults."""

    seen: int
    offsets: bytes = b""  # the records held
    key_slots: list[int] | msgspec.UnsetType = msgspec.UNSET  # a KeyTally, which only a sampler of keys has

    def __post_init__(self) -> None:
        self.require(self.seen >= 0, f"seen must not be negative, and is {self.seen}")
        self.require(len(self.offsets) % 8 == 0, f"offsets take 8 bytes each, and there are {len(self.offsets)}")
        if slots := self.key_slots:
            is_sound = len(slots) == SLOTS and min(slots) >= 0 and sum(slots) <= min(self.seen, 2**62)
            self.require(is_sound, f"key_slots must be {SLOTS} counts of the {self.seen} records seen")

    def require(self, holds: bool, rule: str) -> None:
        if not holds:
            raise ValueError(rule)

    def require_one_a_record(self, *columns: bytes) -> None:
        lengths = {len(column) for column in (self.offsets, *columns)}
        self.require(len(lengths) == 1, f"its columns must be equally long, and have {sorted(lengths)} bytes")


class Source(NamedTuple):
    """Where a stored state comes from. One partition gives several when panes or groups are merged."""

    partition: int
    pane: int = 0
    group: bytes = b""


class Sample(msgspec.Struct, kw_only=True):
    """The result of a merge: each chosen record's partition, offset and weight, and the number of records seen."""

    partitions: Ints
    offsets: Ints
    weights: Floats
    seen: int
    tried: int | None = None  # from a pool: the records kept, plus the offsets of lower rank where seek found none
    missed_key_records: int | None = None  # from a sampler of keys: see KeyTally
    estimates: dict[str, float] = {}
    complete: bool = True  # otherwise smaller than asked, and still fair
    warning: str | None = None


S = TypeVar("S")  # the sampler's settings
T = TypeVar("T", bound=SamplerState)


class Sampler(ABC, Generic[S, T]):
    """Samples one group of one pane, over the partitions that this process owns. No method blocks.

    The engine calls `offer` for records, `dump` and `load` for checkpoints, and `merge` for a snapshot.
    """

    state_type: ClassVar[type[SamplerState]]
    ranked: ClassVar[bool] = True  # it reads Rows.ranks
    sequential: ClassVar[bool] = False  # it depends on the order of records, so partitions share nothing
    _displaced = _NO_PARTITIONS  # see `take_displaced`

    def __init__(self, settings: S, keyed_random: KeyedRandom, label: bytes = b"") -> None:
        """`label` names the pane and group, so that their draws are independent of the others'."""
        self.settings = settings
        self.keyed_random = keyed_random
        self.label = label

    @abstractmethod
    def offer(self, rows: Rows) -> Ints:
        """Takes the next records of a partition, each once. Returns the offsets of those that it may now hold."""

    @abstractmethod
    def dump(self, partition: int) -> T | None:
        """Returns a partition's state for storing, or None if it has seen nothing of the partition."""

    def take_displaced(self) -> frozenset[int]:
        """Returns the partitions that have lost records to other partitions since the last call.

        A checkpoint stores these, and those that were offered records. Any other partition's last dump must still hold.
        """
        displaced, self._displaced = self._displaced, _NO_PARTITIONS
        return displaced

    @abstractmethod
    def load(self, partition: int, state: T) -> None:
        """Adds a stored state to what it has of the partition. The two must cover different records."""

    @abstractmethod
    def drop(self, partition: int) -> None:
        """Forgets a partition. Its last dump remains in the store."""

    @abstractmethod
    def held(self) -> int:
        """About how many records a sample would show now."""

    @abstractmethod
    def _merge(self, states: list[tuple[int, T]]) -> Sample:
        """Called on a fresh sampler, with (partition, state) in a fixed order."""

    @classmethod
    def merge(
        cls: type[Self], settings: S, keyed_random: KeyedRandom, label: bytes, states: Mapping[Source, T]
    ) -> Sample:
        """Returns the sample over all the states. Their order makes no difference."""
        ordered = [(source.partition, states[source]) for source in sorted(states)]
        if not ordered:
            return cls(settings, keyed_random, label).empty_sample()
        return cls(settings, keyed_random, label)._merge(ordered)

    def empty_sample(self) -> Sample:
        return Sample(partitions=NO_INTS, offsets=NO_INTS, weights=NO_FLOATS, seen=0)
