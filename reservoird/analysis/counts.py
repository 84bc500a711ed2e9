"""Estimates counts and shares: figures to which each record adds all of its weight or nothing."""

import math

import numpy as np

from reservoird.analysis import intervals, rough, tails
from reservoird.analysis.estimate import Estimate
from reservoird.analysis.sample_design import Reach, SampleDesign, Selection
from reservoird.common.arrays import Floats, Mask


def exact(value: float, sampled: int) -> Estimate:
    return Estimate(value, value, value, sampled, is_exact=True)


def step_of(design: SampleDesign, terms: Floats, otherwise: float) -> float:
    """Returns what one more sampled unit would add to these terms, going by the units that vary most.

    `otherwise` is the most that it could add. That holds where too few units are left to chance to say more.
    """
    scheme = design.scheme
    if scheme.is_even or not otherwise or (design.has_keys and not scheme.drops_keys):
        return otherwise
    units = design.by_unit(terms) if design.has_keys else terms * design.variance.factors
    squares = units * units
    own = float((squares * units).sum() / squares.sum()) if units.any() else 0.0
    return own if np.count_nonzero(units) >= rough.FEWEST_FOR_COUNTS else max(own, otherwise)


def count(design: SampleDesign, among: Mask, selection: Selection | None, candidates: float) -> Estimate:
    design = design.of_one_key(among, selection)
    scheme, sampled, terms = design.scheme, int(np.count_nonzero(among)), design.weights * among
    found = float(terms.sum())
    if scheme.why_no_margins:
        return Estimate(None if scheme.why_no_totals else found, None, None, sampled)
    reach = design.reach(among, selection)
    if reach.records is not None or not reach.step:
        return exact(found if reach.records is None else reach.records, sampled)
    population = reach.population if scheme.is_fixed_size and scheme.is_even else math.inf
    step = step_of(design, terms, reach.step * scheme.records_per_unit)
    low, high = intervals.of_count(found, population, design.variance.of(terms).variance, step, candidates)
    low = max(low, min(1, sampled) if scheme.has_repeats else sampled)
    return Estimate(found, low, min(high, reach.population), sampled).marked(rough.of_weights(design, among))


def share(
    design: SampleDesign,
    matches: Mask,
    among: Mask,
    selection: Selection | None,
    matching: Selection | None,
    candidates: float,
) -> Estimate:
    matches, sampled = matches & among, int(np.count_nonzero(among))
    matching = selection.both(matching) if selection is not None and matching is not None else None
    if not sampled:
        return Estimate(None, None, None, 0)
    if not design.why_no_margins and (design.scheme.per or design.has_keys):
        own = design.of_one_key(among, selection)
        whole = own.reach(among, selection).records
        if own is design and whole:  # one key's share, or that of whole groups, is a count over a known count
            matched = design.of_one_key(matches, matching)
            if matched is not design or design.reach(matches, matching).records is not None:
                part = count(design, matches, matching, candidates)
                assert part.estimate is not None and part.low is not None and part.high is not None
                estimate, low, high = (min(1.0, each / whole) for each in (part.estimate, part.low, part.high))
                return part._replace(estimate=estimate, low=low, high=high, sampled=sampled)
        design = own
    found = part_of_whole(design, matches, among, design.weights * among, selection, matching, candidates)
    if found.is_exact or found.low is None or design.scheme.is_even:
        return found
    rest = among & ~matches
    fewer = matches if np.count_nonzero(matches) <= np.count_nonzero(rest) else rest
    return found.marked(rough.of_weights(design, among) or rough.of_weights(design, fewer))


def share_of_total(
    design: SampleDesign, matches: Mask, sizes: Floats, selection: Selection | None, candidates: float
) -> Estimate:
    """The matching records' share of the total of `sizes`, which are not negative and not all zero."""
    among = sizes > 0
    design = design.of_one_key(among, selection)
    terms = design.weights * sizes
    found = part_of_whole(design, matches, among, terms, selection, None, candidates, sizes)
    if found.is_exact or found.low is None:
        return found
    own = sizes[among]
    if tails.is_heavy(tails.upper_tail(own), own):
        return found.marked("heavy_tail")
    return found.marked(rough.of_weights(design, among) or rough.of_weights(design, matches))


def part_of_whole(
    design: SampleDesign,
    matches: Mask,
    among: Mask,
    terms: Floats,
    selection: Selection | None,
    matching: Selection | None = None,
    candidates: float = 1,
    sizes: Floats | None = None,
    reach: Reach | None = None,
) -> Estimate:
    """Estimates the share that the matching lines have of all the terms. It is not yet judged for being rough."""
    matched = terms * matches
    others = terms - matched
    part, rest, sampled = float(matched.sum()), float(others.sum()), int(np.count_nonzero(among))
    found = part / (part + rest)
    if design.why_no_margins:
        return Estimate(found, None, None, sampled)
    reach = reach or design.reach(among, selection)
    if not reach.step:
        return exact(found, sampled)
    step = reach.step * design.scheme.records_per_unit
    if sizes is not None:
        step *= float((terms * sizes).sum()) / (part + rest)
    part_step = step
    if matching is not None and design.scheme.per:
        part_step = min(step, design.reach(matches, matching).step * design.scheme.records_per_unit)
    steps = step_of(design, matched, part_step), step_of(design, others, step)
    variance = design.variance.of(matched - found * terms).variance
    return Estimate(found, *intervals.of_share(part, rest, variance, steps, candidates), sampled)
