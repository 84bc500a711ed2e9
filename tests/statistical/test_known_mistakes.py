"""Inputs that samplers elsewhere have got wrong. Counts past 2^31 and 2^53 are in test_stored_state."""

from collections import Counter

import numpy as np
import pytest

from reservoird.common.units import Period
from reservoird.engine.snapshot import Window
from reservoird.engine.status import Status, TopicStatus
from reservoird.samplers import ByKey, Fraction, TimeDecay, Uniform, Weighted
from reservoird.web.metrics import registry_for
from tests.statistical.evidence import Unfair, assert_mean, assert_odds
from tests.statistical.pipeline import Pipeline, message
from tests.statistical.population import EPOCH_MS, Experiment, Population, Trial
from tests.statistical.variants import GROUP, USER, WEIGHT, Variant

UNIFORM = [Variant("uniform", name) for name in ("rank", "r", "z")]
BY_WEIGHT = [Variant(kind, "plain") for kind in ("weighted", "proportional")]
each_uniform = pytest.mark.parametrize("uniform", UNIFORM, ids=str)
each_by_weight = pytest.mark.parametrize("by_weight", BY_WEIGHT, ids=str)


def output_of(settings, values, seed=0):
    return Pipeline({"sample": settings}, seed=seed).feed(0, [message(*at) for at in enumerate(values)]).output()


@each_uniform
def test_two_of_three_keeps_each_two_thirds_of_the_time(uniform):
    assert_odds(Experiment(uniform.settings(size=2), Population.of(3), 800).singles, 800, 2 / 3)


@pytest.mark.parametrize("count", [0, 3, 5])
@pytest.mark.parametrize("kind", [*UNIFORM, *BY_WEIGHT, Variant("time_decay", "plain")], ids=str)
def test_a_sample_with_room_for_all_is_exactly_those(kind, count):
    sample = Trial(kind.settings(size=5), Population.of(count, weights=np.arange(count) + 1)).calm()
    assert sorted(sample.offsets) == list(range(count))
    assert sample.weights.tolist() == [1] * count


@each_uniform
def test_uneven_partitions_give_every_record_the_same_chance(uniform):
    population = Population.of(0, 1, 17, 82)
    experiment = Experiment(uniform.settings(size=10), population, 800)
    assert_odds(experiment.singles, 800, 0.10)
    assert_mean(experiment.held[:, population.members[3]].sum(axis=1), 8.2, within=0.03)


@each_uniform
def test_two_records_share_a_partition_three_times_in_seven(uniform):
    samples = Experiment(uniform.settings(size=2), Population.of(4, 4), 2500).samples
    together = sum(len(set(sample.partitions)) == 1 for sample in samples)
    assert_odds(together, len(samples), 3 / 7)
    with pytest.raises(Unfair):  # what resampling two records from each partition gives
        assert_odds(together, len(samples), 1 / 3)


@pytest.mark.parametrize("uniform", [*UNIFORM, Variant("uniform", "replace")], ids=str)
def test_groups_choose_independently(uniform):
    settings, values = uniform.settings(size=1, per=(GROUP,)), [{"group": group} for group in "aaabbb"]
    picks = [[record["offset"] % 3 for record in output_of(settings, values, seed).records] for seed in range(300)]
    assert_odds(sum(first == second for first, second in picks), len(picks), 1 / 3)


@pytest.mark.parametrize("scale", [1, 1e9])
def test_tiny_weights_keep_their_ratios(scale):
    population = Population.of(3, weights=np.array([4.096e-5, 3.7e-9, 2.07e-8]) * scale)
    experiment, rounded = Experiment(Weighted(size=2, weight=WEIGHT), population, 1000), np.array([1, 0.15, 0.85])
    assert_odds(experiment.singles, 1000, rounded - 0.005, rounded + 0.005)


@each_by_weight
def test_huge_weights_do_not_overflow(by_weight):
    settings = by_weight.settings(size=1)
    assert_odds(Experiment(settings, Population.of(3, weights=[1e308] * 3), 800).singles, 800, 1 / 3)
    for seed in range(20):
        (record,) = output_of(settings, [{"amount": 1e308}] * 3, seed).records
        assert 1 <= record["weight"] < np.inf


@each_by_weight
@pytest.mark.parametrize("bad", ["0", "NaN", "Infinity", '"NaN"', '"Infinity"', "1e999", "-1", "null", '"x"', "true"])
def test_a_bad_weight_is_counted_and_never_fills_a_spare_place(by_weight, bad):
    output = output_of(by_weight.settings(size=5), [{"amount": 2}, b'{"amount": %b}' % bad.encode(), {"amount": "1.5"}])
    assert [(record["offset"], record["weight"]) for record in output.records] == [(0, 1), (2, 1)]
    assert (output.manifest["seen"], sum(output.manifest["skipped"].values())) == (2, 1)


