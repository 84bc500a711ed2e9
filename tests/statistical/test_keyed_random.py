"""The randomness under every sampler. The golden values are a stored format: a change breaks everyone's state."""

import numpy as np
import pytest
from scipy import stats

from reservoird.decoding.column import Column
from reservoird.engine.rank_lookahead import RankLookahead
from reservoird.samplers.keyed_random import Draws, KeyedRandom, field_seed, mix
from tests.statistical.evidence import ALARM, assert_fits

RANDOM = KeyedRandom(42, "orders", "sample")


def test_the_mix_is_splitmix64():
    """The reference generator's first outputs from the seed 0."""
    assert mix(np.arange(1, 4), 0).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert Draws(0).uniform() == ((0xE220A8397B1DCDAF >> 12) + 0.5) / 2**52


def test_golden_ranks():
    """The last digits of a logarithm depend on the processor."""
    ranks = RANDOM.ranks(3, np.array([0, 1, 1023, 1024, 2**31, 2**62]))
    assert ranks.tolist() == pytest.approx(
        [
            0.47592210204830165,
            1.5050453136913657,
            0.054998818407735454,
            0.27776751698409907,
            1.0405605080330877,
            1.3127998176330067,
        ],
        rel=1e-12,
    )
    assert RANDOM.ranks_up_to(3, 0, 10**6, 5e-6)[0].tolist() == [448297, 617846, 685746, 927427, 928055]


def test_golden_draws():
    draws = RANDOM.draws("skip", b"label", 3)
    assert [draws.uniform(), draws.below(10), draws.below(2**70)] == [0.7919508784473109, 5, 858625505798143083939]
    assert RANDOM.uniforms(2, "merge", b"").tolist() == [0.8045868732601583, 0.35649011127782726]


def test_golden_field_hashes():
    hashes = Column(["user-1", "\u00e9", 17, 1.5, True]).hashes(field_seed(42))
    assert hashes.tolist() == [
        16447150327155902951,
        7162488527685043795,
        9585329147836170908,
        12167099871194222993,
        17585673772038854835,
    ]


def test_a_value_hashes_alike_whatever_its_spelling_or_its_company():
    columns = [[17], ["17"], [17.0], [b"17"], [17, "other", None]]
    assert len({int(Column(values).hashes(field_seed(42))[0]) for values in columns}) == 1


def test_ranks_are_exponential_down_to_the_lowest():
    assert stats.kstest(RANDOM.ranks(0, np.arange(200_000)), "expon").pvalue > ALARM
    threshold = 2e-3  # about two a block, where a block's lowest rank and its others both count
    offsets, ranks = RANDOM.ranks_up_to(0, 0, 1024 * 4000, threshold)
    assert stats.kstest(ranks, stats.truncexpon(threshold).cdf).pvalue > ALARM
    assert_fits(np.bincount(offsets % 1024 // 32), np.full(32, 1 / 32))
    a_block = stats.binom(1024, -np.expm1(-threshold))
    counts = np.bincount(np.bincount(offsets // 1024, minlength=4000).clip(max=6))
    assert_fits(counts, [*a_block.pmf(range(6)), a_block.sf(5)])


@pytest.mark.parametrize(
    ("other", "partition", "shift"),
    [
        (RANDOM, 0, 1),
        (RANDOM, 0, 1024),
        (RANDOM, 1, 0),
        (KeyedRandom(43, "orders", "sample"), 0, 0),
        (KeyedRandom(42, "refunds", "sample"), 0, 0),
        (KeyedRandom(42, "orders", "another"), 0, 0),
    ],
    ids=["offset", "block", "partition", "seed", "topic", "sampler"],
)
def test_ranks_are_independent_of_the_next(other, partition, shift):
    offsets = np.arange(50_000) // 512 * 2048 + np.arange(50_000) % 512 * 2
    both = RANDOM.ranks(0, offsets), other.ranks(partition, offsets + shift)
    first, second = ((np.exp(-ranks) * 8).astype(int) for ranks in both)
    assert_fits(np.bincount(first * 8 + second), np.full(64, 1 / 64))


def test_a_rank_does_not_depend_on_the_offsets_asked_with_it():
    ranks = RANDOM.ranks(0, np.arange(100_000))
    for step in (1, 7, 5000):
        assert np.array_equal(RANDOM.ranks(0, np.arange(33, 100_000, step)), ranks[33::step])


@pytest.mark.parametrize("step", [1, 3, 5000])
@pytest.mark.parametrize("start", [0, 1500, 2**40 + 1])
def test_under_lists_exactly_the_low_ranks(start, step):
    offsets = np.arange(start, start + 100_001)
    offsets = offsets[offsets % step == 0]
    ranks = RANDOM.ranks(2, offsets)
    for threshold in (0.0, *np.sort(ranks)[[0, 3, 15]].tolist(), 0.5, np.inf):
        found, found_ranks = RANDOM.ranks_up_to(2, start, start + 100_001, threshold, step)
        assert np.array_equal(found, offsets[ranks <= threshold])
        assert np.array_equal(found_ranks, ranks[ranks <= threshold])


def test_the_lookahead_lists_exactly_the_low_ranks_as_the_bar_moves():
    ranks, random = RANDOM.ranks(0, np.arange(300_000)), np.random.default_rng(0)
    lookahead, first, listed = RankLookahead(RANDOM), 0, 0
    while first < 290_000:
        last, max_rank = first + int(random.integers(3000)), random.choice([0.0, 0.001, 0.002, 0.003])
        expected = {offset: ranks[offset] for offset in range(first, last + 1) if ranks[offset] <= max_rank}
        assert lookahead.ranks_up_to(0, first, last, max_rank) == expected
        first, listed = max(0, last + int(random.choice([1, 1, 1, 500, -2000]))), listed + len(expected)
    assert listed > 100
    assert lookahead.ranks_up_to(0, 0, 10, np.inf) is None
