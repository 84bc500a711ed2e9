"""Chooses round numbers as the edges of a histogram's bins."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

_MOST_EDGES = 11
_LONG_TAIL = 100


def edges(weighted: Sequence[tuple[float, float]]) -> list[float]:
    """Takes (number, weight) pairs. The first and last bins are open, so no number lies outside."""
    ordered, weights = zip(*sorted(weighted), strict=True)
    below = list(accumulate(weights))
    low, middle, high = (ordered[bisect_left(below, share * below[-1])] for share in (0.01, 0.5, 0.99))
    if low == high:
        low, high = ordered[0], ordered[-1]
    smallest = min((abs(number) for number in ordered if number), default=1.0)
    typical = abs(middle) or smallest
    if ordered[-1] - ordered[0] > _LONG_TAIL * typical and high - low > 20 * typical:
        top = math.floor(math.log10(max(high, -low)))
        powers = [float(f"1e{power}") for power in range(max(top - 4, math.floor(math.log10(smallest))), top + 1)]
        both_signs = (*(-power for power in reversed(powers)), 0.0, *powers)
        return [edge for edge in both_signs if low < edge <= high] or [high]
    rough = (high - low) / _MOST_EDGES
    if not rough > abs(high) * 1e-14:
        return [high]
    power = math.floor(math.log10(rough))
    digit = next(digit for digit in (1, 2, 5, 10, 20) if float(f"{digit}e{power}") >= rough)
    step = float(f"{digit}e{power}")
    return [float(f"{n * digit}e{power}") for n in range(math.floor(low / step) + 1, math.floor(high / step) + 1)]
