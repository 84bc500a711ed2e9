"""The estimator on snapshots of the real engine. Whether its margins hold is tested in tests/statistical."""

import json
import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import beta

from reservoird.analysis import estimator
from reservoird.analysis.sample_design import SampleDesign, Selection
from reservoird.outputs import jsonl
from tests.margins import topics
from tests.margins.sampling import SETUPS, Sampling
from tests.support.engine import EVERY_TYPE, MIDNIGHT, Engine, manifest_of, message, messages

RANDOM = np.random.default_rng(0)
ORDERS = [
    {"user": f"u{RANDOM.integers(400)}", "country": f"c{min(3, n % 7)}", "amount": int(RANDOM.integers(20, 100))}
    for n in range(2000)
] + [{"user": "u0", "country": "tiny", "amount": 50}] * 3
ALL = Selection()
COUNTRY, USER = Selection(equal=["value.country"]), Selection(equal=["value.user"])


class Sampled:
    def __init__(self, sampler, values=ORDERS):
        engine = Engine(sampler)
        if values:
            engine.feed(messages(values))
        snapshot = engine.snapshot()
        self.manifest = manifest_of(snapshot)
        self.lines = [json.loads(line) for line in jsonl.lines(engine.spec, snapshot.entries)]
        self.design = SampleDesign.of(self.manifest, self.lines)
        self.every = np.ones(len(self.lines), bool)

    def __getitem__(self, name):
        return np.array([line["value"][name] for line in self.lines])


def uniform(size, seen):
    manifest = {"type": "uniform", "settings": {}, "seen": seen, "size": size, "seen_exact": True}
    return SampleDesign.of(manifest, [{"weight": seen / size} for _ in range(size)])


def every_measure(design, values):
    every = np.ones(len(values), bool)
    return [
        estimator.count(design, values > 50, Selection(tested=["value.x"])),
        estimator.share(design, values > 50, every, ALL),
        estimator.total(design, values, every, ALL),
        estimator.mean(design, values, every, ALL),
        estimator.ratio(design, values, values[::-1], ALL),
        estimator.ratio(design, values * (values > 50), values, ALL),
        estimator.percentile(design, values, every, 0.5, ALL),
    ]


@pytest.mark.parametrize("name", ["uniform", "r", "weighted", "proportional", "by_key"])
def test_a_sample_of_everything_is_exact(name):
    sampler = EVERY_TYPE[name] | {"size": 3000} | ({"records_per_key": 100} if name == "by_key" else {})
    sampled = Sampled(sampler)
    amounts = sampled["amount"].astype(float)
    found = every_measure(sampled.design, amounts)
    assert all(each.is_exact and each.low == each.high and not each.rough for each in found)
    assert (found[2].estimate, found[-1].estimate) == (amounts.sum(), np.median(amounts))


@pytest.mark.parametrize("name", ["uniform", "replace", "weighted", "proportional", "by_key", "fraction_by_field"])
def test_the_counts_of_the_whole_and_of_each_group_are_known(name):
    sampled = Sampled(EVERY_TYPE[name] | {"size": 40, "per": "value.country"})
    assert estimator.count(sampled.design, sampled.every, ALL)[:3] == (len(ORDERS),) * 3
    own = sampled["country"] == "c3"
    truth = sum(order["country"] == "c3" for order in ORDERS)
    assert estimator.count(sampled.design, own, COUNTRY)[:3] == (truth,) * 3
    share = estimator.share(sampled.design, own, sampled.every, ALL, COUNTRY)
    assert share.is_exact and share.estimate == truth / len(ORDERS)


def test_a_condition_that_every_sampled_record_meets_is_not_exact():
    sampled = Sampled({"type": "uniform", "size": 20, "per": "value.country"})
    found = estimator.count(sampled.design, sampled["country"] == "c3", COUNTRY._replace(tested=["value.amount"]))
    assert found.low < 0.9 * found.estimate and found.high == pytest.approx(found.estimate)


def test_a_group_that_was_kept_whole_is_exact_though_others_are_not():
    sampled = Sampled({"type": "uniform", "size": 20, "per": "value.country"})
    amounts = sampled["amount"].astype(float)
    assert estimator.total(sampled.design, amounts, sampled["country"] == "tiny", COUNTRY)[:3] == (150, 150, 150)
    assert not estimator.total(sampled.design, amounts, sampled["country"] == "c0", COUNTRY).is_exact


def test_a_group_in_the_overflow_has_a_margin():
    sampled = Sampled({"type": "uniform", "size": 50, "per": "value.country", "max_groups": 1})
    country = next(line["value"]["country"] for line in sampled.lines if line["group"] == "__other__")
    found = estimator.count(sampled.design, sampled["country"] == country, COUNTRY)
    assert found.low < sum(order["country"] == country for order in ORDERS) < found.high


