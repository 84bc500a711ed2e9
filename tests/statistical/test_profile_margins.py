"""A profile's margins cover the truth as often as they claim, or are marked rough, under the real samplers."""

import json
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import binom

from tests.support.engine import EVERY_TYPE, message
from tests.support.profiles import field_of, profiles

RECORDS, SEEDS = 2000, 40
RNG = np.random.default_rng(0)
GROUPS = RNG.choice(["large", "middling", "small"], RECORDS, p=[0.85, 0.12, 0.03])
USERS = np.char.add("u", (RNG.zipf(1.3, RECORDS) % 997).astype(str))  # a few are very busy
COLUMNS = {
    "group": GROUPS,
    "flag": RNG.random(RECORDS) < np.where(GROUPS == "large", 0.1, 0.9),
    "rare": np.where(RNG.random(RECORDS) < 0.02, "yes", None),
    "many": RNG.integers(60, size=RECORDS).astype(str),  # whichever looks commonest is only lucky
    "user": USERS,  # the same as the key, which a profile cannot know
    "amount": RNG.lognormal(3, 2, RECORDS).round(2) + 0.01,
}
ROWS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*(each.tolist() for each in COLUMNS.values()), strict=True)]
MESSAGES = [message(offset, row, key=row["user"].encode()) for offset, row in enumerate(ROWS)]
SIZES = np.array([len(each.key()) + len(each.value()) for each in MESSAGES])
BY_KEY = {"type": "by_key", "size": 60}


def claims(found):
    """(what kind of claim, the figure with its margin, the truth)"""
    for field in found.fields:
        name = field.path.removeprefix("value.")
        column = COLUMNS.get(name, USERS)
        if name == "rare":
            yield "nulls", field.nulls, np.mean(np.equal(column, None))
        for share in field.values:
            matches = column == json.loads(share.label)
            yield name, share, np.mean(matches)
            yield f"bytes of {name}", share.bytes, SIZES[matches].sum() / SIZES.sum()
        for share, (low, high) in zip(field.histogram, pairwise([-np.inf, *field.edges, np.inf]), strict=False):
            yield name, share, np.mean((low <= column) & (column < high))
    for name, numbers, column in (
        ("amount", field_of(found, "value.amount").numbers, COLUMNS["amount"]),
        ("size", found.sizes, SIZES),
    ):
        yield f"median {name}", numbers.median, np.quantile(column, 0.5, method="inverted_cdf")
        yield f"p99 {name}", numbers.p99, np.quantile(column, 0.99, method="inverted_cdf")
    yield "mean size", found.sizes.mean, SIZES.mean()
    if found.sizes.total:
        yield "total size", found.sizes.total, SIZES.sum()


def covers(figure, truth):
    return figure.low - 1e-9 <= truth <= figure.high + 1e-9


def assert_hold(hits_by_kind):
    assert np.mean(np.concatenate(list(hits_by_kind.values()))) >= 0.95
    for kind, hits in hits_by_kind.items():
        assert np.mean(hits) >= binom.ppf(0.005, SEEDS, 0.95) / SEEDS, kind


@pytest.mark.parametrize(
    "sampler",
    [
        {"type": "uniform", "size": 150},
        {"type": "uniform", "size": 150, "replace": True},
        {"type": "fraction", "rate": 0.1},
        {"type": "uniform", "size": 50, "per": "value.group"},
    ],
)
def test_margins_cover_the_truth_and_are_not_needlessly_wide(sampler):
    covered, covered_by_half, rough = defaultdict(list), [], []
    for found in profiles(sampler, [MESSAGES], SEEDS):
        for kind, figure, truth in claims(found):
            covered[kind].append(figure.rough or covers(figure, truth))
            if kind in ("flag", "amount"):
                covered_by_half.append((figure.low + figure.share) / 2 <= truth <= (figure.high + figure.share) / 2)
                rough.append(figure.rough)

    assert covered.keys() >= {"nulls", *COLUMNS}
    assert_hold(covered)
    assert np.mean(covered_by_half) < 0.85
    assert np.mean(rough) <= 0.05


@pytest.mark.parametrize(
    "sampler",
    [
        BY_KEY | {"records_per_key": 4},
        {"type": "fraction", "rate": 0.1, "field": "value.user", "size": 400},
        {"type": "weighted", "size": 200, "weight": "value.amount"},
        {"type": "proportional", "size": 200, "weight": "value.amount"},
    ],
)
def test_busy_keys_and_uneven_weights_are_right_or_marked(sampler):
    right_or_marked = defaultdict(list)
    for found in profiles(sampler, [MESSAGES], SEEDS):
        for kind, figure, truth in claims(found):
            right_or_marked[kind].append(figure.rough or covers(figure, truth))
    assert_hold(right_or_marked)


@pytest.mark.parametrize(
    ("sampler", "path"),
    [
        (BY_KEY, "key"),
        (BY_KEY | {"field": "value.user", "records_per_key": 4}, "value.user"),
        ({"type": "fraction", "rate": 0.15, "field": "value.user"}, "value.user"),
    ],
)
def test_a_sampled_key_has_its_own_share_and_not_that_of_the_keys_it_stands_for(sampler, path):
    for found in profiles(sampler, [MESSAGES], 5):
        shares = field_of(found, path).values
        assert shares
        for share in shares:
            truth = np.mean(json.loads(share.label) == USERS)
            assert (share.low, share.share, share.high) == pytest.approx((truth,) * 3)


def test_a_value_found_in_one_sampled_key_is_not_multiplied_by_the_key_s_weight():
    for found in profiles(BY_KEY, [MESSAGES], 5):
        assert "the busiest may be missing" in found.basis
        for share in field_of(found, "value.user").values:
            assert share.share == pytest.approx(np.mean(json.loads(share.label) == USERS))
            assert share.rough and share.bytes.rough


@pytest.mark.parametrize(
    "sampler",
    [
        {"type": "uniform", "size": 20},
        {"type": "uniform", "size": 1},
        {"type": "weighted", "size": 20, "weight": "value.amount"},
        {"type": "fraction", "rate": 0.2},
    ],
)
def test_a_group_s_own_share_is_exact(sampler):
    (found,) = profiles(sampler | {"per": "value.group"}, [MESSAGES])
    shares = field_of(found, "value.group").values
    assert [share.label for share in shares] == ['"large"', '"middling"', '"small"']
    for share in shares:
        truth = np.mean(json.loads(share.label) == GROUPS)
        assert (share.low, share.share, share.high) == pytest.approx((truth,) * 3)
        assert not share.rough


def test_a_sample_of_everything_is_exact():
    (found,) = profiles({"type": "uniform", "size": RECORDS}, [MESSAGES])
    for kind, figure, truth in claims(found):
        assert figure.low == figure.high == pytest.approx(truth), kind
        assert not figure.rough


def test_shares_follow_the_weights_and_not_the_counts():
    found = profiles({"type": "proportional", "size": 600, "weight": "value.amount"}, [MESSAGES], 30)
    estimates = [
        sum(s.share for s, edge in zip(f.histogram, f.edges, strict=False) if edge <= 100)
        for f in (field_of(each, "value.amount") for each in found)
    ]
    assert np.mean(estimates) == pytest.approx(np.mean(COLUMNS["amount"] < 100), abs=0.03)


@pytest.mark.parametrize("name", ["time_decay", "recency_biased", "every_nth"])
def test_samplers_that_cannot_give_margins_say_so(name):
    (found,) = profiles(EVERY_TYPE[name] | {"size": 10}, [MESSAGES])
    assert "no margins" in found.basis
    assert {figure.low for _, figure, _ in claims(found)} == {None}
