"""Uniformly chosen keys, each with its records: the k minimum values of a hash (Beyer et al., 2007)."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from msgspec import Meta

from reservoird.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask, floats, ints, pack
from reservoird.common.counting import counted
from reservoird.records.paths import Path
from reservoird.samplers.base import Rows, Sample, Sampler, SamplerState
from reservoird.samplers.key_tally import KeyTally
from reservoird.samplers.keyed_random import KeyedRandom, to_unit_interval
from reservoird.samplers.settings import MOST_RECORDS, Settings


class ByKey(Settings, frozen=True, kw_only=True, tag="by_key"):
    """Chooses keys at random, and keeps the records of each."""

    size: Annotated[int, Meta(ge=1, le=MOST_RECORDS, description="Keys in the sample.")]
    field: Annotated[Path, Meta(description="The path of the key.")] = Path("key")
    records_per_key: Annotated[
        int, Meta(ge=1, le=MOST_RECORDS, description="A busier key gets a uniform sample of this many.")
    ] = 100

    def sampler(self) -> type[Sampler[Any, Any]]:
        return LowestKeys

    def guarantee(self) -> str:
        values = counted(self.size, "equally likely value")
        return f"{values} of {self.field}, each with up to {counted(self.records_per_key, 'record')}."

    def most_records(self) -> int:
        return self.size * self.records_per_key


class KeysState(SamplerState, kw_only=True):
    """One partition's stored part of a `by_key` sample."""

    keys: bytes  # of the records held
    ranks: bytes
    counted: bytes  # the keys that it has counts of
    counts: bytes
    threshold: float  # the count of every key up to this is whole

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_one_a_record(self.keys, self.ranks)
        self.require(len(self.counted) == len(self.counts), "every key must have a count")
        self.require(int(ints(self.counts).sum()) <= self.seen, f"the counts exceed the {self.seen} records seen")
        self.require(0 < self.threshold <= 1, f"the threshold must be in (0, 1], and is {self.threshold}")


class _Records(NamedTuple):
    keys: Floats = NO_FLOATS
    partitions: Ints = NO_INTS
    ranks: Floats = NO_FLOATS
    offsets: Ints = NO_INTS

    def take(self, which: Any) -> Self:
        return type(self)(*(column[which] for column in self))


class _Counts(NamedTuple):
    keys: Floats = NO_FLOATS
    partitions: Ints = NO_INTS
    records: Ints = NO_INTS

    def take(self, which: Any) -> Self:
        return type(self)(*(column[which] for column in self))


_Table = TypeVar("_Table", _Records, _Counts)


def _join(kind: Callable[..., _Table], tables: list[_Table]) -> _Table:
    return kind(*map(np.concatenate, zip(*tables, strict=True)))