def test_a_proportional_sample_knows_its_own_total_but_not_a_part_of_it():
    sampled = Sampled({"type": "proportional", "size": 100, "weight": "value.amount"})
    amounts = sampled["amount"].astype(float)
    found = estimator.total(sampled.design, amounts, sampled.every, ALL, "value.amount")
    assert found.is_exact and found.estimate == pytest.approx(sum(order["amount"] for order in ORDERS))
    none = estimator.total(sampled.design, amounts, ~sampled.every, COUNTRY, "value.amount")
    assert (none.estimate, none.low) == (0, 0) and 3 < none.high / (found.estimate / 100) < 5


@pytest.mark.parametrize("sampler", [{"type": "by_key", "size": 30, "records_per_key": 2}, EVERY_TYPE["fraction"]])
def test_a_sampled_key_stands_only_for_itself(sampler):
    sampled = Sampled(sampler | {"field": "value.user", "size": 200})
    user = sampled["user"][0]
    own, truth = sampled["user"] == user, Counter(order["user"] for order in ORDERS)[user]
    assert estimator.count(sampled.design, own, USER)[:3] == (truth,) * 3
    assert estimator.share(sampled.design, own, sampled.every, ALL, USER).estimate == truth / len(ORDERS)
    assert estimator.share(sampled.design, own, sampled.every, ALL, Selection(["value.email"])).rough


def test_lines_that_do_not_show_their_key_give_rough_margins_and_a_note():
    sampled = Sampled({"type": "by_key", "size": 100, "field": "value.user"})
    design = SampleDesign.of(sampled.manifest, [line | {"value": None} for line in sampled.lines])
    assert "value.user, cannot be read" in design.notes[0]
    assert all(each.rough for each in every_measure(design, sampled["amount"].astype(float)))


def test_a_busy_key_that_was_not_chosen_shows_in_seen():
    sampler = {"type": "by_key", "size": 100, "field": "value.user"}
    for busy, why in (([], None), ([{"user": "bot", "country": "c0", "amount": 1}] * 1500, "busy_keys")):
        sampled = Sampled(sampler, ORDERS + busy)
        assert "bot" not in sampled["user"]
        assert estimator.share(sampled.design, sampled["country"] == "c0", sampled.every, ALL).why_rough == why


@pytest.mark.parametrize(
    ("missed", "said", "is_rough"),
    [
        (0, "", False),
        (150, "a busy key with about 150 records was missed", True),
        (None, "one busy key with up to", False),
    ],
)
def test_what_the_sampler_knows_of_a_missed_key_is_passed_on(missed, said, is_rough):
    manifest = {"type": "fraction", "settings": {"field": "key", "rate": 0.1}, "seen": 3000, "seen_exact": True}
    lines = [{"weight": 10.0, "key": str(key)} for key in range(300)]
    design = SampleDesign.of(manifest | {"missed_key_records": missed}, lines)
    assert [said in note for note in design.notes] == [True] * bool(said)
    assert estimator.share(design, np.arange(300) < 100, np.ones(300, bool), ALL).rough == is_rough


def test_one_giant_among_the_chosen_keys_is_marked():
    manifest = {"type": "fraction", "settings": {"field": "key", "rate": 0.5}, "seen": 3000, "seen_exact": True}
    lines = [{"weight": 2.0, "key": key} for key in [*map(str, range(1000)), *["bot"] * 1000]]
    found = estimator.share(SampleDesign.of(manifest, lines), np.arange(2000) >= 500, np.ones(2000, bool), ALL)
    assert found.why_rough == "busy_keys"


def test_a_sum_of_mostly_zeros_needs_enough_other_values():
    for others, why in ((10, "few_records"), (20, None)):
        values = np.concatenate((np.zeros(40 - others), np.linspace(1, 9, others)))
        assert estimator.total(uniform(40, 4000), values, np.ones(40, bool), ALL).why_rough == why


def test_a_large_group_that_looks_harmless_does_not_outvote_the_heavy_tails_of_the_others():
    def mean(values):
        return estimator.mean(uniform(len(values), 100_000), values, np.ones(len(values), bool), ALL)

    harmless, heavy = mean(np.resize([18.0, 18.0, 36.0], 600)), mean(np.linspace(0.01, 1, 100) ** -1.0)
    assert not estimator.judge_together([harmless, harmless])[0].rough
    assert estimator.judge_together([harmless, heavy])[0].why_rough == "heavy_tail"


@pytest.mark.parametrize(
    ("name", "has_totals"), [("every_nth", True), ("time_decay", False), ("recency_biased", False)]
)
def test_samples_that_are_not_random_or_favour_the_recent_past_have_no_margins(name, has_totals):
    sampled = Sampled(EVERY_TYPE[name])
    found = every_measure(sampled.design, sampled["amount"].astype(float))
    assert {(each.low, each.high) for each in found} == {(None, None)}
    assert [each.estimate is not None for each in found[:4]] == [has_totals, True, has_totals, True]


