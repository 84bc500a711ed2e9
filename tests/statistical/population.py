"""Records as samplers see them, and the few calls that run a sampler over them."""

from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np

from reservoird.decoding.column import Column
from reservoird.samplers.base import Rows, Source
from reservoird.samplers.keyed_random import KeyedRandom, field_seed

EPOCH_MS = 1_700_000_000_000


@dataclass
class Population:
    """Columns in order of (partition, offset). A record's number is its place in them."""

    partitions: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray
    times: np.ndarray
    keys: np.ndarray

    @classmethod
    def of(cls, *sizes, weights=None, times=None, keys=None):
        count = sum(sizes)
        return cls(
            np.repeat(np.arange(len(sizes)), sizes),
            np.concatenate([np.arange(size) for size in sizes]),
            np.ones(count) if weights is None else np.array(weights, float),
            EPOCH_MS + (np.zeros(count) if times is None else np.array(times, float)),
            np.arange(count) if keys is None else np.array(keys),
        )

    @classmethod
    def generated(cls, *sizes):
        """With skewed weights, busy keys, times out of order, and holes in the log."""
        random, count = np.random.default_rng(1), sum(sizes)
        weights, keys = random.lognormal(0, 2, count), random.zipf(1.2, count) % 5000
        population = cls.of(*sizes, weights=weights, times=random.integers(0, 600_000, count), keys=keys)
        population.offsets = np.concatenate([np.cumsum(random.integers(1, 4, size)) for size in sizes])
        return population

    def __len__(self):
        return len(self.offsets)

    @cached_property
    def members(self):
        return {p: np.flatnonzero(self.partitions == p) for p in np.unique(self.partitions).tolist()}

    @cached_property
    def _numbers(self):
        return {at: n for n, at in enumerate(zip(self.partitions.tolist(), self.offsets.tolist(), strict=True))}

    def numbers(self, sample):
        return [self._numbers[at] for at in zip(sample.partitions.tolist(), sample.offsets.tolist(), strict=True)]


class Trial:
    """One seed, one sampler's settings, and one population."""

    def __init__(self, settings, population, seed=0, algorithm=None):
        self.settings, self.population = settings, population
        self.algorithm = algorithm or settings.sampler()
        self.keyed_random = KeyedRandom(seed, "topic", "sampler")
        self.rows = {}
        for partition, own in population.members.items():
            rows = Rows(partition, population.offsets[own])
            if self.algorithm.ranked:
                rows.ranks = self.keyed_random.ranks(partition, rows.offsets)
            if settings.weight_path:
                rows.weights = population.weights[own]
            if settings.time_path:
                rows.times = population.times[own]
            if settings.field_path:
                rows.hashes = Column(population.keys[own].tolist()).hashes(field_seed(seed))
            self.rows[partition] = rows

    def sampler(self, label=b"", fed=()):
        sampler = self.algorithm(self.settings, self.keyed_random, label)
        for rows in fed:
            sampler.offer(rows)
        return sampler

    def states(self, *samplers):
        states = ((Source(p), sampler.dump(p)) for sampler in samplers for p in self.rows)
        return {source: state for source, state in states if state}

    def merge(self, states):
        return self.algorithm.merge(self.settings, self.keyed_random, b"", states)

    def calm(self):
        """One process, and one batch a partition."""
        return self.merge(self.states(self.sampler(fed=self.rows.values())))

    def overflowed(self):
        """The overflow group sees some records, takes in another group's state, and sees the rest."""
        overflow, other = self.sampler(), self.sampler(b"other")
        for partition, rows in self.rows.items():
            own, spilled, later = overflow_split(np.arange(len(rows)))
            if len(own):
                overflow.offer(rows.take(own))
            other.offer(rows.take(spilled))
            overflow.load(partition, other.dump(partition))
            if len(later):
                overflow.offer(rows.take(later))
        return self.merge(self.states(overflow))


def overflow_split(records):
    """(the overflow group's own, the other group's, those that come after the two are joined)"""
    end = len(records) - len(records) // 4
    return records[: end // 3], records[end // 3 : end], records[end:]


def reloaded(state):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(state), type=type(state))


def shown(sample):
    """All that a sample says, in a form that compares."""
    entries = zip(sample.partitions.tolist(), sample.offsets.tolist(), sample.weights.tolist(), strict=True)
    return sorted(entries), sample.seen, sample.estimates, sample.complete, sample.missed_key_records


class Experiment:
    """The samples of many seeds."""

    def __init__(self, settings, population, trials, run=Trial.calm, algorithm=None):
        self.trials = trials
        self.samples = [run(Trial(settings, population, seed, algorithm)) for seed in range(trials)]
        self.weights = np.zeros((trials, len(population)))
        for row, sample in zip(self.weights, self.samples, strict=True):
            np.add.at(row, np.array(population.numbers(sample), int), sample.weights)
        self.held = (self.weights > 0).astype(int)

    @property
    def singles(self):
        return self.held.sum(axis=0)

    @property
    def pairs(self):
        """How often two records were held together. The diagonal has the single records."""
        return self.held.T @ self.held
