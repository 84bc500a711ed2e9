"""Lists the offsets that could enter a sample, lowest rank first.

A rank is a random number that depends only on the seed, the partition and the offset. A sample keeps the records with
the lowest ranks, so they can be named before anything is fetched.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from reservoird.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask, split_by
from reservoird.samplers.pool import Pool

LARGEST_ROUND = 1_000_000


class SeekRound(NamedTuple):
    """Offsets that are fetched together, as three parallel arrays."""

    ranks: Floats = NO_FLOATS
    partitions: Ints = NO_INTS
    offsets: Ints = NO_INTS

    def take(self, which: Any) -> "SeekRound":
        return SeekRound(self.ranks[which], self.partitions[which], self.offsets[which])

    def within(self, ranges: Mapping[int, range]) -> Mask:
        """Which offsets lie at or after the start of their partition's range. A partition without one has none."""
        inside = np.zeros(len(self.offsets), bool)
        for places in split_by(self.partitions) if len(inside) else ():
            if span := ranges.get(int(self.partitions[places[0]])):
                inside[places] = self.offsets[places] >= span.start
        return inside


class SeekCandidates:
    """Gives a SeekSearch its offsets, a round at a time. A hit is an offset with a record that passes the filter.

    Update `tried` and `hits` before asking for the next round. The pool must not change meanwhile.
    """

    def __init__(self, pool: Pool[Any], ranges: Mapping[int, range]) -> None:
        self._pool = pool
        self._ranges = ranges
        self._limits = {partition: min(pool.threshold(partition), pool.ceiling) for partition in ranges}
        self._highest = max(self._limits.values(), default=0.0)
        self._population = sum(map(len, ranges.values())) / pool.step
        self._held = pool.keys()
        self._listed = SeekRound()
        self._listed_to = 0.0
        self.tried = 0
        self.hits = 0

    def narrow(self, ranges: Mapping[int, range], tried: int, hits: int) -> None:
        """Between rounds, once the log's start has moved. `tried` and `hits` count what lies in the new ranges.

        Offsets are tried in order of rank, so those tried are still the lowest that are left. None is tried again.
        """
        self._ranges, self.tried, self.hits = ranges, tried, hits
        self._highest = max((self._limits[partition] for partition in ranges), default=0.0)
        self._population = sum(map(len, ranges.values())) / self._pool.step
        self._listed = self._listed.take(self._listed.within(ranges))

    def grow_to(self, pool: Pool[Any]) -> None:
        """Goes on for a larger pool, which is empty as the first was. The offsets tried are its lowest ranks too."""
        self._pool = pool

    @property
    def _hit_rate(self) -> float:
        """On the low side once there are misses, since another round costs more than a few spare fetches."""
        return 1.0 if self.hits == self.tried else (self.hits + 1) / (self.tried + 1) * 0.97

    def expected(self) -> float:
        """How many more offsets will have to be tried."""
        under_limit = -math.expm1(-self._highest) * self._population - self.tried
        return max(0.0, min(under_limit, (self._pool.size + 1 - self.hits) / self._hit_rate))

    def next_round(self, most: int = LARGEST_ROUND) -> SeekRound:
        """Empty once the pool would be full of lower ranks than any that is left."""
        places, rate = self._pool.size + 1 - self.hits, self._hit_rate
        count = min(most, math.ceil(max(0, places) / rate))
        while len(self._listed.ranks) < count and self._listed_to < self._highest:
            self._list(count - len(self._listed.ranks))
        ranks = self._listed.ranks[:count]
        count = int(np.count_nonzero(self._held.searchsorted(ranks) + np.arange(len(ranks)) * rate < places))
        chosen, self._listed = self._listed.take(slice(count)), self._listed.take(slice(count, None))
        return chosen

    def _list(self, more: int) -> None:
        """Extends the list of candidates by about `more`, or a few over."""
        low = self._listed_to
        share = -math.expm1(-low) + (more + 4 * math.sqrt(more) + 8) / self._population
        self._listed_to = high = -math.log1p(-share) if share < 1 else math.inf
        parts = [self._listed]
        for partition, span in self._ranges.items():
            limit = min(high, self._limits[partition])
            offsets, ranks = self._pool.keyed_random.ranks_up_to(
                partition, span.start, span.stop, limit, self._pool.step
            )
            parts.append(SeekRound(ranks, np.full(len(ranks), partition), offsets).take(ranks > low))
        listed = SeekRound(*map(np.concatenate, zip(*parts, strict=True)))
        self._listed = listed.take(np.argsort(listed.ranks))
