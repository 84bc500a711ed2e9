"""Estimates percentiles. The margin holds each value below which the share of records could be the one asked for."""

from bisect import bisect_left
from functools import cache

import numpy as np

from reservoird.analysis import counts, intervals, rough
from reservoird.analysis.estimate import Estimate
from reservoird.analysis.sample_design import SampleDesign, Selection
from reservoird.common.arrays import Floats, Mask


def percentile(
    design: SampleDesign, values: Floats, among: Mask, fraction: float, selection: Selection | None
) -> Estimate:
    """The smallest value that at least `fraction` of the records do not exceed. `values` are finite under `among`."""
    if not among.any():
        return Estimate(None, None, None, 0)
    design = design.of_one_key(among, selection)
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(values[rows])]
    ordered, up_to = values[rows], np.cumsum(design.weights[rows])
    whole = float(up_to[-1])
    found = float(ordered[min(len(rows) - 1, int(up_to.searchsorted(fraction * whole * (1 - 1e-11))))])
    if design.why_no_margins:
        return Estimate(found, None, None, len(rows))
    reach = design.reach(among, selection)
    if not reach.step:
        return counts.exact(found, len(rows))
    own, everything = design.only(rows), np.ones(len(rows), np.bool_)
    is_simple = own.scheme.is_even and not np.ptp(own.strata) and reach.step <= own.weights[0]
    ends = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(rows)]  # of each run of equal values

    @cache
    def share_of_first(count: int) -> tuple[float, float]:
        if is_simple:  # the same as below, without a pass over the lines
            weight = float(own.weights[0])
            part, rest = count * weight, (len(rows) - count) * weight
            variance = float(own.variance.factors[0]) * weight * part * rest / whole
            return intervals.of_share(part, rest, variance, (reach.step, reach.step))
        first = np.arange(len(rows)) < count
        share = counts.part_of_whole(own, first, everything, own.weights, selection, reach=reach)
        return share.low or 0.0, share.high or 0.0

    lowest = bisect_left(ends, True, key=lambda count: share_of_first(count)[1] >= fraction)
    highest = bisect_left(ends, True, key=lambda count: share_of_first(count)[0] >= fraction)
    low, high = (float(ordered[max(0, ends[min(place, len(ends) - 1)] - 1)]) for place in (lowest, highest))
    is_beyond = lowest == 0 or highest == len(ends)
    return Estimate(found, low, high, len(rows)).marked(
        rough.of_weights(design, among) or ("beyond_sample" if is_beyond else None)
    )