def test_a_record_outlasts_fourteen_idle_hours():
    """1,120 half-lives: two to that power is more than a float holds."""
    pipeline = Pipeline({"sample": TimeDecay(size=2, half_life=Period(45_000))})
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        assert [record["weight"] for record in pipeline.feed(0, [message(0, {})]).output().records] == [1]
        later = pipeline.feed(0, [message(1, {}, EPOCH_MS + 14 * 3_600_000)]).output()
        assert [(record["offset"], record["weight"]) for record in later.records] == [(0, 1), (1, 1)]
        full = pipeline.feed(0, [message(2, {}, EPOCH_MS + 14 * 3_600_000)]).output()
        assert [(record["offset"], record["weight"]) for record in full.records] == [(1, 1), (2, 1)]


def test_a_fraction_of_sequential_ids_keeps_both_records_of_each():
    population = Population.of(100_000, 100_000, keys=np.tile(np.arange(100_000), 2))
    sample = Trial(Fraction(rate=0.1, field=USER), population).calm()
    records_by_id = Counter(sample.offsets.tolist())
    assert set(records_by_id.values()) == {2}
    assert_odds(len(records_by_id), 100_000, 0.1)
    assert_odds(np.bincount(np.array(list(records_by_id)) % 10), 10_000, 0.1)


def test_the_weights_of_a_capped_fraction_add_up_to_the_records_seen():
    samples = Experiment(Fraction(rate=0.01, size=10), Population.of(1000), 2000).samples
    assert max(len(sample.offsets) for sample in samples) == 10
    assert_mean([sample.weights.sum() for sample in samples], 1000, within=0.05)


def test_busy_keys_do_not_bias_the_duplicate_fraction():
    """As among the editors of a wiki: most come once, and a few robots make a third of the records."""
    lengths = np.repeat([1, 2, 4, 10, 40, 500], [680, 180, 100, 60, 15, 3])
    keys = np.random.default_rng(0).permutation(np.repeat(np.arange(len(lengths)), lengths))
    population, truth = Population.of(len(keys), keys=keys), 1 - 680 / len(keys)
    assert truth == pytest.approx(0.83, abs=0.01)
    samples = Experiment(ByKey(size=100, field=USER, records_per_key=500), population, 300).samples
    assert_mean([sample.estimates["duplicate_fraction"] for sample in samples], truth, within=0.01)
    assert_mean([sample.estimates["distinct_keys"] for sample in samples], len(lengths), within=0.04)
    plain_ratios = [1 - np.mean(lengths[keys[sample.offsets]] == 1) for sample in samples]
    assert np.mean(plain_ratios) < truth - 0.03


def test_groups_past_the_limit_are_bounded_counted_and_reported(variant):
    settings = variant.settings(per=(GROUP,), max_groups=3)
    pipeline = Pipeline({"sample": settings})
    output = pipeline.feed(0, [message(n, {"group": n, "user": n, "amount": 1}) for n in range(1000)]).output()
    *own, other = output.manifest["groups"]
    assert [group["seen"] for group in own] == [1, 1, 1]
    assert (other["group"], other["seen"], output.manifest["seen"]) == ("__other__", 997, 1000)
    assert other["size"] <= settings.most_records()
    (items,) = pipeline.store.data.values()
    assert sum(map(str.isdigit, items)) <= 3 + settings.most_records() + 1
    registry = registry_for(Status(topics={"t": TopicStatus(samplers={"s": pipeline.processors["sample"].status})}))
    assert registry.get_sample_value("reservoird_group_overflow_records", {"topic": "t", "sampler": "s"}) == 997


@each_uniform
def test_each_window_has_its_own_weights(uniform):
    start = EPOCH_MS // 60_000 * 60_000
    pipeline = Pipeline({"sample": uniform.settings(size=2, window=Period(60_000))})
    pipeline.feed(0, [message(n, {}, start + (n if n < 1000 else 60_000)) for n in range(1002)])
    windows = [Window(start, start + 60_000, True), Window(start + 60_000, start + 120_000, True)]
    weights = [[record["weight"] for record in pipeline.output(window=window).records] for window in windows]
    assert weights == [[500, 500], [1, 1]]


def test_a_payload_keeps_its_own_field_named_weight():
    (record,) = output_of(Uniform(size=1), [{"weight": "72 kg"}] * 4).records
    assert (record["value"], record["weight"]) == ({"weight": "72 kg"}, 4)
