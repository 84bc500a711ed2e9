"""A profile's margins cover the truth as often as they claim, under the real samplers."""

import json
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import binom

from reservoird.analysis.field_profile import parse_line, profile
from reservoird.analysis.margins import CONFIDENCE
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.outputs import jsonl
from tests.support.engine import EVERY_TYPE, Engine, messages

RECORDS, SEEDS = 2000, 120
RNG = np.random.default_rng(0)
GROUPS = RNG.choice(["large", "middling", "small"], RECORDS, p=[0.85, 0.12, 0.03])
COLUMNS = {
    "group": GROUPS,
    "flag": RNG.random(RECORDS) < np.where(GROUPS == "large", 0.1, 0.9),
    "rare": np.where(RNG.random(RECORDS) < 0.02, "yes", None),
    "many": RNG.integers(60, size=RECORDS).astype(str),  # whichever looks commonest is only lucky
    "amount": RNG.lognormal(3, 2, RECORDS).round(2),
}
ROWS = zip(*(column.tolist() for column in COLUMNS.values()), strict=True)
MESSAGES = messages([dict(zip(COLUMNS, row, strict=True)) for row in ROWS])


def profiles(sampler, seeds):
    engine = Engine(sampler)
    for seed in range(seeds):
        engine.spec = SamplerSpec("t", "s", engine.spec.settings, seed, engine.spec.codec)
        engine.restart()  # under another seed the stored state is dropped
        snapshot = engine.feed(MESSAGES).snapshot()
        yield profile(snapshot.manifest, map(parse_line, jsonl.lines(engine.spec, snapshot.entries)))


def claims(found):
    """(what kind of claim, the share with its margin, the truth)"""
    for field in found.fields:
        name = field.path.removeprefix("value.")
        column = COLUMNS[name]
        if name == "rare":
            yield "nulls", field.nulls, np.mean(np.equal(column, None))
        for share in field.values:
            yield name, share, np.mean(column == json.loads(share.label))
        for share, (low, high) in zip(field.histogram, pairwise([-np.inf, *field.edges, np.inf]), strict=False):
            yield name, share, np.mean((low <= column) & (column < high))


@pytest.mark.parametrize(
    ("sampler", "is_tight"),
    [
        ({"type": "uniform", "size": 150}, True),
        ({"type": "uniform", "size": 1000}, True),
        ({"type": "uniform", "size": 150, "replace": True}, True),
        ({"type": "fraction", "rate": 0.1}, True),
        ({"type": "uniform", "size": 50, "per": "value.group"}, False),
    ],
)
def test_margins_cover_the_truth_and_are_not_needlessly_wide(sampler, is_tight):
    covered, covered_by_half = defaultdict(list), []
    for found in profiles(sampler, SEEDS):
        for kind, share, truth in claims(found):
            covered[kind].append(share.low <= truth <= share.high)
            if kind in ("flag", "amount"):
                covered_by_half.append((share.low + share.share) / 2 <= truth <= (share.high + share.share) / 2)

    assert covered.keys() == {"nulls", *COLUMNS}
    assert np.mean(np.concatenate(list(covered.values()))) >= CONFIDENCE
    for kind, hits in covered.items():
        assert np.mean(hits) >= binom.ppf(0.005, SEEDS, CONFIDENCE) / SEEDS, kind
    assert not is_tight or np.mean(covered_by_half) < 0.85


def test_a_sample_of_everything_is_exact():
    (found,) = profiles({"type": "uniform", "size": RECORDS}, 1)
    for _, share, truth in claims(found):
        assert share.low == share.high == pytest.approx(truth)


def test_shares_follow_the_weights_and_not_the_counts():
    found = list(profiles({"type": "proportional", "size": 600, "weight": "value.amount"}, 30))
    estimates = [
        sum(s.share for s, edge in zip(f.histogram, f.edges, strict=False) if edge <= 100)
        for f in (p.fields[-1] for p in found)
    ]
    assert np.mean(estimates) == pytest.approx(np.mean(COLUMNS["amount"] < 100), abs=0.03)


@pytest.mark.parametrize(
    "name", ["weighted", "proportional", "time_decay", "recency_biased", "by_key", "fraction_by_field", "every_nth"]
)
def test_samplers_that_cannot_give_margins_say_so(name):
    sampler = {key: "value.many" if value == "value.user" else value for key, value in EVERY_TYPE[name].items()}
    (found,) = profiles(sampler | {"size": 500 if "field" in sampler else 10}, 1)
    assert "no margins" in found.basis
    assert {share.low for _, share, _ in claims(found)} == {None}
