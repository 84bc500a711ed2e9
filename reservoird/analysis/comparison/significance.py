"""Decides whether two shares differ by more than chance, and divides the allowed false alarms among all the tests."""

import math
from collections.abc import Sequence
from statistics import NormalDist

FALSE_ALARMS = 0.01  # the most comparisons that may report a change where there is none; the tests use about 3/4 of it
_LOOSEST = 0.0005  # no test gets more, so a comparison of a few fields raises far fewer false alarms
_FOUND_9_IN_10 = NormalDist().inv_cdf(0.9)
_BASE_CLAIM = 0.12
_MOST_EXTRA_CLAIM = 1.5
_FAVOUR_CLOSEST = 6


def z_score(shares: Sequence[float], sizes: Sequence[float]) -> float:
    """The likelihood-ratio test with Yates's correction, which is close to Fisher's exact test but takes any sizes."""
    (first, second), (first_size, second_size) = shares, sizes
    pooled = (first * first_size + second * second_size) / (first_size + second_size)
    excess = abs(first - pooled) * first_size - 0.5  # the same for all four cells of the table
    if excess <= 0:
        return 0.0
    excess = math.copysign(excess, first - pooled)
    statistic = 0.0
    for size, sign in ((first_size, 1), (second_size, -1)):
        for expected, more in ((size * pooled, sign * excess), (size * (1 - pooled), -sign * excess)):
            if expected > 0 and expected + more > 0:
                statistic += 2 * (expected + more) * math.log1p(more / expected)
    return math.sqrt(max(0.0, statistic))


def could_be_significant(hits: int, sizes: Sequence[int]) -> bool:
    """Whether so few hits could show a change, if all were on the smaller side. If not, they need no budget."""
    total = sum(sizes)
    return min(sizes) > 0 and min(hits, total - hits) * math.log(total / min(sizes)) >= 6.5


def closeness(pooled: float, sizes: Sequence[float]) -> float:
    """From 0 to 1: how much a test's budget decides whether it finds a doubling of the odds.

    A common share shows that with any budget, and a rare one with none. Only the pooled share counts, which says
    nothing of whether the sides differ.
    """
    expected_z = math.log(2) * math.sqrt(max(0.0, pooled * (1 - pooled)) / (1 / sizes[0] + 1 / sizes[1]))
    return math.exp(-(((expected_z - 5.3) / 0.7) ** 2) / 2)


def claims(closenesses: Sequence[float]) -> list[float]:
    """Returns the claims on the budget of tests that belong together, such as those of one field's values.

    A field with many close values cannot have enough for all. An even split would leave each with too little, so most
    goes to the closest. Of many equally common values, the one that has moved stands out by its pooled share.
    """
    extras = closenesses
    if sum(closenesses) > _MOST_EXTRA_CLAIM:
        favoured = [each**_FAVOUR_CLOSEST for each in closenesses]
        scale = _MOST_EXTRA_CLAIM / sum(favoured)
        extras = [scale * each for each in favoured]
    return [_BASE_CLAIM / len(closenesses) + extra for extra in extras]


def least_z(claim: float, all_claims: float) -> float:
    """The z score that a test must reach: Bonferroni's rule, with weights."""
    return -NormalDist().inv_cdf(min(_LOOSEST, FALSE_ALARMS * claim / all_claims) / 2)


def detectable(share: float, sizes: Sequence[float], all_claims: float) -> float | None:
    """Returns the lowest value that a share must rise to, for 9 comparisons in 10 to find it. None if none will do."""

    def is_found(risen: float) -> bool:
        (claim,) = claims([closeness((share * sizes[0] + risen * sizes[1]) / sum(sizes), sizes)])
        return z_score((share, risen), sizes) >= least_z(claim, all_claims + claim) + _FOUND_9_IN_10

    low, high = share, 1.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (low, middle) if is_found(middle) else (middle, high)
    return high if is_found(high) else None
