"""Estimates counts, totals, means, shares and percentiles from a sample, each with a 95% margin.

Every array has one entry for each line of the design. These arguments recur:

- `among`: the lines that are selected. A line whose value is NaN or infinite lacks the field, and is left out.
- `selection`: the paths that select them. Without it an answer is right, but cannot be known to be exact.
- `candidates`: if a figure is shown because it came out largest, how many it was picked from. Its lower end moves down.

docs/estimates.md describes the method.
"""

import math
from dataclasses import replace

import numpy as np

from reservoird.analysis import counts, percentiles, sums
from reservoird.analysis.estimate import Estimate
from reservoird.analysis.rough import judge_together
from reservoird.analysis.sample_design import SampleDesign, Selection
from reservoird.common.arrays import Floats, Mask

__all__ = ["count", "judge_together", "mean", "percentile", "ratio", "share", "total"]


def count(design: SampleDesign, among: Mask, selection: Selection | None = None, candidates: float = 1) -> Estimate:
    with np.errstate(all="ignore"):
        return _finish(counts.count(design, among, selection, candidates))


def share(
    design: SampleDesign,
    matches: Mask,
    among: Mask,
    selection: Selection | None = None,
    matching: Selection | None = None,
    candidates: float = 1,
) -> Estimate:
    """The share of the selected records that match. `matching` has the paths that decide whether they do."""
    with np.errstate(all="ignore"):
        return _finish(counts.share(design, matches, among, selection, matching, candidates))


def total(
    design: SampleDesign,
    values: Floats,
    among: Mask | None = None,
    selection: Selection | None = None,
    field: str | None = None,
    candidates: float = 1,
) -> Estimate:
    """The sum of the values, which are those of the path `field`. Without `among`, all but zeros are selected."""
    among = np.isfinite(values) & (values != 0 if among is None else among)
    with np.errstate(all="ignore"):
        scale = _scale(values, among)
        if scale != 1:
            design = replace(design, scheme=replace(design.scheme, weight_step=design.scheme.weight_step / scale))
        return _finish(sums.total(design, values / scale, among, selection, field, candidates), scale)


def mean(design: SampleDesign, values: Floats, among: Mask, selection: Selection | None = None) -> Estimate:
    among = among & np.isfinite(values)
    with np.errstate(all="ignore"):
        scale = _scale(values, among)
        return _finish(sums.ratio(design, values / scale, np.ones(len(values)), among, selection), scale)


def ratio(
    design: SampleDesign,
    numerators: Floats,
    denominators: Floats,
    selection: Selection | None = None,
    candidates: float = 1,
) -> Estimate:
    """One total over another. It is a share, from 0 to 1, if each numerator is its denominator or zero."""
    among = np.isfinite(numerators) & np.isfinite(denominators) & ((numerators != 0) | (denominators != 0))
    with np.errstate(all="ignore"):
        above, below = np.where(among, numerators, 0.0), np.where(among, denominators, 0.0)
        matches, scale = above != 0, _scale(below, among)
        if among.any() and below.min() >= 0 and (above == below * matches).all():
            return _finish(counts.share_of_total(design, matches, below / scale, selection, candidates))
        upper_scale = _scale(above, among)
        return _finish(sums.ratio(design, above / upper_scale, below / scale, among, selection), upper_scale / scale)


def percentile(
    design: SampleDesign, values: Floats, among: Mask, fraction: float, selection: Selection | None = None
) -> Estimate:
    """The smallest value that at least `fraction` of the selected records do not exceed. The median's is 0.5."""
    with np.errstate(all="ignore"):
        return _finish(percentiles.percentile(design, values, among & np.isfinite(values), fraction, selection))


def _scale(values: Floats, among: Mask) -> float:
    """Returns a power of two to divide the values by, so that their cubes neither overflow nor vanish."""
    largest = float(np.abs(values).max(initial=0, where=among))
    return 1.0 if not largest or 1e-20 < largest < 1e20 else math.ldexp(1, math.frexp(largest)[1] - 1)


def _finish(found: Estimate, scale: float = 1.0) -> Estimate:
    """Undoes the scaling, keeps the estimate within its margin, and drops numbers too large for a float."""
    if found.estimate is None or not math.isfinite(estimate := found.estimate * scale):
        return Estimate(None, None, None, found.sampled)
    if found.low is None or found.high is None:
        return found._replace(estimate=estimate)
    low, high = float(found.low) * scale, float(found.high) * scale
    if not (math.isfinite(low) and math.isfinite(high)):
        return Estimate(estimate, None, None, found.sampled).marked(found.why_rough or "heavy_tail")
    return Estimate(estimate, min(low, estimate), max(high, estimate), *found[3:])
