"""Estimates totals and means of a field's values."""

import math

import numpy as np

from reservoird.analysis import counts, intervals, rough
from reservoird.analysis.estimate import Estimate
from reservoird.analysis.sample_design import Reach, SampleDesign, Selection
from reservoird.analysis.variance import Moments
from reservoird.common.arrays import Floats, Mask

_MOST_UNSEEN = 4.0  # steps; a sample misses more records than that in under 2% of runs


def total(
    design: SampleDesign,
    values: Floats,
    among: Mask,
    selection: Selection | None,
    field: str | None,
    candidates: float,
) -> Estimate:
    """`values` are finite in the lines of `among`."""
    design = design.of_one_key(among, selection)
    scheme, own = design.scheme, np.where(among, values, 0.0)
    terms, sampled = design.weights * own, int(np.count_nonzero(among))
    found = float(terms.sum())
    if scheme.why_no_margins:
        return Estimate(None if scheme.why_no_totals else found, None, None, sampled)
    reach = design.reach(among, selection)
    if not reach.step:
        return counts.exact(found, sampled)
    if field is not None and field == scheme.weight:
        return _total_of_weight(design, terms, among, reach, candidates)
    if not sampled:
        largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
        most = _MOST_UNSEEN * reach.step * scheme.records_per_unit * largest
        least = -most if (values < 0).any() else 0.0
        return (Estimate(0.0, least, most, 0) if most else Estimate(0.0, None, None, 0)).marked("few_records")
    result = _around(design, found, own, values, among, reach, 1.0, candidates)
    assert result.low is not None and result.high is not None
    in_sample = 0.0 if scheme.has_repeats else float(own.sum())
    if own.min() >= 0 and own.any():
        return result._replace(low=max(result.low, in_sample))
    return result._replace(high=min(result.high, in_sample)) if own.max() <= 0 and own.any() else result


def _total_of_weight(design: SampleDesign, terms: Floats, among: Mask, reach: Reach, candidates: float) -> Estimate:
    """The total of the field that the chances follow. The terms left to chance are alike, so it behaves as a count."""
    found, sampled = float(terms.sum()), int(np.count_nonzero(among))
    if design.scheme.is_fixed_size and reach.records is not None and design.scheme.is_whole:
        return counts.exact(found, sampled)
    variance = design.variance.of(terms).variance
    step = design.scheme.weight_step
    if design.scheme.per and reach.step < design.scheme.largest_step:
        step = counts.step_of(design, terms, step)
    certain = float(terms[design.variance.factors == 0].sum())
    low, high = intervals.of_count(found - certain, math.inf, variance, step, candidates)
    in_sample = float((terms / design.weights).sum())
    return Estimate(found, max(in_sample, certain + low), certain + high, sampled).marked(
        None if step else "few_records"
    )


def ratio(
    design: SampleDesign, numerators: Floats, denominators: Floats, among: Mask, selection: Selection | None
) -> Estimate:
    """Both arrays are finite in the lines of `among`."""
    design = design.of_one_key(among, selection)
    above, below = np.where(among, numerators, 0.0), np.where(among, denominators, 0.0)
    whole, sampled = float((design.weights * below).sum()), int(np.count_nonzero(among))
    if not whole:
        return Estimate(None, None, None, sampled)
    first = int(np.abs(below).argmax())
    found = above[first] / below[first]  # starting from one line's ratio keeps that of equal values exact
    found = float(found + (design.weights * (above - found * below)).sum() / whole)
    if design.why_no_margins:
        return Estimate(found, None, None, sampled)
    reach = design.reach(among, selection)
    if not reach.step:
        return counts.exact(found, sampled)
    residuals = (above - found * below) * math.copysign(1, whole)
    is_mean = bool((below[among] == below[first]).all())
    result = _around(design, found, residuals, numerators if is_mean else residuals, among, reach, abs(whole), 1)
    assert result.low is not None
    is_positive = above.min() >= 0 and below.min() >= 0 and above.any()
    return result._replace(low=max(result.low, 0.0)) if is_positive else result


def _around(
    design: SampleDesign,
    found: float,
    linear: Floats,
    values: Floats,
    among: Mask,
    reach: Reach,
    whole: float,
    candidates: float,
) -> Estimate:
    """Puts a margin around `found`, whose error is that of the weighted sum of `linear`, divided by `whole`."""
    terms = design.weights * linear
    moments = design.variance.of(terms)
    why, tail = rough.of_values(design, among, values, terms, moments)
    sampled, error = int(np.count_nonzero(among)), math.sqrt(moments.variance)
    skewness = moments.skewness, _own_skewness(design.by_unit(terms), moments)
    down, up = (error * each for each in intervals.standard_errors(*skewness, _units(design, among), candidates))
    own = values[among]
    if why:  # allow for one more unit like the most extreme, on each side
        down -= 2 * float(moments.deviations.min(initial=0))
        up += 2 * float(moments.deviations.max(initial=0))
    if own.min() == own.max():  # allow for a few records that differ by as much as the value itself
        least = _MOST_UNSEEN * reach.step * abs(float(own[0]))
        down, up = max(down, least), max(up, least)
    elif design.scheme.is_even and np.count_nonzero(design.weights[among] > reach.step / 2) < rough.FEWEST_FOR_COUNTS:
        # The group that is sampled most thinly shows too few of these records to tell how many it has.
        typical = math.sqrt(float((terms * linear).sum() / (design.weights * among).sum()))
        unseen = _MOST_UNSEEN * reach.step * typical
        down, up = math.hypot(down, unseen) if linear.min() < 0 else down, math.hypot(up, unseen)
    return Estimate(found, found - down / whole, found + up / whole, sampled, tail=tail).marked(why)


def _own_skewness(terms: Floats, moments: Moments) -> float:
    terms = terms[terms != 0]
    if not (len(terms) and moments.variance):
        return 0.0
    scaled = (terms - terms.mean()) / math.sqrt(moments.variance)
    return min(abs(float((scaled * scaled * scaled).sum())), abs(moments.skewness))


def _units(design: SampleDesign, among: Mask) -> float:
    """The number of equally weighted units that would be worth as much as the selected ones (Kish's)."""
    weights = design.weights * among
    weights = design.by_unit(weights) if design.scheme.drops_keys else weights
    return float(weights.sum() ** 2 / np.square(weights).sum())
