"""A disturbed run must equal a calm one, to the last bit."""

import json
import os
import subprocess
import sys
from itertools import permutations

import numpy as np
import pytest

from tests.statistical.pipeline import Pipeline, every_output, messages
from tests.statistical.population import Population, Trial, reloaded, shown
from tests.statistical.variants import GROUP, VARIANTS

POPULATION = Population.generated(300, 3, 700)
LOG = messages(POPULATION)
SEEDS = range(3)


def shuffled_batches(lengths, seed):
    """(partition, start, end) of batches of any size, with the partitions interleaved."""
    random, done = np.random.default_rng(seed), dict.fromkeys(lengths, 0)
    while unfinished := [p for p in lengths if done[p] < lengths[p]]:
        partition = int(random.choice(unfinished))
        start = done[partition]
        done[partition] = min(lengths[partition], start + int(random.choice([1, 2, 7, 40, 150])))
        yield partition, start, done[partition]


def shuffled_rows(trial, seed):
    for partition, start, end in shuffled_batches({p: len(rows) for p, rows in trial.rows.items()}, seed):
        yield trial.rows[partition].take(np.arange(start, end))


def test_batching_and_interleaving_change_nothing(variant):
    for seed in SEEDS:
        trial = Trial(variant.settings(), POPULATION, seed)
        assert shown(trial.merge(trial.states(trial.sampler(fed=shuffled_rows(trial, seed))))) == shown(trial.calm())


def test_records_one_by_one_change_nothing(variant):
    trial = Trial(variant.settings(), POPULATION)
    singly = (rows.take(np.array([n])) for rows in trial.rows.values() for n in range(len(rows)))
    assert shown(trial.merge(trial.states(trial.sampler(fed=singly)))) == shown(trial.calm())


def test_neither_replicas_nor_the_order_of_their_states_change_anything(variant):
    trial = Trial(variant.settings(), POPULATION)
    states = trial.states(*(trial.sampler(fed=[rows]) for rows in trial.rows.values()))
    for order in permutations(states.items()):
        assert shown(trial.merge(dict(order))) == shown(trial.calm())


def test_saving_and_loading_after_every_batch_changes_nothing(variant):
    for seed in SEEDS:
        trial, states = Trial(variant.settings(), POPULATION, seed), {}
        for rows in shuffled_rows(trial, seed):
            sampler = trial.sampler()
            for source, state in states.items():
                sampler.load(source.partition, reloaded(state))
            sampler.offer(rows)
            states = trial.states(sampler)
        assert shown(trial.merge(states)) == shown(trial.calm())


def test_handing_partitions_back_and_forth_changes_nothing(variant):
    for seed in SEEDS:
        trial, random = Trial(variant.settings(), POPULATION, seed), np.random.default_rng(seed)
        replicas, owner = [trial.sampler(), trial.sampler()], dict.fromkeys(trial.rows, 0)
        for rows in shuffled_rows(trial, seed):
            replicas[owner[rows.partition]].offer(rows)
            moving = int(random.choice(list(owner)))
            giver, owner[moving] = replicas[owner[moving]], 1 - owner[moving]
            if state := giver.dump(moving):
                giver.drop(moving)
                assert giver.dump(moving) is None
                replicas[owner[moving]].load(moving, reloaded(state))
        assert shown(trial.merge(trial.states(*replicas))) == shown(trial.calm())


def test_the_seed_matters_to_all_but_a_plain_every_nth(variant):
    outcomes = {repr(shown(Trial(variant.settings(), POPULATION, seed).calm())) for seed in range(5)}
    assert (len(outcomes) == 1) == (str(variant) == "every_nth-plain")


def calm_output(samplers):
    pipeline = Pipeline(samplers, LOG)
    for partition, own in LOG.items():
        pipeline.feed(partition, own)
    return pipeline.output()


@pytest.mark.parametrize("grouping", [{}, {"per": (GROUP,), "max_groups": 3}], ids=["ungrouped", "overflowing"])
def test_the_engine_repeats_itself_across_restarts_and_replays(variant, grouping):
    samplers = {"sample": variant.settings(**grouping)}
    pipeline = Pipeline(samplers, LOG)
    for step, (partition, start, end) in enumerate(shuffled_batches({p: len(own) for p, own in LOG.items()}, 0)):
        pipeline.feed(partition, LOG[partition][max(0, start - 3) : end])
        if step % 3 == 0:
            pipeline.commit()
        if step % 6 == 0:
            pipeline = Pipeline(samplers, LOG, store=pipeline.store)
    assert pipeline.output() == calm_output(samplers)


@pytest.mark.parametrize("grouping", [{}, {"per": (GROUP,), "max_groups": 3}], ids=["ungrouped", "overflowing"])
def test_the_engine_repeats_itself_across_a_hand_over(variant, grouping):
    samplers = {"sample": variant.settings(**grouping)}
    giver = Pipeline(samplers, LOG)
    giver.feed(0, LOG[0][:100]).feed(1, LOG[1]).feed(2, LOG[2][:400]).commit()
    giver.processors["sample"].release(2)
    taker = Pipeline(samplers, [2], store=giver.store)
    giver.feed(0, LOG[0][100:]).commit()
    assert taker.feed(2, LOG[2][400:]).output() == calm_output(samplers)


def test_other_samplers_change_nothing(variant):
    alone = {"sample": variant.settings()}
    assert calm_output({str(other): other.settings() for other in VARIANTS} | alone) == calm_output(alone)


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_the_hash_seed_of_python_changes_nothing(hash_seed, pytestconfig):
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.statistical.pipeline"],
        cwd=pytestconfig.rootpath,
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
    )
    assert json.loads(printed) == every_output()
