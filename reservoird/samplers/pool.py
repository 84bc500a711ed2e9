"""A pool keeps the records with the lowest sort keys over all partitions. Most samplers are pools.

A record's sort key is its random rank, or a number made from the rank and a weight. The threshold is the lowest key
that did not fit in the sample.
"""

import math
from abc import abstractmethod
from typing import TypeVar

import numpy as np

from reservoird.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, floats, ints, pack
from reservoird.samplers.base import Rows, Sample, Sampler, SamplerState
from reservoird.samplers.keyed_random import KeyedRandom
from reservoird.samplers.settings import Settings

S = TypeVar("S", bound=Settings)


class PoolState(SamplerState, kw_only=True):
    """One partition's stored part of a pool."""

    keys: bytes
    extras: bytes  # one number a record, for the sampler's own use
    threshold: float  # every record of the partition with a lower key is held, unless lower ones displaced it
    eligible: int  # how many of `seen` competed for a place
    misses: bytes = b""  # the keys of offsets where a seek found no usable record; `seen` counts them

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_one_a_record(self.keys, self.extras)
        self.require(len(self.misses) % 8 == 0, "misses take 8 bytes each")
        self.require(not math.isnan(self.threshold), "the threshold must be a number")
        held = len(self.offsets) // 8
        self.require(held <= self.eligible <= self.seen, f"it holds {held} of {self.eligible} of {self.seen} records")


class _PartitionCounts:
    __slots__ = ("eligible", "misses", "seen", "threshold")

    def __init__(self) -> None:
        self.seen = 0
        self.eligible = 0
        self.threshold = math.inf
        self.misses = NO_FLOATS


