"""Decides when a margin cannot be trusted. None can allow for a giant record or a busy key that was not sampled."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from reservoird.analysis import tails
from reservoird.analysis.estimate import Estimate, Tail, WhyRough
from reservoird.analysis.sample_design import SampleDesign
from reservoird.analysis.variance import Moments
from reservoird.common.arrays import Floats, Mask

FEWEST_FOR_COUNTS: Final = 5  # units behind a count whose weights are uneven
_FEWEST_FOR_VALUES: Final = 15  # units behind a sum or mean
_FEWEST_KEYS: Final = 10
_SHORT_TAIL: Final = 90  # a tail this long takes 900 records. A shorter one may lack the large values by chance


def _few(design: SampleDesign) -> WhyRough:
    return "few_keys" if design.has_keys else "few_records"


def _uneven(design: SampleDesign) -> WhyRough:
    return "busy_keys" if design.has_keys else "uneven_weights"


def of_weights(design: SampleDesign, among: Mask) -> WhyRough | None:
    """Judges the count of these lines. With equal chances it has an exact margin, and is never rough."""
    scheme = design.scheme
    if scheme.is_even or (design.has_keys and not scheme.drops_keys and not scheme.hides_keys):
        return None
    if design.has_keys and scheme.why_rough:  # a busy key that was missed may belong anywhere
        return scheme.why_rough
    units = design.by_unit(design.weights * among)
    units = units[units > 0]
    if len(units) < (_FEWEST_KEYS if design.has_keys else FEWEST_FOR_COUNTS):
        return _few(design) if len(units) else scheme.why_rough
    if scheme.why_rough and (len(units) < 30 or units.max() >= scheme.typical_weight):
        return scheme.why_rough
    return _uneven(design) if tails.are_uneven(units) else None


def of_values(
    design: SampleDesign, among: Mask, values: Floats, terms: Floats, moments: Moments
) -> tuple[WhyRough | None, Tail]:
    """Judges a sum or mean. `values` may also hold those of unselected lines, which show the field's tail."""
    own = values[among]
    units = int(np.count_nonzero(design.by_unit(among.astype(np.float64)))) if design.scheme.drops_keys else len(own)
    tail = tails.heavier_tail(own)
    if design.scheme.is_even:
        is_heavy = tails.is_heavy(tail, moments.deviations)
    else:
        by_unit = design.by_unit(terms)
        is_heavy = tails.is_heavy(tails.heavier_tail(by_unit[by_unit != 0]), moments.deviations)
    if is_heavy and (design.scheme.is_even or tails.is_heavy(tail, own - own.mean())):
        return "heavy_tail", tail
    if why := of_weights(design, among) or (_uneven(design) if is_heavy else None):
        return why, tail
    if units < _FEWEST_FOR_VALUES:
        return _few(design), tail
    unusual = np.count_nonzero(own != np.partition(own, len(own) // 2)[len(own) // 2])
    if not own.any() or 0 < unusual < min(_FEWEST_FOR_VALUES, len(own) / 8):  # nearly all values are one and the same
        return "heavy_tail" if unusual else "few_records", tail
    if np.count_nonzero(own) < _FEWEST_FOR_VALUES:  # zeros say nothing of how large the other values get
        return "few_records", tail
    if _is_undecided(tail) and len(every := values[np.isfinite(values)]) > 2 * len(own):
        return "heavy_tail" if tails.is_heavy(tails.heavier_tail(every), every - every.mean()) else None, tail
    return None, tail


def _is_undecided(tail: Tail) -> bool:
    return tail.hill > tails.LIGHT and tail.length < _SHORT_TAIL


def judge_together(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Takes one measure's estimates for several groups. If their tails are heavy together, marks the small groups.

    A group of 50 records often lacks any large value, and then looks harmless by itself.
    """
    are_heavy = tails.are_heavy_together([each.tail for each in estimates])
    return [
        each.marked("heavy_tail") if is_heavy and _may_lack_large_values(each) else each
        for each, is_heavy in zip(estimates, are_heavy, strict=True)
    ]


def _may_lack_large_values(found: Estimate) -> bool:
    return not (found.rough or found.is_exact) and found.low is not None and found.tail.length < _SHORT_TAIL
