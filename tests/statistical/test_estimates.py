"""The estimator's margins hold under every random sampler. `make margins` runs many more samples."""

import pytest

from reservoird.analysis.sampling_scheme import DRAWS
from reservoird.samplers import TYPES
from tests.margins import busy_key, topics
from tests.margins.coverage import Outcomes, questions
from tests.margins.sampling import SETUPS

RECORDS = 12_000
TAME, HEAVY = topics.tame(count=RECORDS), topics.heavy(count=RECORDS)


def by_kind(outcomes):
    return outcomes.scores(lambda question, _: "percentile" if question.kind in ("median", "p90") else question.kind)


def without_most_percentiles(topic, kept):
    """They take longest, and do not depend on the shape of the values."""
    return [each for each in questions(topic) if each.kind not in ("median", "p90") or each.column in kept]


def test_every_random_sampler_is_tried():
    assert DRAWS.keys() == TYPES.keys()
    random = {kind for kind, draws in DRAWS.items() if draws in ("fixed_size", "independent")}
    assert {setup.sampler["type"] for setup in SETUPS.values()} == random


@pytest.mark.parametrize("name", SETUPS)
def test_on_tame_data_margins_cover_the_truth_and_are_neither_wide_nor_rough(name):
    outcomes = Outcomes(SETUPS[name], TAME, range(16), without_most_percentiles(TAME, ["exponential"]))
    score = outcomes.score(outcomes.cells)
    assert score.covered >= 0.94
    assert score.width <= 1.25
    assert score.rough <= 0.05


@pytest.mark.parametrize("name", ["uniform", "uniform, per", "uniform, seek", "fraction", "proportional", "by_key"])
def test_with_heavy_tails_rare_groups_and_busy_keys_few_answers_are_wrong_and_unmarked(name):
    outcomes = Outcomes(SETUPS[name], HEAVY, range(16), without_most_percentiles(HEAVY, ["Pareto 1.2"]))
    for kind, score in by_kind(outcomes).items():
        assert score.wrong_unmarked <= 0.06, kind


@pytest.mark.parametrize("share", [0.03, 0.12, 0.4])
@pytest.mark.parametrize(
    "sampler",
    [
        {"type": "by_key", "size": 200},
        {"type": "by_key", "size": 60, "per": "value.region"},
        {"type": "fraction", "rate": 0.15},
    ],
    ids=str,
)
def test_one_busy_key_leaves_few_answers_wrong_and_unmarked(sampler, share):
    topic = topics.one_busy_key(share, count=RECORDS)
    for name, score in busy_key.scores(sampler, topic, runs=20).items():
        assert score.wrong_unmarked <= 0.06, name


@pytest.mark.parametrize("share", [0.05, 0.12])
@pytest.mark.parametrize("sampler", [{"type": "by_key", "size": 200}, {"type": "fraction", "rate": 0.15}], ids=str)
def test_a_busy_key_that_an_older_manifest_hides_is_within_the_share_that_the_warning_gives(sampler, share):
    assert busy_key.understated(sampler, topics.one_busy_key(share, count=RECORDS), runs=100) <= 0.06


def test_the_textbook_would_fail_on_that_data():
    asked = [each for each in questions(HEAVY) if each.kind == "mean"]
    outcomes = Outcomes(SETUPS["uniform"], HEAVY, range(16), asked, with_textbook=True)
    assert outcomes.score(outcomes.cells).textbook_covered < 0.85
