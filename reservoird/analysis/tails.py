"""Tells a heavy tail from a light one. With a heavy tail, a sample has probably missed values that matter."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from reservoird.analysis.estimate import Tail
from reservoird.common.arrays import Floats

LIGHT: Final = 0.3  # under this index, a tail is light even in a short sample
_TOP: Final = 12
_ENOUGH_CONTRIBUTORS: Final = 50


def upper_tail(values: Floats, base: float | None = None) -> Tail:
    """Returns Hill's index of the largest values' heights above `base`, by default the low end of their bulk."""
    ordered = np.sort(values)
    count = len(ordered)
    if count < 6:
        return Tail()
    if base is None:
        median, quartile = ordered[count // 2], ordered[count // 4]
        base = float(max(ordered[0], median - 4 * (median - quartile)))
    above = ordered[ordered.searchsorted(base, "right") :] - base
    length = int(min(len(above) / 3, 3 * math.sqrt(len(above))))
    if length < 2:
        return Tail()
    gaps = np.diff(above[-length - 1 :], prepend=0 if len(above) == length + 1 else above[-length - 2])
    # Among ties, as of small integers, the cut falls on a step. Adding half a step keeps it from seeming a tail.
    ties = float(np.min(gaps[gaps > 0], initial=above[-length - 1])) if (gaps == 0).mean() > 0.5 else 0.0
    top = above[-length - 1 :] + ties / 2
    if length >= 2 * _TOP and np.log(top[-_TOP:] / top[-_TOP - 1]).mean() < 0.12:  # the largest values are alike
        return Tail(0.0, length)
    return Tail(float(np.log(top[1:] / top[0]).mean()), length)


def heavier_tail(values: Floats) -> Tail:
    """Returns the upper or the lower tail, whichever is heavier."""
    return max(upper_tail(values), upper_tail(-values), key=_excess)


def _excess(tail: Tail) -> float:
    """How far the index is above the most that exponential or mildly lognormal values give in a tail of this length."""
    return tail.hill - max(0.5, 0.37 + 2 / math.sqrt(tail.length)) if tail.length else -math.inf


def is_heavy(tail: Tail, deviations: Floats) -> bool:
    """A long tail does no harm if many of the `deviations` share the variance."""
    if _excess(tail) <= 0:
        return False
    squares = np.square(deviations / (np.abs(deviations).max() or 1))
    return bool(squares.sum() ** 2 < _ENOUGH_CONTRIBUTORS * np.square(squares).sum())


def are_uneven(weights: Floats) -> bool:
    """Whether positive weights have a heavy tail."""
    return is_heavy(upper_tail(weights, 0.0), weights)


def are_heavy_together(tails: Sequence[Tail]) -> list[bool]:
    """Whether, for each of several groups, the tails of all groups or of all the others are heavy on average.

    Each alone may be too short to tell. One that lacks its large values by chance must not outvote the others.
    """
    lengths = np.array([tail.length for tail in tails], np.float64)
    excesses = (np.array([tail.hill for tail in tails]) - 0.45) * lengths - 0.6 * np.sqrt(lengths)
    of_all = excesses.sum() > 1.3 * np.sqrt(lengths.sum())
    of_others = excesses.sum() - excesses > 1.3 * np.sqrt(lengths.sum() - lengths)
    return [bool(of_all or each) for each in of_others]
