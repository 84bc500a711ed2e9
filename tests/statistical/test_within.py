"""The margins hold in the rows that `estimate` prints, although chance decides which those are and when it stops."""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from reservoird.decoding.question_syntax import parse_measure, parse_path
from reservoird.engine.answers.answer import answer
from reservoird.engine.answers.growth import grow, relative_margin
from reservoird.samplers.uniform import Uniform
from tests.margins.sampling import AMOUNT, REGION, Sampling, Setup
from tests.statistical.pipeline import Pipeline, message

RECORDS = 100_000


@functools.cache
def fields():
    random = np.random.default_rng(0)
    odds = 1 / np.arange(1, 2001)
    return {
        "amount": random.gamma(4, 25, RECORDS),
        "heavy": random.lognormal(3.7, 2, RECORDS),
        "error": (random.random(RECORDS) < 0.1).astype(int),
        "rare": (random.random(RECORDS) < 0.01).astype(int),
        "country": random.choice(4, RECORDS, p=[0.4, 0.3, 0.2, 0.1]),
        "shop": random.integers(300, size=RECORDS),
        "id": random.integers(50_000, size=RECORDS),
        "user": random.choice(2000, RECORDS, p=odds / odds.sum()),
    }


@functools.cache
def values():
    return [dict(zip(fields(), row, strict=True)) for row in zip(*(c.tolist() for c in fields().values()), strict=True)]


@functools.cache
def any_manifest():
    return Pipeline({"sample": Uniform(size=1)}).feed(0, [message(0, {})]).output().manifest


@functools.cache
def truth(measure, by, group):
    own = fields()[by] == group if by else np.ones(RECORDS, bool)
    if measure.kind == "count":
        return own.sum()
    column = fields()[measure.path.steps[0]][own]
    if measure.kind == "percentile":
        return np.quantile(column, measure.fraction, method="inverted_cdf")
    return column.sum() if measure.kind == "sum" else column.mean()


def run(seed, measure, by, top, size, within, most):
    """Grows a uniform sample. As in a topic, each larger one holds the smaller ones."""
    order = np.random.default_rng(seed).choice(RECORDS, most, replace=False).tolist()

    def ask(size):
        common = {"partition": 0, "weight": RECORDS / size, "value_encoding": "json"}
        lines = [{"value": values()[n], **common} for n in order[:size]]
        manifest = any_manifest() | {"size": size, "seen": RECORDS, "settings": {"type": "uniform", "size": size}}
        return answer(manifest, lines, [measure], [parse_path(f"value.{by}")] if by else [], top=top), lines

    return grow(ask, size, within, most)


def outcomes(runs, measure, by=None, top=20, size=100, within=np.inf, most=3000):
    """For each printed row of each run: whether its margin holds the truth, is rough, and is within the goal."""
    grown = (run(seed, parse_measure(measure), by, top, size, within, most) for seed in range(runs))
    rows = [row for each in grown for row in each.answer.rows]
    held = [row.low <= truth(row.measure, by, row.group) <= row.high for row in rows]
    return np.array([held, [row.rough for row in rows], [relative_margin(row) <= within for row in rows]])


TAME = [
    ("share(value.error=1)", None, 0.4),
    ("mean(value.amount)", None, 0.08),
    ("sum(value.amount)", None, 0.08),
    ("p90(value.amount)", None, 0.15),
    ("count", "country", 0.4),
]


def test_on_tame_data_it_gets_within_the_goal_and_the_margins_hold():
    each = [outcomes(50 if by else 200, measure, by, within=within) for measure, by, within in TAME]
    held, rough, is_within = np.hstack(each)
    assert is_within.all()
    assert held.mean() >= 0.94 and rough.mean() <= 0.05
    assert min(own[0].mean() for own in each) >= 0.91  # 200 rows are too few to tell 94% from 95%


@pytest.mark.parametrize(
    ("measure", "by", "within"),
    [
        ("sum(value.heavy)", None, 0.6),
        ("mean(value.heavy)", None, 0.6),
        ("share(value.rare=1)", None, 0.8),
        ("sum(value.heavy)", "country", 1.5),
    ],
)
def test_on_heavy_tails_and_rare_records_few_answers_are_wrong_and_unmarked(measure, by, within):
    held, rough, _ = outcomes(15 if by else 60, measure, by, within=within)
    assert (~held & ~rough).mean() <= 0.06


