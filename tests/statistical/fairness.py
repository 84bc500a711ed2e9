"""The checks that every sampler must pass, and that the broken ones must not."""

import numpy as np

from tests.statistical.evidence import assert_mean, assert_odds
from tests.statistical.population import Population

TRIALS = 1500

# One partition stays under the samplers' size and two go over. Keys span partitions, and one weight is certain.
SMALL = Population.of(
    1,
    5,
    8,
    weights=[3, 1, 2, 25, 1, 4, 2, 6, 1, 3, 5, 2, 1, 4],
    times=np.array([90, 0, 30, 20, 100, 150, 10, 40, 60, 50, 120, 130, 170, 180]) * 1000,
    keys=[0, 0, 1, 2, 3, 3, 0, 1, 4, 5, 2, 6, 7, 8],
)

# An error of one in a count shows most just after the sample fills, and with no merge to dilute it.
JUST_OVER = Population.of(6, weights=[3, 1, 2, 9, 1, 4], times=np.array([90, 0, 30, 20, 100, 150]) * 1000)


def check_odds(experiment, theory):
    least = theory.pairs if theory.pairs_at_least is None else theory.pairs_at_least
    assert_odds(experiment.singles, experiment.trials, np.diag(theory.pairs))
    assert_odds(experiment.pairs, experiment.trials, least, theory.pairs)


def check_totals(experiment, theory, population):
    assert {sample.seen for sample in experiment.samples} == {len(population)}
    assert all(sample.complete for sample in experiment.samples)
    last_partition = population.partitions == population.partitions[-1]
    for x in (np.ones(len(population)), population.weights, population.offsets + 1, last_partition):
        truth = np.sum(theory.counts_as * theory.fade * x)
        assert_mean(experiment.weights @ (theory.fade * x), truth, within=0.15)
    for name, truth in theory.estimates.items():
        assert_mean([sample.estimates[name] for sample in experiment.samples], truth, within=0.1)
