"""Statistical assertions.

Seeds are fixed, so a result never changes between runs. Under fresh seeds, a correct sampler would fail any one call
with probability at most ALARM: exactly so for counts, and by the central limit theorem for means and chi-squared.
The suite makes fewer than 1,000 calls, so all of it would raise a false alarm less than once in 10,000 times.
"""

import numpy as np
from scipy import stats

ALARM = 1e-7


class Unfair(AssertionError):
    """The measurement contradicts the theory."""


def assert_odds(counts, trials, low, high=None):
    """Each count is binomial, with a probability from `low` to `high`. Cells may depend on each other (Bonferroni)."""
    counts, low, high = np.broadcast_arrays(np.atleast_1d(counts), low, low if high is None else high)
    low, high = np.clip(low, 0, 1), np.clip(high, 0, 1)
    tails = np.minimum(stats.binom.cdf(counts, trials, low), stats.binom.sf(counts - 1, trials, high))
    worst = np.unravel_index(tails.argmin(), tails.shape)
    if not tails[worst] >= ALARM / (2 * tails.size):
        raise Unfair(
            f"cell {tuple(map(int, worst))} came {counts[worst] / trials:.4f} of the time in {trials} trials, "
            f"against {low[worst]:.4f} to {high[worst]:.4f} (p = {tails[worst]:.1e})"
        )


def assert_same_odds(ours, theirs, trials):
    """Fisher's exact test of each cell, for two equally long experiments."""
    null = stats.hypergeom(2 * trials, np.ravel(ours + theirs), trials)
    tails = np.minimum(null.cdf(np.ravel(ours)), null.sf(np.ravel(ours) - 1))
    if not tails.min() >= ALARM / (2 * tails.size):
        raise Unfair(f"cell {tails.argmin()} differs (p = {tails.min():.1e})")


def assert_mean(values, truth, within):
    """Also fails if the values are too noisy to expose a relative bias of `within`."""
    values = np.asarray(values, float)
    margin = stats.t.isf(ALARM / 2, len(values) - 1) * stats.sem(values) + 1e-9 * abs(truth)
    if not abs(values.mean() - truth) <= margin:
        raise Unfair(f"the mean is {values.mean():.6g}, against {truth:.6g} +- {margin:.2g}")
    assert margin <= within * abs(truth), f"too few trials: the margin is {margin:.2g} on {truth:.6g}"


def assert_fits(counts, odds):
    """Independent draws, counted in bins of these probabilities."""
    expected = np.sum(counts) * np.asarray(odds)
    assert expected.min() >= 20, "chi-squared needs fuller bins"
    p = stats.chisquare(counts, expected).pvalue
    if not p >= ALARM:
        raise Unfair(f"counted {counts}, expected {expected.round()} (p = {p:.1e})")