class Pool(Sampler[S, PoolState]):
    """Keeps the `size` records of lowest key, and one more, whose key is the threshold that the weights need.

    A subclass chooses the keys in `score` and the weights in `weigh`.
    """

    state_type = PoolState
    step = 1  # only multiples of this offset compete
    ceiling = math.inf  # no key above this enters

    def __init__(self, settings: S, keyed_random: KeyedRandom, label: bytes = b"") -> None:
        super().__init__(settings, keyed_random, label)
        self.size = settings.most_records()
        self._by_partition: dict[int, _PartitionCounts] = {}
        self._chunks: list[tuple[Floats, Ints, Ints, Floats]] = []  # keys, partitions, offsets, extras
        self._count = 0
        self._is_trimmed = False
        self._threshold = math.inf

    def score(self, rows: Rows) -> tuple[Floats, Floats | None]:
        """Each record's sort key, and a number to keep beside it."""
        return rows.ranks, None

    @abstractmethod
    def weigh(self, extras: Floats, threshold: float, population: float) -> Floats:
        """The weights of the records under the threshold, drawn from `population` that competed."""

    def _counts_of(self, partition: int) -> _PartitionCounts:
        return self._by_partition.get(partition) or self._by_partition.setdefault(partition, _PartitionCounts())

    def offer(self, rows: Rows) -> Ints:
        counts = self._counts_of(rows.partition)
        counts.seen += len(rows)
        if self.step > 1:
            rows = rows.take(rows.offsets % self.step == 0)
        counts.eligible += len(rows)
        keys, extras = self.score(rows)
        (low,) = (keys <= min(counts.threshold, self._threshold, self.ceiling)).nonzero()
        if not len(low):
            return NO_INTS
        keys, offsets = keys[low], rows.offsets[low]
        self._add(rows.partition, keys, offsets, np.zeros(len(low)) if extras is None else extras[low])
        return offsets[keys <= self._threshold]

    @property
    def max_rank(self) -> float:
        """The highest rank that can still enter the sample, if keys are ranks. Records above it are only counted."""
        return min(self._threshold, self.ceiling) if self.step == 1 else math.inf

    def count_unsampled(self, partition: int, count: int) -> None:
        counts = self._counts_of(partition)
        counts.seen += count
        counts.eligible += count

    def _add(self, partition: int, keys: Floats, offsets: Ints, extras: Floats) -> None:
        self._chunks.append((keys, np.full(len(keys), partition), offsets, extras))
        self._count += len(keys)
        self._is_trimmed = False
        if self._count > self.size + self.size // 4 + 4 or len(self._chunks) > 64 + self.size // 64:
            self._entries()

    def _entries(self) -> tuple[Floats, Ints, Ints, Floats]:
        """Cuts the pool to size, and gives it in order of (key, partition, offset)."""
        if not self._chunks:
            return NO_FLOATS, NO_INTS, NO_INTS, NO_FLOATS
        if not self._is_trimmed:
            keys, partitions, offsets, extras = map(np.concatenate, zip(*self._chunks, strict=True))
            order = np.argsort(keys, kind="stable")
            if not np.diff(keys[order]).all():
                order = np.lexsort((offsets, partitions, keys))
            self._displaced = self._displaced.union(partitions[order[self.size + 1 :]].tolist())
            order = order[: self.size + 1]
            self._chunks = [(keys[order], partitions[order], offsets[order], extras[order])]
            self._count, self._is_trimmed = len(order), True
            if len(order) > self.size:
                self._threshold = float(keys[order[-1]])
        return self._chunks[0]

    def threshold(self, partition: int) -> float:
        """No record of the partition with a higher key can enter the sample."""
        self._entries()
        counts = self._by_partition.get(partition)
        return min(counts.threshold if counts else math.inf, self._threshold)

    def keys(self) -> Floats:
        return self._entries()[0]

    def count_seek_range(self, partition: int, start: int, end: int, offered: int, misses: Floats) -> None:
        """Counts the offsets that a seek skipped between `start` and `end`.

        `offered` records of the range were passed to `offer`. `misses` are the ranks of offsets that held no usable
        record.
        """
        counts = self._counts_of(partition)
        counts.seen += end - start - offered
        counts.eligible += len(range(start + -start % self.step, end, self.step)) - offered
        misses = np.concatenate((counts.misses, misses))
        counts.misses = misses[misses <= self.threshold(partition)]

    def dump(self, partition: int) -> PoolState | None:
        counts = self._by_partition.get(partition)
        if counts is None:
            return None
        threshold = self.threshold(partition)
        keys, partitions, offsets, extras = self._entries()
        own = partitions == partition
        return PoolState(
            seen=counts.seen,
            eligible=counts.eligible,
            threshold=threshold,
            offsets=pack(offsets[own]),
            keys=pack(keys[own]),
            extras=pack(extras[own]),
            misses=pack(counts.misses[counts.misses <= threshold]) if len(counts.misses) else b"",
        )

    def take_displaced(self) -> frozenset[int]:
        """A partition that lost nothing has no record between the new threshold and its stored one, so both hold."""
        self._entries()
        return super().take_displaced()

    def load(self, partition: int, state: PoolState) -> None:
        counts = self._counts_of(partition)
        counts.seen += state.seen
        counts.eligible += state.eligible
        counts.threshold = min(counts.threshold, state.threshold)
        if state.misses:
            counts.misses = np.concatenate((counts.misses, floats(state.misses)))
        if state.offsets:
            self._add(partition, floats(state.keys), ints(state.offsets), floats(state.extras))

    def drop(self, partition: int) -> None:
        if self._by_partition.pop(partition, None) is None:
            return
        keys, partitions, offsets, extras = self._entries()
        for counts in self._by_partition.values():  # what they have turned away is gone, so their thresholds never rise
            counts.threshold = min(counts.threshold, self._threshold)
        stay = partitions != partition
        self._chunks = [(keys[stay], partitions[stay], offsets[stay], extras[stay])]
        self._count, self._threshold = int(stay.sum()), math.inf

    def held(self) -> int:
        return min(self._count, self.size)

    def count_under(self, keys: Floats, threshold: float) -> int:
        """How many of the sorted entries the sample shows."""
        return min(self.size, int(np.searchsorted(keys, threshold, side="right")))

    def _lowest_threshold(self) -> float:
        self._entries()
        return min([self._threshold, *(counts.threshold for counts in self._by_partition.values())])

    def hit_share(self) -> float:
        """Estimates the share of `seen` that were usable records, since seeking counts offsets that it never read.

        The record at the threshold is left out, which makes the estimate unbiased.
        """
        threshold = self._lowest_threshold()
        hits, misses = self.count_under(self.keys(), threshold), self._misses_under(threshold)
        return hits / (hits + misses) if misses else 1.0

    def _misses_under(self, threshold: float) -> int:
        return sum(int((counts.misses < threshold).sum()) for counts in self._by_partition.values())

    def _merge(self, states: list[tuple[int, PoolState]]) -> Sample:
        for partition, state in states:
            self.load(partition, state)
        keys, partitions, offsets, extras = self._entries()
        threshold, share = self._lowest_threshold(), self.hit_share()
        count = self.count_under(keys, threshold)
        seen = sum(counts.seen for counts in self._by_partition.values())
        population = share * sum(counts.eligible for counts in self._by_partition.values())
        return Sample(
            partitions=partitions[:count],
            offsets=offsets[:count],
            weights=self.weigh(extras[:count], min(threshold, self.ceiling), population) if count else NO_FLOATS,
            seen=seen if share == 1 else round(seen * share),
            tried=count + self._misses_under(threshold),
            complete=threshold == self._threshold,
        )


class EvenPool(Pool[S]):
    """A pool in which every record that competes is equally likely to be kept."""

    def weigh(self, extras: Floats, threshold: float, population: float) -> Floats:
        return np.full(len(extras), self.step * population / len(extras))