class LowestKeys(Sampler[ByKey, KeysState]):
    """Keeps the keys with the lowest hashes, each hash read as a number in (0, 1).

    It holds size + 1 keys: the last is the threshold, from which the weights follow.
    """

    state_type = KeysState

    def __init__(self, settings: ByKey, keyed_random: KeyedRandom, label: bytes = b"") -> None:
        super().__init__(settings, keyed_random, label)
        self._seen: dict[int, int] = {}
        self._thresholds: dict[int, float] = {}
        self._threshold = 1.0
        self._tally = KeyTally()
        self._records, self._counts = [_Records()], [_Counts()]
        self._added_since_trim = 0
        self._full_keys, self._max_ranks = np.array([2.0]), np.array([np.inf])  # the last of each is a sentinel

    def offer(self, rows: Rows) -> Ints:
        partition = rows.partition
        self._seen[partition] = self._seen.get(partition, 0) + len(rows)
        self._tally.count(partition, rows.hashes)
        keys = to_unit_interval(rows.hashes)
        (low,) = (keys <= min(self._threshold, self._thresholds.setdefault(partition, 1.0))).nonzero()
        if not len(low):
            return NO_INTS
        new = _Records(keys[low], np.full(len(low), partition), rows.ranks[low], rows.offsets[low])
        self._add(new.take(self._can_enter(new)), _Counts(new.keys, new.partitions, np.ones(len(low), np.int64)))
        return new.offsets[self._can_enter(new)]

    def _can_enter(self, new: _Records) -> Mask:
        """A key that already has `records_per_key` records takes only those that rank below its highest."""
        nearest = self._full_keys.searchsorted(new.keys)
        beats: Mask = (self._full_keys[nearest] != new.keys) | (new.ranks <= self._max_ranks[nearest])
        return beats & (new.keys <= self._threshold)

    def _add(self, records: _Records, counts: _Counts) -> None:
        self._records.append(records)
        self._counts.append(counts)
        self._added_since_trim += len(counts.keys) + len(records.keys) + 16
        if self._added_since_trim > len(self._records[0].keys) // 2 + 256:
            self._trim()

    def _trim(self) -> tuple[_Records, _Counts]:
        """Cuts to size. Returns the records sorted by (key, rank), and the counts sorted by (key, partition)."""
        if self._added_since_trim:
            records, counts, most = _join(_Records, self._records), _join(_Counts, self._counts), self.settings.size
            keys = np.unique(counts.keys)
            self._threshold = float(keys[most]) if len(keys) > most else 1.0
            self._displaced = self._displaced.union(counts.partitions[counts.keys > self._threshold].tolist())
            records, counts = records.take(records.keys <= self._threshold), counts.take(counts.keys <= self._threshold)
            counts = counts.take(np.lexsort((counts.partitions, counts.keys)))
            firsts = np.flatnonzero(
                np.diff(counts.keys, prepend=0).astype(bool) | np.diff(counts.partitions, prepend=0)
            )
            counts = counts.take(firsts)._replace(records=np.add.reduceat(counts.records, firsts))
            records = records.take(np.lexsort((records.offsets, records.partitions, records.ranks, records.keys)))
            places = np.arange(len(records.keys)) - records.keys.searchsorted(records.keys)  # within the key
            last = records.take(places == self.settings.records_per_key - 1)
            self._full_keys, self._max_ranks = np.append(last.keys, 2.0), np.append(last.ranks, np.inf)
            self._displaced = self._displaced.union(
                records.partitions[places >= self.settings.records_per_key].tolist()
            )
            self._records, self._counts = [records.take(places < self.settings.records_per_key)], [counts]
            self._added_since_trim = 0
        return self._records[0], self._counts[0]

    def dump(self, partition: int) -> KeysState | None:
        if partition not in self._seen:
            return None
        records, counts = self._trim()
        records, counts = records.take(records.partitions == partition), counts.take(counts.partitions == partition)
        return KeysState(
            seen=self._seen[partition],
            offsets=pack(records.offsets),
            key_slots=self._tally.dump(partition),
            keys=pack(records.keys),
            ranks=pack(records.ranks),
            counted=pack(counts.keys),
            counts=pack(counts.records),
            threshold=min(self._threshold, self._thresholds[partition]),
        )

    def take_displaced(self) -> frozenset[int]:
        self._trim()
        return super().take_displaced()

    def load(self, partition: int, state: KeysState) -> None:
        self._seen[partition] = self._seen.get(partition, 0) + state.seen
        self._thresholds[partition] = min(self._thresholds.get(partition, 1.0), state.threshold)
        self._tally.load(partition, state.key_slots)
        keys, counted = floats(state.keys), floats(state.counted)
        self._add(
            _Records(keys, np.full(len(keys), partition), floats(state.ranks), ints(state.offsets)),
            _Counts(counted, np.full(len(counted), partition), ints(state.counts)),
        )

    def drop(self, partition: int) -> None:
        if self._seen.pop(partition, None) is None:
            return
        self._tally.drop(partition)
        records, counts = self._trim()
        self._thresholds = {p: min(self._thresholds[p], self._threshold) for p in self._seen}
        self._records = [records.take(records.partitions != partition)]
        self._counts = [counts.take(counts.partitions != partition)]
        self._added_since_trim = 1

    def held(self) -> int:
        return int(self._trim()[0].keys.searchsorted(self._threshold))

    def empty_sample(self) -> Sample:
        sample = super().empty_sample()
        sample.estimates = {"distinct_keys": 0.0, "duplicate_fraction": 0.0}
        return sample

    def _merge(self, states: list[tuple[int, KeysState]]) -> Sample:
        for partition, state in states:
            self.load(partition, state)
        records, counts = self._trim()
        threshold, seen = min(self._threshold, *self._thresholds.values()), sum(self._seen.values())
        records, counts = records.take(records.keys < threshold), counts.take(counts.keys < threshold)
        keys, firsts = np.unique(counts.keys, return_index=True)
        totals = np.add.reduceat(counts.records, firsts)
        which = keys.searchsorted(records.keys)
        # The share of repeats within the sample would be biased by a few busy keys. The count of single keys is not.
        singles = int((totals == 1).sum()) / threshold
        return Sample(
            partitions=records.partitions,
            offsets=records.offsets,
            weights=totals[which] / np.bincount(which, minlength=len(keys))[which] / threshold,
            seen=seen,
            missed_key_records=self._tally.missed_key_records(seen, totals, threshold),
            estimates={
                "distinct_keys": len(keys) / threshold,
                "duplicate_fraction": max(0.0, 1 - singles / seen) if seen else 0.0,
            },
            complete=threshold == self._threshold,
        )
