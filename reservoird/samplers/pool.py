"""The lowest sort keys over all partitions: the mechanism under most samplers."""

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
    keys: bytes
    extras: bytes  # one number a record, for the sampler's own use
    threshold: float  # every record of the partition with a lower key is held, unless lower ones displaced it
    eligible: int  # how many of `seen` competed for a place
    misses: bytes = b""  # the keys of sought offsets that held no usable record; `seen` still counts them

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_one_a_record(self.keys, self.extras)
        self.require(len(self.misses) % 8 == 0, "misses take 8 bytes each")
        self.require(not math.isnan(self.threshold), "the threshold must be a number")
        held = len(self.offsets) // 8
        self.require(held <= self.eligible <= self.seen, f"it holds {held} of {self.eligible} of {self.seen} records")


class _Tally:
    __slots__ = ("eligible", "misses", "seen", "threshold")

    def __init__(self) -> None:
        self.seen = 0
        self.eligible = 0
        self.threshold = math.inf
        self.misses = NO_FLOATS


class Pool(Sampler[S, PoolState]):
    """Holds size + 1 entries, since the last one is the threshold that the weights need."""

    state_type = PoolState
    step = 1  # only multiples of this offset compete
    ceiling = math.inf  # no key above this enters

    def __init__(self, settings: S, keyed_random: KeyedRandom, label: bytes = b"") -> None:
        super().__init__(settings, keyed_random, label)
        self.size = settings.most_records()
        self._tallies: dict[int, _Tally] = {}
        self._chunks: list[tuple[Floats, Ints, Ints, Floats]] = []  # keys, partitions, offsets, extras
        self._count = 0
        self._is_cut = False
        self._threshold = math.inf

    def score(self, rows: Rows) -> tuple[Floats, Floats | None]:
        """Each record's sort key, and a number to keep beside it."""
        return rows.ranks, None

    @abstractmethod
    def weigh(self, extras: Floats, threshold: float, population: float) -> Floats:
        """The weights of the records under the threshold, drawn from `population` that competed."""

    def _tally(self, partition: int) -> _Tally:
        return self._tallies.get(partition) or self._tallies.setdefault(partition, _Tally())

    def offer(self, rows: Rows) -> Ints:
        tally = self._tally(rows.partition)
        tally.seen += len(rows)
        if self.step > 1:
            rows = rows.take(rows.offsets % self.step == 0)
        tally.eligible += len(rows)
        keys, extras = self.score(rows)
        (low,) = (keys <= min(tally.threshold, self._threshold, self.ceiling)).nonzero()
        if not len(low):
            return NO_INTS
        keys, offsets = keys[low], rows.offsets[low]
        self._add(rows.partition, keys, offsets, np.zeros(len(low)) if extras is None else extras[low])
        return offsets[keys <= self._threshold]

    @property
    def max_rank(self) -> float:
        """For a pool whose keys are the ranks: records that all rank above this can be waved through."""
        return min(self._threshold, self.ceiling) if self.step == 1 else math.inf

    def count_unsampled(self, partition: int, count: int) -> None:
        tally = self._tally(partition)
        tally.seen += count
        tally.eligible += count

    def _add(self, partition: int, keys: Floats, offsets: Ints, extras: Floats) -> None:
        self._chunks.append((keys, np.full(len(keys), partition), offsets, extras))
        self._count += len(keys)
        self._is_cut = False
        if self._count > self.size + self.size // 4 + 4 or len(self._chunks) > 64 + self.size // 64:
            self._entries()

    def _entries(self) -> tuple[Floats, Ints, Ints, Floats]:
        """Cuts the pool to size, and gives it in order of (key, partition, offset)."""
        if not self._chunks:
            return NO_FLOATS, NO_INTS, NO_INTS, NO_FLOATS
        if not self._is_cut:
            keys, partitions, offsets, extras = map(np.concatenate, zip(*self._chunks, strict=True))
            order = np.argsort(keys, kind="stable")
            if not np.diff(keys[order]).all():
                order = np.lexsort((offsets, partitions, keys))
            order = order[: self.size + 1]
            self._chunks = [(keys[order], partitions[order], offsets[order], extras[order])]
            self._count, self._is_cut = len(order), True
            if len(order) > self.size:
                self._threshold = float(keys[order[-1]])
        return self._chunks[0]

    def threshold(self, partition: int) -> float:
        """No record of the partition with a higher key can enter the sample."""
        self._entries()
        tally = self._tallies.get(partition)
        return min(tally.threshold if tally else math.inf, self._threshold)

    def keys(self) -> Floats:
        return self._entries()[0]

    def count_seek_range(self, partition: int, start: int, end: int, offered: int, misses: Floats) -> None:
        """Accounts for a sought range, whose `offered` records were all that could enter."""
        tally = self._tally(partition)
        tally.seen += end - start - offered
        tally.eligible += len(range(start + -start % self.step, end, self.step)) - offered
        misses = np.concatenate((tally.misses, misses))
        tally.misses = misses[misses <= self.threshold(partition)]

    def dump(self, partition: int) -> PoolState | None:
        tally = self._tallies.get(partition)
        if tally is None:
            return None
        threshold = self.threshold(partition)
        keys, partitions, offsets, extras = self._entries()
        own = partitions == partition
        return PoolState(
            seen=tally.seen,
            eligible=tally.eligible,
            threshold=threshold,
            offsets=pack(offsets[own]),
            keys=pack(keys[own]),
            extras=pack(extras[own]),
            misses=pack(tally.misses[tally.misses <= threshold]) if len(tally.misses) else b"",
        )

    def load(self, partition: int, state: PoolState) -> None:
        tally = self._tally(partition)
        tally.seen += state.seen
        tally.eligible += state.eligible
        tally.threshold = min(tally.threshold, state.threshold)
        if state.misses:
            tally.misses = np.concatenate((tally.misses, floats(state.misses)))
        if state.offsets:
            self._add(partition, floats(state.keys), ints(state.offsets), floats(state.extras))

    def drop(self, partition: int) -> None:
        if self._tallies.pop(partition, None) is None:
            return
        keys, partitions, offsets, extras = self._entries()
        for tally in self._tallies.values():  # what they have turned away is gone, so their thresholds never rise
            tally.threshold = min(tally.threshold, self._threshold)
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
        return min([self._threshold, *(tally.threshold for tally in self._tallies.values())])

    def hit_share(self) -> float:
        """The share of `seen` that was usable records. Leaving out the hit at the threshold makes it unbiased."""
        threshold = self._lowest_threshold()
        misses = sum(int((tally.misses < threshold).sum()) for tally in self._tallies.values())
        hits = self.count_under(self.keys(), threshold)
        return hits / (hits + misses) if misses else 1.0

    def _merge(self, states: list[tuple[int, PoolState]]) -> Sample:
        for partition, state in states:
            self.load(partition, state)
        keys, partitions, offsets, extras = self._entries()
        threshold, share = self._lowest_threshold(), self.hit_share()
        count = self.count_under(keys, threshold)
        seen = sum(tally.seen for tally in self._tallies.values())
        population = share * sum(tally.eligible for tally in self._tallies.values())
        return Sample(
            partitions=partitions[:count],
            offsets=offsets[:count],
            weights=self.weigh(extras[:count], min(threshold, self.ceiling), population) if count else NO_FLOATS,
            seen=seen if share == 1 else round(seen * share),
            complete=threshold == self._threshold,
        )


class EvenPool(Pool[S]):
    """Every record that competes has the same chance."""

    def weigh(self, extras: Floats, threshold: float, population: float) -> Floats:
        return np.full(len(extras), self.step * population / len(extras))
