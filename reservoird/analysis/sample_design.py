"""How a sample was drawn, as far as the estimator needs to know."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reservoird.analysis.sampling_scheme import SamplingScheme
from reservoird.analysis.scheme_reader import read_scheme
from reservoird.analysis.strata import Line, Manifest
from reservoird.analysis.variance import Variance
from reservoird.common.arrays import Floats, Ints, Mask


class Selection(NamedTuple):
    """The paths that decide whether a record is selected. `Selection()` is every record."""

    equal: Collection[str] = ()  # held to one value, as in a row of `--by`
    tested: Collection[str] = ()  # under any other condition

    def both(self, other: "Selection") -> "Selection":
        return Selection((*self.equal, *other.equal), (*self.tested, *other.tested))


class Reach(NamedTuple):
    """What is known of the selected records that are not in the sample."""

    step: float  # how many of them one more sampled record could stand for. 0 if there are none
    population: float  # the most records that the selection can have; infinite if that is not known
    records: float | None = None  # how many it has, if that is known


@dataclass(frozen=True)
class SampleDesign:
    """Build it once for a sample, and pass it to each call of the estimator. Its arrays have one entry a line."""

    scheme: SamplingScheme
    weights: Floats
    strata: Ints
    variance: Variance

    @classmethod
    def of(cls, manifest: Manifest | None, lines: Sequence[Line], thinned: float = 1.0) -> "SampleDesign":
        """`thinned` is the share of the sample's lines that `lines` holds, if they are a random part of it.

        Raises ValueError if a line's weight is not a positive number.
        """
        return cls(*read_scheme(manifest, lines, thinned))

    @property
    def why_no_margins(self) -> str | None:
        return self.scheme.why_no_margins

    @property
    def why_no_totals(self) -> str | None:
        return self.scheme.why_no_totals

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences about what the sample lacks, to be shown beside its estimates."""
        return self.scheme.notes

    def only(self, rows: Ints) -> "SampleDesign":
        """Returns the design for arrays that cover only these lines. The other lines count as not selected."""
        return SampleDesign(self.scheme, self.weights[rows], self.strata[rows], self.variance.only(rows))

    @cached_property
    def has_keys(self) -> bool:
        return self.variance.key_factors is not None

    def by_unit(self, terms: Floats) -> Floats:
        """Adds up the terms of each key, if keys were sampled. A unit is what was drawn: a key, or else a record."""
        return self.variance.by_key(self.variance.by_cell(terms)) if self.has_keys else terms

    def of_one_key(self, among: Mask, selection: Selection | None) -> "SampleDesign":
        """If the selection names one sampled key, returns the design of that key's records. Otherwise returns itself.

        Such a key stands only for itself, and not for the keys that were not chosen.
        """
        scheme, variance = self.scheme, self.variance
        if variance.key_factors is None or not selection or not {scheme.key, *scheme.per} <= set(selection.equal):
            return self
        cells = variance.cells[among]
        if not len(cells) or (cells != cells[0]).any() or scheme.hides_keys:
            return self
        chance = 1 - float(variance.key_factors[cells[0]])
        own = variance.cells == cells[0]
        weights = np.where(own, self.weights * chance, self.weights)
        within = Variance(variance.factors * own / chance, variance.cells, variance.inverse_sums * chance)
        return SampleDesign(scheme.of_one_key(float(weights[own][0])), weights, self.strata, within)

    def reach(self, among: Mask, selection: Selection | None) -> Reach:
        """Works out where selected records can be, from the paths that select them and the lines that they select."""
        scheme, strata = self.scheme, self.scheme.strata
        anywhere = Reach(scheme.largest_step, scheme.total_population)
        if selection is None:
            return anywhere
        if scheme.is_one_key:
            is_whole = scheme.is_counted and {*selection.equal, *selection.tested} <= {scheme.key, *scheme.per}
            return anywhere._replace(records=float(self.weights[among].sum().round())) if is_whole else anywhere
        if not (selection.equal or selection.tested):
            return anywhere._replace(records=strata.total_seen) if scheme.is_counted else anywhere
        if not scheme.per:
            return anywhere
        is_whole = {*selection.equal, *selection.tested} <= set(scheme.per)  # it takes or leaves whole groups
        names_one = set(scheme.per) <= set(selection.equal)
        if not (names_one or is_whole):
            return anywhere
        present, counts = np.unique(self.strata[among], return_counts=True)
        is_whole = is_whole and bool((counts == strata.lines[present]).all())
        if names_one and len(present):
            possible = present
        elif is_whole and strata.all_have_lines:
            possible = present if strata.overflow is None else np.union1d(present, [strata.overflow])
        else:
            return anywhere
        is_known = is_whole and scheme.is_counted and strata.overflow not in possible.tolist()
        count = float(strata.seen[possible].sum()) if is_known else None
        return Reach(float(scheme.steps[possible].max(initial=0)), float(scheme.populations[possible].sum()), count)
