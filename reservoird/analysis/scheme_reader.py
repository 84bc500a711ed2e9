"""Reads from a manifest and its record lines how the sample was drawn, and so how its estimates vary."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from reservoird.analysis import intervals, tails
from reservoird.analysis.estimate import WhyRough
from reservoird.analysis.line_fields import keys_of, value_at, weights_of
from reservoird.analysis.sampling_scheme import DRAWS, SamplingScheme, steps_of
from reservoird.analysis.strata import Line, Manifest, Strata, offsets_spanned
from reservoird.analysis.variance import Variance
from reservoird.common.arrays import Floats, Ints
from reservoird.common.counting import counted
from reservoird.records.paths import Path
from reservoird.records.scalars import to_float

_WHY_NO_MARGINS: Final = {
    "recent": "the sample favours recent records on purpose",
    "not_random": "the sample is not random",
    "no_records": "the sampler keeps no records",
    None: "the sampler's type is not known",
}
_FEWEST_UNITS: Final = 15
_MOST_ERRORS: Final = 2.8  # standard errors by which the sum of the weights may miss `seen`
_MOST_ERRORS_SHORT: Final = 2.2  # if keys fall short of it, which is the only trace of a busy key that was not chosen


def read_scheme(
    manifest: Manifest | None, lines: Sequence[Line], thinned: float
) -> tuple[SamplingScheme, Floats, Ints, Variance]:
    """Returns the scheme, each line's weight and stratum, and their variance."""
    draws = DRAWS.get(manifest["type"]) if manifest else "independent"
    strata, codes = Strata.of(manifest, lines)
    weights = np.ones(len(lines)) if draws == "recent" else weights_of(lines) / thinned
    unknown = np.full(len(strata), math.inf)
    with np.errstate(all="ignore"):
        if draws in _WHY_NO_MARGINS:
            why = _WHY_NO_MARGINS[draws]
            why_no_totals = why if draws in ("recent", "no_records") else None
            scheme = SamplingScheme(strata, unknown, unknown, why_no_margins=why, why_no_totals=why_no_totals)
            return scheme, weights, codes, _independent(weights)
        reader = _Reader(manifest, lines, thinned, strata, codes, weights)
        variance = reader.variance(is_fixed_size=draws == "fixed_size")
        return reader.scheme(variance, is_fixed_size=draws == "fixed_size"), reader.weights, codes, variance


def _factors(weights: Floats) -> Floats:
    """The chance that a line was not kept. The weights of records that were sure to be kept may be off by rounding."""
    return np.where(weights > 1 + 1e-12, 1 - 1 / weights, 0.0)


def _independent(weights: Floats) -> Variance:
    return Variance(_factors(weights), np.zeros(len(weights), np.int64), np.zeros(1))


def _inverse(sums: Floats) -> Floats:
    return np.where(sums > 0, 1 / sums, 0.0)


