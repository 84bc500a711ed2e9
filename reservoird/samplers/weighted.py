"""Successive draws without replacement, each in proportion to the weight (Efraimidis and Spirakis, 2006)."""

import math
from typing import Any, TypeVar

import numpy as np

from reservoird.common.arrays import Floats
from reservoird.common.counting import counted
from reservoird.samplers.base import Rows, Sampler
from reservoird.samplers.pool import Pool
from reservoird.samplers.settings import Settings, Size, Weight

S = TypeVar("S", bound=Settings)


class Weighted(Settings, frozen=True, kw_only=True, tag="weighted"):
    """Favours records with a large weight."""

    size: Size
    weight: Weight

    def sampler(self) -> type[Sampler[Any, Any]]:
        return WeightedPool

    def guarantee(self) -> str:
        return f"{counted(self.size, 'successive draw')} without replacement, each in proportion to {self.weight}."


class WeightedPool(Pool[S]):
    """A pool whose sort key is log(rank / weight). With logarithms, no weight is too small or too large."""

    def log_weights(self, rows: Rows) -> Floats:
        return np.log(rows.weights)

    def score(self, rows: Rows) -> tuple[Floats, Floats]:
        log_weights = self.log_weights(rows)
        return np.log(rows.ranks) - log_weights, log_weights

    def weigh(self, extras: Floats, threshold: float, population: float) -> Floats:
        """Given the others' keys, a record is kept if E < w t, which has probability 1 - exp(-w t)."""
        if threshold == math.inf:
            return np.ones(len(extras))
        weights: Floats = -1 / np.expm1(-np.exp(np.minimum(extras + threshold, 50)))
        return weights