def test_each_window_is_a_sample_of_its_own():
    engine = Engine({"type": "uniform", "size": 20, "window": "1m"})
    engine.feed([message(n, {}, MIDNIGHT + 400 * n) for n in range(200)])
    counts = []
    for snapshot in engine.snapshots():
        design = SampleDesign.of(snapshot.manifest, [{"weight": entry.weight} for entry in snapshot.entries])
        counts.append(estimator.count(design, np.ones(20, bool), ALL)[:3])
    assert counts == [(150,) * 3, (50,) * 3]


def test_a_manifest_without_tried_gives_the_same_margin_from_its_offsets():
    manifest, lines, _ = Sampling(SETUPS["uniform, seek"], topics.tame(count=6000)).take(0)
    assert manifest["seen"] == round(15_000 * 1000 / manifest["tried"])
    released = SampleDesign.of({name: value for name, value in manifest.items() if name != "tried"}, lines)
    found = estimator.count(SampleDesign.of(manifest, lines), np.ones(1000, bool), ALL)
    assert found.low < 6000 < found.high < 1.15 * found.low
    assert estimator.count(released, np.ones(1000, bool), ALL) == found
    assert "how many offsets seek tried" in released.notes[0]


def test_lines_without_a_manifest_go_by_their_weights():
    design = SampleDesign.of(None, [{"weight": 50}] * 400)
    found = estimator.count(design, np.ones(400, bool), ALL)
    assert found.estimate == 20_000 and 17_500 < found.low < 18_200 and "Without a manifest" in design.notes[0]


@pytest.mark.parametrize("weight", [0, -1.0, None, "heavy", math.inf, math.nan, 10**400, [1]])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(ValueError, match='"weight" of record line 2'):
        SampleDesign.of(None, [{"weight": 2.0}, {"weight": weight}])


def test_a_random_part_of_a_sample_has_the_margins_of_a_smaller_one():
    sampled = Sampled({"type": "uniform", "size": 3000})
    thinned = SampleDesign.of(sampled.manifest, sampled.lines[:200], thinned=0.1)
    amounts = sampled["amount"][:200].astype(float)
    for part, small in zip(*(every_measure(each, amounts) for each in (thinned, uniform(200, 2003))), strict=True):
        assert part[:3] == pytest.approx(small[:3]) and not part.is_exact


@pytest.mark.parametrize("matches", [0, 3, 20, 500, 1000])
def test_a_share_has_nearly_the_exact_binomial_margin(matches):
    found = estimator.share(uniform(1000, 10**9), np.arange(1000) < matches, np.ones(1000, bool))
    low = beta.ppf(0.0192, matches, 1001 - matches) if matches else 0
    high = beta.ppf(0.9808, matches + 1, 1000 - matches) if matches < 1000 else 1
    assert (found.low, found.high, found.rough) == (pytest.approx(low, rel=0.06), pytest.approx(high, rel=0.01), False)


def test_candidates_lower_only_the_low_end():
    plain, picked = (estimator.count(uniform(1000, 10**6), np.arange(1000) < 5, None, many) for many in (1, 1e6))
    assert 5 <= picked.low < plain.low / 5 and picked.high == plain.high


@pytest.mark.parametrize("size", [1, 2, 3, 40])
@pytest.mark.parametrize("extreme", [0.0, 7.0, -7.0, 5e-324, 1e200, 1.7e308, -1.7e308, math.inf, math.nan])
@pytest.mark.filterwarnings("error")
def test_extreme_values_give_finite_numbers_or_none(size, extreme):
    for values in (np.full(size, extreme), np.append(np.arange(size - 1.0), extreme)):
        with np.errstate(all="ignore"):
            found = every_measure(uniform(size, 1000), values)
        for each in found:
            json.dumps(each[:5], allow_nan=False)
            assert not each.is_exact
            assert each.low is None or each.low <= each.estimate <= each.high


@pytest.mark.parametrize("name", EVERY_TYPE)
@pytest.mark.parametrize("per", [{}, {"per": "value.country"}])
def test_an_empty_sample_has_no_means(name, per):
    found = every_measure(Sampled(EVERY_TYPE[name] | per, []).design, np.empty(0))
    assert {each.estimate for each in found} <= {0, None} and found[3].estimate is None


def test_a_margin_scales_with_the_values():
    values, every = RANDOM.exponential(1, 200), np.ones(200, bool)
    small, large = (estimator.mean(uniform(200, 9000), values * scale, every) for scale in (1, 1e300))
    assert np.array(large[:3]) / 1e300 == pytest.approx(small[:3])


def test_the_causes_of_rough():
    design, every = uniform(1000, 10**6), np.ones(1000, bool)
    values = np.random.default_rng(1).pareto(1.2, 1000)
    assert estimator.total(design, values, every).why_rough == "heavy_tail"
    assert estimator.total(design, np.zeros(1000), every).why_rough == "few_records"
    assert estimator.mean(design, np.arange(1000.0), np.arange(1000) < 5).why_rough == "few_records"
    assert estimator.percentile(design, values, every, 0.999).why_rough == "beyond_sample"
    assert estimator.percentile(design, values, every, 0.99).why_rough is None
    assert estimator.mean(design, np.full(1000, 0.1), every)[::4] == (0.1, False)
