"""Every sampler against its theory, and proof that these checks can fail."""

import numpy as np
import pytest

from reservoird.common.arrays import ints
from reservoird.samplers import TYPES
from reservoird.samplers.base import Sample
from reservoird.samplers.reservoir import AlgorithmR
from reservoird.samplers.sequential import owners
from reservoird.samplers.uniform import LowestRanks, Uniform
from reservoird.samplers.weighted import WeightedPool
from tests.statistical import theory
from tests.statistical.evidence import Unfair, assert_mean, assert_odds
from tests.statistical.fairness import JUST_OVER, SMALL, TRIALS, check_odds, check_totals
from tests.statistical.population import Experiment, Population, Trial
from tests.statistical.variants import USER, Variant, discover


@pytest.mark.parametrize("run", [Trial.calm, Trial.overflowed], ids=["calm", "overflow-group"])
def test_odds_pairs_and_totals_match_the_theory(variant, run):
    promised = variant.theory(SMALL, overflowed=run is Trial.overflowed)
    experiment = Experiment(variant.settings(), SMALL, TRIALS, run)
    check_odds(experiment, promised)
    check_totals(experiment, promised, SMALL)


def test_odds_and_pairs_match_the_theory_just_after_the_sample_fills(variant):
    check_odds(Experiment(variant.settings(), JUST_OVER, TRIALS), variant.theory(JUST_OVER))


@pytest.mark.parametrize("name", ["rank", "r", "z", "replace"])
def test_one_record_of_a_long_stream_comes_from_anywhere(name):
    experiment = Experiment(Variant("uniform", name).settings(size=1), Population.of(3000), 600)
    assert_odds(experiment.singles.reshape(5, -1).sum(axis=1), experiment.trials, 1 / 5)


def test_recency_biased_odds_fall_by_the_decay_with_each_record():
    experiment = Experiment(TYPES["recency_biased"](size=5, decay=0.1), Population.of(40), TRIALS)
    assert_odds(experiment.singles, TRIALS, 0.1 * 5 * 0.9 ** np.arange(40)[::-1])


def test_distinct_is_unbiased_at_capacity_and_warns_far_beyond_it():
    population = Population.of(900, 600, keys=np.arange(1500) % 1000)
    samples = Experiment(TYPES["distinct"](field=USER, capacity=1000), population, 100).samples
    assert_mean([sample.estimates["distinct"] for sample in samples], 1000, within=0.01)
    assert not any(sample.warning for sample in samples)
    crowded = Trial(TYPES["distinct"](field=USER, capacity=100), population).calm()
    assert crowded.estimates["saturated"] == 1
    assert "too full" in crowded.warning


def test_a_type_without_a_theory_is_found_and_fails():
    (newcomer,) = discover({"newcomer": Uniform})
    with pytest.raises(AssertionError, match="newcomer has no theory"):
        newcomer.theory(SMALL)


class OffByOne(AlgorithmR):
    """The n-th record draws a place under n - 1."""

    class part_type(AlgorithmR.part_type):
        def replacements(self, rows):
            places = np.exp(-rows.ranks) * (np.arange(len(rows)) + self.seen)
            entering = places < len(self.slots)
            return places[entering].astype(np.int64), rows.offsets[entering]


class BlindMerge(AlgorithmR):
    """Resamples the partitions' reservoirs as if each had seen as much."""

    def _merge(self, states):
        offsets, seen = ints(b"".join(state.offsets for _, state in states)), sum(state.seen for _, state in states)
        chosen = np.argsort(self.keyed_random.uniforms(len(offsets), "blind"))[: self.settings.size]
        weights = np.full(len(chosen), seen / len(chosen))
        return Sample(partitions=owners(states)[chosen], offsets=offsets[chosen], weights=weights, seen=seen)


class Neighbours(LowestRanks):
    """Records enter two by two: right for each record, and wrong for pairs."""

    def score(self, rows):
        return rows.ranks[rows.offsets // 2 * 2], None


class Unweighted(WeightedPool):
    """Chooses rightly, and weighs as a uniform sample would."""

    def weigh(self, extras, threshold, population):
        return np.full(len(extras), population / len(extras))


@pytest.mark.parametrize(("broken", "population"), [(OffByOne, JUST_OVER), (BlindMerge, SMALL)])
def test_the_odds_check_rejects(broken, population):
    variant = Variant("uniform", "r")
    experiment = Experiment(variant.settings(), population, TRIALS, algorithm=broken)
    with pytest.raises(Unfair):
        check_odds(experiment, variant.theory(population))


def test_the_odds_check_rejects_what_only_pairs_reveal():
    settings, population = Uniform(size=4), Population.of(8)
    experiment = Experiment(settings, population, 300, algorithm=Neighbours)
    assert_odds(experiment.singles, experiment.trials, 0.5)
    with pytest.raises(Unfair):
        check_odds(experiment, theory.uniform(settings, population))


def test_the_totals_check_rejects_wrong_weights():
    variant = Variant("weighted", "plain")
    experiment = Experiment(variant.settings(), SMALL, 300, algorithm=Unweighted)
    with pytest.raises(Unfair):
        check_totals(experiment, variant.theory(SMALL), SMALL)
