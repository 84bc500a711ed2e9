"""The sampler `fraction`: keeps each record, or each value of a field, with a fixed probability."""

import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from reservoird.common.arrays import Floats, Ints
from reservoird.records.paths import Path
from reservoird.samplers.base import Rows, Sample, Sampler
from reservoird.samplers.key_tally import KeyTally
from reservoird.samplers.keyed_random import KeyedRandom, to_unit_interval
from reservoird.samplers.pool import Pool, PoolState
from reservoird.samplers.settings import Cap, Settings


class Fraction(Settings, frozen=True, kw_only=True, tag="fraction"):
    """Keeps a fixed share of the records."""

    rate: Annotated[float, Meta(gt=0, le=1, description="The probability, as `0.01` or `1%`.")]
    size: Cap = 100_000
    field: Annotated[Path, Meta(description="Choose values of this path, alike in every topic.")] | None = None

    def sampler(self) -> type[Sampler[Any, Any]]:
        return Bernoulli

    def guarantee(self) -> str:
        what = f"value of {self.field}, with all its records," if self.field else "record"
        return f"Each {what} is kept with probability {self.rate:g}, or less once {self.size:,} records are held."

    def why_no_seek(self) -> str | None:
        return '"field" needs every record\'s value' if self.field else None


class Bernoulli(Pool[Fraction]):
    """Keeps the records whose rank is under a fixed ceiling.

    A uniform u is under the rate exactly when the rank -log(1 - u) is under -log(1 - rate).
    """

    def __init__(self, settings: Fraction, keyed_random: KeyedRandom, label: bytes = b"") -> None:
        super().__init__(settings, keyed_random, label)
        self.ceiling = -math.log1p(-settings.rate) if settings.rate < 1 else math.inf
        self._tally = KeyTally()

    def offer(self, rows: Rows) -> Ints:
        if self.settings.field:
            self._tally.count(rows.partition, rows.hashes)
        return super().offer(rows)

    def dump(self, partition: int) -> PoolState | None:
        if state := super().dump(partition):
            state.key_slots = self._tally.dump(partition)
        return state

    def load(self, partition: int, state: PoolState) -> None:
        super().load(partition, state)
        self._tally.load(partition, state.key_slots)

    def drop(self, partition: int) -> None:
        super().drop(partition)
        self._tally.drop(partition)

    def score(self, rows: Rows) -> tuple[Floats, None]:
        return -np.log1p(-to_unit_interval(rows.hashes)) if self.settings.field else rows.ranks, None

    def count_under(self, keys: Floats, threshold: float) -> int:
        """A value's records share a key, so the cap drops them together."""
        return int(np.searchsorted(keys, threshold, side="left"))

    def _merge(self, states: list[tuple[int, PoolState]]) -> Sample:
        sample = super()._merge(states)
        if self.settings.field and len(self.keys()) > self.size:
            sample.warning = 'the cap was reached, and a value with more records than "size" can never be kept'
        if self.settings.field and len(sample.weights):
            _, chosen = np.unique(self.keys()[: len(sample.weights)], return_counts=True)
            sample.missed_key_records = self._tally.missed_key_records(sample.seen, chosen, 1 / sample.weights[0])
        return sample

    def weigh(self, extras: Floats, threshold: float, population: float) -> Floats:
        return np.full(len(extras), 1 / (self.settings.rate if threshold == self.ceiling else -math.expm1(-threshold)))