@pytest.mark.parametrize("measure", ["count", "sum(value.amount)"])
@pytest.mark.parametrize("by", ["shop", "id", "user"])
def test_the_top_groups_are_not_wrong_for_having_been_lucky(measure, by):
    held, rough, _ = outcomes(10, measure, by, size=1000, most=1000)
    assert (~held & ~rough).mean() <= 0.06


UNIFORM, PROPORTIONAL = {"type": "uniform", "size": 3000}, {"type": "proportional", "size": 3000, "weight": AMOUNT}
WAYS = {
    "holes": Setup(UNIFORM, seek_density=0.7),
    "--where": Setup(UNIFORM, seek_density=0.1),  # to a seek, a record that fails the filter is one more hole
    "--weight": Setup(PROPORTIONAL),
    "--per": Setup(UNIFORM | {"per": REGION}),
    "--weight --per": Setup(PROPORTIONAL | {"per": REGION}),
}


def outcomes_of_samplers(way, amounts, questions, runs):
    """Like `outcomes`, with the real samplers on 10,000 records. The last row says whether the sample had to grow."""
    amounts, regions, users = (fields()[name][:10_000] for name in (amounts, "country", "rare"))
    sampling = Sampling(WAYS[way], SimpleNamespace(amounts=amounts, regions=regions, users=users))
    found = []

    def ask(seed, measure, by, size):
        manifest, lines, _ = sampling.take(seed, size)
        lines = [line | {"value_encoding": "json"} for line in lines]
        sizes.append(size)
        return answer(manifest, lines, [measure], [parse_path(by)] if by else []), lines

    for seed, (text, by, within) in itertools.product(range(runs), questions):
        sizes = []
        grown = grow(functools.partial(ask, seed, parse_measure(text), by), 50, within, 3000)
        for row in grown.answer.rows:
            own = regions == row.group if by else np.ones(len(amounts), bool)
            true = {
                "count": own.sum(),
                "sum(value.amount)": amounts[own].sum(),
                "mean(value.amount)": amounts[own].mean(),
                "median(value.amount)": np.quantile(amounts[own], 0.5, method="inverted_cdf"),
                "share(value.amount>150)": (amounts[own] > 150).mean(),
                "share(value.user=1)": users[own].mean(),
            }[text]
            if row.exact:  # which says nothing for the margins
                assert row.estimate == pytest.approx(true)
            else:
                assert relative_margin(row) <= within or row in grown.too_wide, "a row stopped by --max must be named"
                found.append((row.low <= true <= row.high, row.rough, relative_margin(row) <= within, len(sizes) > 1))
    return np.array(found).T


@pytest.mark.parametrize("way", WAYS)
def test_on_tame_data_the_margins_hold_however_the_topic_is_sampled(way):
    questions = [
        ("count", REGION, 0.4),
        ("sum(value.amount)", REGION, 0.4),
        ("mean(value.amount)", REGION, 0.12),
        ("median(value.amount)", None, 0.08),
        ("share(value.amount>150)", None, 0.25),
    ]
    held, rough, is_within, has_grown = outcomes_of_samplers(way, "amount", questions, 20)
    assert is_within.mean() > 0.95 and has_grown.mean() > 0.5, "otherwise the goal did not decide when to stop"
    assert held.mean() >= 0.94 and rough.mean() <= 0.05


@pytest.mark.parametrize("way", WAYS)
def test_on_heavy_tails_few_answers_are_wrong_and_unmarked_however_the_topic_is_sampled(way):
    questions = [
        ("count", REGION, 0.8),
        ("sum(value.amount)", REGION, 1.0),
        ("mean(value.amount)", None, 0.6),
        ("share(value.user=1)", None, 1.0),
    ]
    held, rough, *_ = outcomes_of_samplers(way, "heavy", questions, 10)
    assert (~held & ~rough).mean() <= 0.06
