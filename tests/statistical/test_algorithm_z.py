"""Algorithm Z's skips, and how few draws they take."""

import math

import numpy as np
import pytest

from reservoird.samplers.base import Rows
from reservoird.samplers.keyed_random import Draws, KeyedRandom
from reservoird.samplers.reservoir import AlgorithmZ, skip
from reservoird.samplers.uniform import Uniform
from tests.statistical.evidence import Unfair, assert_fits

SKIPS = 20_000


def at_least(skipped, size, seen):
    """The chance that a sample of seen + skipped records lies within the first `seen`."""
    return math.comb(seen, size) / math.comb(seen + skipped, size)


def assert_exact_distribution(skips, size, seen):
    near_quantiles = (math.ceil(seen * (tail ** (-1 / size) - 1)) for tail in np.linspace(1, 0.05, 20))
    edges = sorted(set(near_quantiles))
    counts = np.bincount(np.searchsorted(edges, skips, side="right") - 1, minlength=len(edges))
    assert_fits(counts, -np.diff([*(at_least(edge, size, seen) for edge in edges), 0]))


@pytest.fixture
def draws_made(monkeypatch):
    made, uniform = [], Draws.uniform
    monkeypatch.setattr(Draws, "uniform", lambda draws: made.append(None) or uniform(draws))
    return made


@pytest.mark.parametrize(("size", "seen"), [(2, 2), (3, 10), (5, 110), (100, 400)])
def test_skips_of_the_sequential_phase(size, seen, draws_made):
    draws = KeyedRandom(0, "topic", "z").draws(size, seen)
    assert_exact_distribution([skip(size, seen, draws) for _ in range(SKIPS)], size, seen)
    assert len(draws_made) == SKIPS


@pytest.mark.parametrize(("size", "seen"), [(1, 23), (2, 45), (5, 111), (100, 2201), (10, 10**6), (3, 2**53)])
def test_skips_of_the_rejection_phase(size, seen, draws_made):
    draws = KeyedRandom(0, "topic", "z").draws(size, seen)
    assert_exact_distribution([skip(size, seen, draws) for _ in range(SKIPS)], size, seen)
    assert 2 * SKIPS <= len(draws_made) < 2.2 * SKIPS


def test_skips_that_are_one_too_long_are_rejected():
    draws = KeyedRandom(0, "topic", "z").draws()
    with pytest.raises(Unfair):
        assert_exact_distribution([skip(5, 111, draws) + 1 for _ in range(SKIPS)], 5, 111)


@pytest.mark.parametrize("size", [100, 400])
@pytest.mark.parametrize("count", [10**4, 10**6, 10**8])
def test_draws_grow_as_size_times_the_log_of_records_over_size(size, count, draws_made):
    """About size x log(n / size) records enter. Each takes one draw for its place, and one or two for the next skip."""
    sampler = AlgorithmZ(Uniform(size=size, algorithm="z"), KeyedRandom(0, "topic", "z"))
    batch = Rows(0, np.arange(min(count, 10**6)))
    for _ in range(count // len(batch)):
        sampler.offer(batch)
    assert sampler.dump(0).seen == count
    assert 1.5 < len(draws_made) / (size * math.log(count / size)) < 3.5
