"""The variance of an estimated total. A line's term is its weight times its value, and the estimate is their sum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reservoird.common.arrays import NO_FLOATS, Floats, Ints


class Moments(NamedTuple):
    """How an estimated total varies from sample to sample."""

    variance: float
    skewness: float
    deviations: Floats  # one for each line and key. Their squares, with those of the lines not listed, are the variance


@dataclass(frozen=True)
class Variance:
    """Computes the variance of a sum of terms, for any of the samplers.

    Lines are split into cells. If a cell's number of lines was fixed, as in a uniform sample, only the differences
    between its terms count. If it was left to chance, as under `fraction`, their whole size counts. Where keys were
    sampled, a key's lines in one group are a cell. The sum of all its terms varies too, with whether it was chosen.
    """

    factors: Floats  # by line: what its squared deviation counts, about 1 - 1 / weight
    cells: Ints  # by line
    inverse_sums: Floats  # by cell: 1 / the sum of its factors, lines not listed included; 0 if its size is by chance
    key_factors: Floats | None = None  # by cell, if cells are keys: 1 - the chance that it was chosen
    keys: Ints | None = None  # by cell, if a key has several: groups tend to choose the same keys

    def only(self, rows: Ints) -> "Variance":
        """Returns the variance for terms of these lines only. The other lines' terms are zero."""
        if len(self.inverse_sums) == 1:
            return replace(self, factors=self.factors[rows], cells=self.cells[rows])
        present, cells = np.unique(self.cells[rows], return_inverse=True)
        key_factors = None if self.key_factors is None else self.key_factors[present]
        keys = None if self.keys is None else np.unique(self.keys[present], return_inverse=True)[1]
        return Variance(self.factors[rows], cells, self.inverse_sums[present], key_factors, keys)

    def by_key(self, by_cell: Floats) -> Floats:
        return by_cell if self.keys is None else np.bincount(self.keys, by_cell).astype(np.float64, copy=False)

    def by_cell(self, values: Floats) -> Floats:
        if len(self.inverse_sums) == 1:
            return np.array([values.sum()])
        return np.bincount(self.cells, values, len(self.inverse_sums)).astype(np.float64, copy=False)

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.factors)

    @cached_property
    def _unlisted(self) -> Floats:
        """The share of each cell's factors that belongs to lines which are not listed."""
        unlisted = 1 - self.by_cell(self.factors) * self.inverse_sums
        return np.where(unlisted > 1e-9, unlisted, 0.0)

    def of(self, terms: Floats) -> Moments:
        if not len(terms):
            return Moments(0.0, 0.0, NO_FLOATS)
        sums = self.by_cell(self.factors * terms)
        means = sums * self.inverse_sums
        deviations = self._roots * (terms - (means if len(means) == 1 else means[self.cells]))
        if self.key_factors is not None:
            deviations = np.concatenate((deviations, self.by_key(np.sqrt(self.key_factors) * self.by_cell(terms))))
        squares, unlisted = deviations * deviations, self._unlisted * sums * means
        variance = float(squares.sum() + unlisted.sum())
        third = float((squares * deviations).sum() - (unlisted * means).sum())
        return Moments(variance, third / variance / math.sqrt(variance) if variance > 0 else 0.0, deviations)