class _Reader:
    """Reads the design of a random sample, for `read_scheme`."""

    def __init__(
        self,
        manifest: Manifest | None,
        lines: Sequence[Line],
        thinned: float,
        strata: Strata,
        codes: Ints,
        weights: Floats,
    ) -> None:
        self._manifest, self._lines, self._thinned = manifest or {}, lines, thinned
        self._strata, self._codes, self.weights = strata, codes, weights
        self._settings = self._manifest.get("settings", {})
        self._is_counted = bool(self._manifest.get("seen_exact"))
        self._has_repeats = bool(self._settings.get("replace"))
        self._populations = strata.seen.copy() if self._is_counted else np.full(len(strata), math.inf)
        self._left_out = sum(each["reason"] != "unreadable_headers" for each in self._manifest.get("left_out", ()))
        self._hides_keys = False
        self._notes = list[str]()
        if not manifest:
            self._notes.append(
                "Without a manifest, the margins assume that each record was drawn by itself, with chance 1 / weight."
                if (weights != 1).any()
                else "The lines have no manifest and no weights above 1, so they are taken for all the records."
            )

    def variance(self, is_fixed_size: bool) -> Variance:
        if field := self._settings.get("field"):
            return self._of_keys(Path.parse(field))
        if not is_fixed_size:
            return _independent(self.weights)
        if self._settings.get("weight"):
            return self._of_proportional()
        return self._of_uniform()

    def _of_uniform(self) -> Variance:
        """A simple random sample of records. Under seek it is one of offsets, of which some held no record."""
        strata, codes = self._strata, self._codes
        weights = strata.sum(codes, self.weights) / strata.lines
        if self._thinned < 1:  # given how many lines were read, they are a simple random sample again
            weights *= self._thinned * strata.size / strata.lines
            self.weights = weights[codes]
        if not self._is_counted and len(codes):
            self._populations = np.full(len(strata), self._offsets_drawn_from())
        draws = np.fmax(np.round(self._populations / weights), strata.lines)
        factors = np.ones(len(strata)) if self._has_repeats else _factors(weights)
        factors = factors * np.where(draws > 1, 1 / (1 - 1 / draws), 1)
        return Variance(factors[codes], codes, np.where(draws > 1, _inverse(factors * draws), 0.0))

    def _offsets_drawn_from(self) -> float:
        manifest = self._manifest
        if tried := manifest.get("tried"):
            return float(max(manifest["seen"], round(tried * self._lines[0].get("weight", 1.0))))
        spanned = offsets_spanned(manifest)
        if spanned > manifest["seen"]:
            self._notes.append(
                "The manifest does not say how many offsets seek tried, so the margins may be wider than they need be."
            )
        return float(max(spanned, manifest["seen"]))

    def _of_proportional(self) -> Variance:
        """Hájek's approximation for a sample of fixed size with unequal chances."""
        if self._thinned < 1:
            return _independent(self.weights)
        factors = _factors(self.weights)
        draws = self._strata.sum(self._codes, factors > 0)
        factors *= np.where(draws > 1, 1 / (1 - 1 / draws), 1)[self._codes]
        sums = self._strata.sum(self._codes, factors)
        return Variance(factors, self._codes, np.where(draws > 1, _inverse(sums), 0.0))

    def _of_keys(self, path: Path) -> Variance:
        """Two stages: keys are drawn, and then some of each key's records."""
        strata = self._strata
        keys, hidden = keys_of(self._lines, path, self.weights)
        if hidden:
            self._hides_keys = True
            self._notes.append(
                f"The sampled key, {path}, cannot be read from {counted(hidden, 'line')}, so the margins are rough."
            )
        pairs = keys * len(strata) + self._codes
        _, firsts, cells, sizes = np.unique(pairs, return_index=True, return_inverse=True, return_counts=True)
        own_strata, weights = self._codes[firsts], self.weights[firsts]
        chances = 1 / (weights * self._thinned)  # under `fraction`, a key comes with all its records
        if "records_per_key" in self._settings:
            chosen = np.full(len(strata), self._settings["size"])
            if self._manifest.get("undersized"):
                chosen = np.bincount(own_strata, minlength=len(strata))
            chances = np.fmax(chances, np.minimum(1, chosen / strata.distinct_keys)[own_strata])
        is_fixed = (sizes > 1) & (self._thinned == 1)
        factors = chances * _factors(weights * chances) * np.where(is_fixed, 1 / (1 - 1 / sizes), 1)
        inverse_sums = np.where(is_fixed, _inverse(factors * sizes), 0.0)
        return Variance(
            factors[cells], cells, inverse_sums, _factors(1 / chances), keys[firsts] if len(strata) > 1 else None
        )

    def scheme(self, variance: Variance, is_fixed_size: bool) -> SamplingScheme:
        settings, strata, codes, weights = self._settings, self._strata, self._codes, self.weights
        largest = np.zeros(len(strata))
        np.maximum.at(largest, codes, weights)
        is_even = not (settings.get("field") or settings.get("weight")) and bool((weights == largest[codes]).all())
        drops_keys = variance.key_factors is not None and bool(variance.key_factors.any() or not len(weights))
        scheme = SamplingScheme(
            strata,
            self._steps(largest),
            np.where(np.isnan(self._populations), math.inf, self._populations),
            per=tuple([per] if isinstance(per := settings.get("per", ()), str) else per),
            key=settings.get("field"),
            weight=settings.get("weight"),
            weight_step=self._weight_step(),
            is_even=is_even,
            is_fixed_size=is_fixed_size and (is_even or self._thinned == 1),
            is_counted=self._is_counted,
            is_whole=bool((strata.lines == strata.size).all()) and not self._left_out,
            has_repeats=self._has_repeats,
            drops_keys=drops_keys,
            records_per_unit=len(weights) / len(variance.inverse_sums) if drops_keys and len(weights) else 1.0,
            typical_weight=float(np.sort(weights)[len(weights) // 2]) if len(weights) else 1.0,
            hides_keys=self._hides_keys,
            notes=(*self._notes, *(self._unseen_key_notes(variance) if drops_keys else ())),
        )
        return scheme if is_even or not scheme.largest_step else replace(scheme, why_rough=self._why_rough(variance))

    def _steps(self, largest: Floats) -> Floats:
        strata = self._strata
        if self._has_repeats:
            return np.where(strata.lines > 0, largest, strata.seen)
        rate = self._settings.get("rate")
        if_empty = np.where(strata.seen > 0, 1 / rate / self._thinned if rate else strata.seen + 1, 0)
        if rate and not self._is_counted:  # seek found no record, but tried only some offsets
            if_empty = np.full(len(strata), 1 / rate / self._thinned)
        steps = steps_of(np.where(strata.lines > 0, largest, if_empty))
        if self._settings.get("field") or self._settings.get("weight"):
            # All lines may have been sure to be kept, and yet other records were not.
            absent = strata.seen - strata.lines - self._left_out
            steps = np.where((steps < 0.1) & (absent > 0), absent, steps)
        return steps

    def _unseen_key_notes(self, variance: Variance) -> list[str]:
        """Says that a busy key was not chosen or, if the sampler could not tell, how busy one could be.

        It can hold what the weights lack of `seen`, and more if the weights came out too high by chance.
        """
        seen = self._strata.total_seen
        if missed := self._manifest.get("missed_key_records"):
            return [f"Keys were sampled, and a busy key with about {missed:,} records was missed."]
        if missed == 0:
            return []
        absent = seen - len(self.weights) - self._left_out
        if self._hides_keys or not (len(self.weights) and absent > 0):
            return []
        error = math.sqrt(variance.of(self.weights).variance)
        most = min(absent, max(0.0, seen - self.weights.sum()) + intervals.Z * error)
        return [
            f"Keys were sampled, so one busy key with up to {math.ceil(100 * most / seen)}% of all records "
            "could have been missed. The margins do not allow for that."
        ]

    def _weight_step(self) -> float:
        if not (self._settings.get("weight") and self._lines):
            return 0.0
        path, steps = Path.parse(self._settings["weight"]), list[float]()
        order = np.lexsort((self.weights, self._codes))
        for place in order[np.flatnonzero(np.diff(self._codes[order], append=-1))].tolist():  # each stratum's lightest
            if self.weights[place] > 1:
                steps.append(self.weights[place] * to_float(value_at(self._lines[place], path)))
        return max((float(step) for step in steps if math.isfinite(step)), default=0.0)

    def _why_rough(self, variance: Variance) -> WhyRough | None:
        """Judges a sample of uneven weights by how well it would estimate its own `seen`."""
        has_keys = variance.key_factors is not None
        why: WhyRough = "busy_keys" if has_keys else "uneven_weights"
        if self._hides_keys:
            return "few_keys"
        if self._manifest.get("missed_key_records"):
            return "busy_keys"
        if variance.key_factors is None:
            units = self.weights[variance.factors > 0]
        elif not variance.key_factors.any():  # every key was kept
            return None
        else:
            units = variance.by_key(variance.by_cell(self.weights) * (variance.key_factors > 0))
            units = units[units > 0]
        if len(units) < _FEWEST_UNITS:
            return "few_keys" if has_keys else "few_records"
        error = math.sqrt(variance.of(self.weights).variance)
        short = self._strata.total_seen - self.weights.sum()
        most = _MOST_ERRORS_SHORT if has_keys and short > 0 else _MOST_ERRORS
        is_off = abs(short) - self._left_out > most * error + 1e-6 * self._strata.total_seen
        # One giant is no long tail. If it has most of the variance, the other keys cannot tell how rare such keys are.
        has_giant = has_keys and 2 * units.max() ** 2 > np.square(units).sum()
        return why if is_off or has_giant or tails.are_uneven(units) else None
