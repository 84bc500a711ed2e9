"""Turns an estimate and its variance into a 95% margin. docs/estimates.md explains the choices."""

import math
from statistics import NormalDist
from typing import Final

Z: Final = 2.07
"""In place of 1.96, since the variance is itself estimated. It would cover 96% if that were known."""

_NORMAL: Final = NormalDist()
_UNBOUNDED: Final = 1e12


def z_among(candidates: float) -> float:
    """The Z for the inner end of a figure that is shown because it came out largest among so many candidates."""
    return Z if candidates <= 1 else -_NORMAL.inv_cdf(_NORMAL.cdf(-Z) / candidates)


def _upper_odds(part: float, rest: float, z: float) -> float:
    """Returns x / (1 - x) for an upper quantile x of the beta distribution with these two shapes.

    This is Paulson's approximation, in which the cube root of an F-distributed number is nearly normal.
    """
    a, b = 1 / (9 * part), 1 / (9 * rest)
    leading = (1 - b) ** 2 - z * z * b
    if leading <= 0 or b >= 1:
        return math.inf
    middle = (1 - a) * (1 - b)
    root = (middle + math.sqrt(max(0.0, middle * middle - leading * ((1 - a) ** 2 - z * z * a)))) / leading
    return part / rest * root * root * root


def _largest_odds(part: float, rest: float, variance: float, step: float, z: float) -> float:
    """The upper bound of part / rest, had one more sampled unit added `step` to the part.

    With equal weights this is the bound of Clopper and Pearson; with unequal ones, that of Fay and Feuer.
    """
    part += step
    if rest <= 0 or part <= 0:
        return math.inf if part > 0 else 0.0
    others = rest / (part + rest)
    variance += step * step * others * others
    if variance <= 0:
        return part / rest
    shape = part * part * others / variance
    return _upper_odds(max(shape, 0.5), shape * rest / part, z) if shape > 0 else math.inf


def of_share(
    part: float, rest: float, variance: float, steps: tuple[float, float], candidates: float = 1
) -> tuple[float, float]:
    """Bounds part / (part + rest). `variance` is that of the share, times the square of the whole.

    `steps` are what one more sampled unit could add to the part, and to the rest.
    """
    low = 1 / (1 + _largest_odds(rest, part, variance, steps[1], z_among(candidates))) if part > 0 else 0.0
    odds = _largest_odds(part, rest, variance, steps[0], Z)
    return low, odds / (1 + odds) if odds < math.inf else 1.0


def of_count(
    count: float, population: float, variance: float, step: float, candidates: float = 1
) -> tuple[float, float]:
    """Bounds a total of terms that are not negative. It is a part of `population`, which may be infinite."""
    population = max(count, min(population, _UNBOUNDED * (count + step)))
    low, high = of_share(count, population - count, variance, (step, step), candidates)
    return low * population, high * population


def standard_errors(skewness: float, own_skewness: float, units: float, candidates: float = 1) -> tuple[float, float]:
    """Returns how many standard errors the margin of a sum or mean reaches down, and how many up.

    A sample that lacks the largest values has both too low an estimate and too low a variance. So the margin reaches
    further on the side of the long tail, and a little less far on the other. `own_skewness` is the part of `skewness`
    that comes from the values, and not from how many were sampled. A sample understates it, so it counts for more.
    """
    student = (Z * Z * Z + Z) / 4 / max(1.0, units - 1)
    further = min(max(0.3, 0.9 - 2 * student), 2.2 * abs(skewness) + 4 * abs(own_skewness))
    long, short = Z + student + further, Z + student - min(0.25, abs(skewness))
    down, up = (short, long) if skewness >= 0 else (long, short)
    return down + z_among(candidates) - Z, up
