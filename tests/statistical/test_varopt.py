"""`proportional` against Apache DataSketches.

The oracle takes no seed, so these are the suite's only results that vary: each fails once in 1 / ALARM runs at most.
"""

import numpy as np
import pytest
from datasketches import var_opt_sketch

from reservoird.samplers.proportional import Proportional
from tests.statistical.evidence import assert_odds, assert_same_odds
from tests.statistical.fairness import SMALL
from tests.statistical.population import Experiment, Population, Trial
from tests.statistical.variants import WEIGHT


def oracle(weights, size):
    """Adjusted weights, by record."""
    sketch = var_opt_sketch(size)
    for number, weight in enumerate(weights.tolist()):
        sketch.update(number, weight)
    return dict(iter(sketch))


def test_records_and_pairs_are_kept_as_often_as_by_the_oracle():
    population, trials = Population.of(len(SMALL), weights=SMALL.weights), 3000
    held = np.zeros((trials, len(population)), int)
    for row in held:
        row[list(oracle(population.weights, 4))] = 1
    ours = Experiment(Proportional(size=4, weight=WEIGHT), population, trials)
    assert_same_odds(ours.pairs, held.T @ held, trials)


@pytest.mark.parametrize("sizes", [(3000,), (5, 700, 2295)], ids=["one-partition", "merged"])
@pytest.mark.parametrize("size", [1, 10, 200])
def test_adjusted_weights_equal_those_of_the_oracle(sizes, size):
    population = Population.generated(*sizes)
    sample = Trial(Proportional(size=size, weight=WEIGHT), population).calm()
    adjusted = sample.weights * population.weights[population.numbers(sample)]
    assert sorted(adjusted) == pytest.approx(sorted(oracle(population.weights, size).values()), rel=1e-9)
    assert adjusted.sum() == pytest.approx(population.weights.sum(), rel=1e-9)


def test_a_record_with_half_the_weight_is_always_one_of_two():
    experiment = Experiment(Proportional(size=2, weight=WEIGHT), Population.of(5, weights=[1, 1, 1, 1, 4]), 500)
    assert_odds(experiment.singles, experiment.trials, [0.25, 0.25, 0.25, 0.25, 1])
