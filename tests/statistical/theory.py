"""What each sampler promises on a small population, worked out exactly and without the samplers' code.

A theory takes (settings, population, overflowed). Only `recency_biased` cares whether groups were joined on the way.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import optimize, stats

from tests.statistical.population import overflow_split


@dataclass
class Theory:
    pairs: np.ndarray  # the chance of holding two records together; the diagonal has the single records
    pairs_at_least: np.ndarray | None = None  # if given, `pairs` is an upper bound
    fade: np.ndarray | float = 1.0  # sum(weight * fade * x) over the sample ...
    counts_as: np.ndarray | float = 1.0  # ... estimates sum(counts_as * fade * x) over the population
    estimates: dict = field(default_factory=dict)


def _alike(count, single, pair):
    return np.where(np.eye(count, dtype=bool), single, pair)


def _subsets(count, size):
    size = min(size, count)
    return _alike(count, size / count, size * (size - 1) / max(1, count * (count - 1)))


def _pairs(odds_of_sets, count):
    pairs = np.zeros((count, count))
    for members, odds in odds_of_sets.items():
        pairs[np.ix_(list(members), list(members))] += odds
    return pairs


def uniform(settings, population, overflowed=False):
    count, size = len(population), settings.size
    if not settings.replace:
        return Theory(_subsets(count, size))
    miss_one, miss_two = (1 - 1 / count) ** size, (1 - 2 / count) ** size
    return Theory(_alike(count, 1 - miss_one, 1 - 2 * miss_one + miss_two))


def _successive_draws(weights, size):
    sets = {frozenset(): 1.0}
    for _ in range(size):
        before, sets = sets, Counter()
        for drawn, odds in before.items():
            rest = {n: weight for n, weight in enumerate(weights) if n not in drawn}
            total = sum(rest.values())
            for n, weight in rest.items():
                sets[drawn | {n}] += odds * weight / total
    return _pairs(sets, len(weights))


def weighted(settings, population, overflowed=False):
    return Theory(_successive_draws(population.weights, settings.size))


def time_decay(settings, population, overflowed=False):
    fade = 0.5 ** ((population.times.max() - population.times) / settings.half_life.ms)
    return Theory(_successive_draws(fade, settings.size), fade=fade)


def proportional(settings, population, overflowed=False):
    """VarOpt fixes the single odds, and promises that no two records are positively correlated."""
    weights = population.weights
    t = optimize.brentq(lambda t: np.minimum(1, weights / t).sum() - settings.size, weights.min(), weights.sum())
    single = np.minimum(1, weights / t)
    most, least = np.outer(single, single), np.maximum(0, np.add.outer(single, single) - 1)
    return Theory(_alike(len(single), single, most), pairs_at_least=_alike(len(single), single, least))


def recency_biased(settings, population, overflowed=False):
    size, admission, empty = settings.size, settings.decay * settings.size, {frozenset(): 1.0}

    def processor(sets, records):
        for n in records.tolist():
            before, sets = sets, Counter()
            for held, odds in before.items():
                sets[held] += odds * (1 - admission)
                for leaving in held:
                    sets[held - {leaving} | {n}] += odds * admission / size
                if len(held) < size:
                    sets[held | {n}] += odds * admission * (1 - len(held) / size)
        return sets

    def union(left, right):
        return {a | b: p * q for a, p in left.items() for b, q in right.items()}

    def thin(sets):
        thinned = Counter()
        for held, odds in sets.items():
            kept = min(size, len(held))
            for some in combinations(held, kept):
                thinned[frozenset(some)] += odds / math.comb(len(held), kept)
        return thinned

    parts, ages = [], np.zeros(len(population))
    for records in population.members.values():
        own, spilled, later = overflow_split(records) if overflowed else (records[:0], records[:0], records)
        parts.append(processor(thin(union(processor(empty, own), processor(empty, spilled))), later))
        for run, after in ((own, len(later)), (spilled, len(later)), (later, 0)):
            ages[run] = np.arange(len(run))[::-1] + after
    return Theory(_pairs(thin(reduce(union, parts)), len(population)), fade=(1 - settings.decay) ** ages)


def fraction(settings, population, overflowed=False):
    """Values pass the rate independently. In random order, they then enter until one does not fit under the cap."""
    values = population.keys if settings.field else np.arange(len(population))
    _, value_of, lengths = np.unique(values, return_inverse=True, return_counts=True)
    count, lengths, sets = len(lengths), lengths.tolist(), {}
    if settings.size >= len(population):
        return Theory(_alike(count, settings.rate, settings.rate**2)[np.ix_(value_of, value_of)])
    for taken in range(min(count, settings.size) + 1):
        exactly, more = stats.binom.pmf(taken, count, settings.rate), stats.binom.sf(taken, count, settings.rate)
        for first in combinations(range(count), taken):
            room = settings.size - sum(lengths[value] for value in first)
            if room >= 0:
                too_long = sum(lengths[value] > room for value in range(count) if value not in first)
                sets[first] = (exactly + more * too_long / (count - taken)) / math.comb(count, taken)
    return Theory(_pairs(sets, count)[np.ix_(value_of, value_of)])


def every_nth(settings, population, overflowed=False):
    """It speaks for the multiples alone, each counted n times."""
    multiples = population.offsets % settings.n == 0
    pairs = np.zeros((len(population),) * 2)
    pairs[np.ix_(multiples, multiples)] = _subsets(int(multiples.sum()), settings.size)
    return Theory(pairs, counts_as=settings.n * multiples)


def by_key(settings, population, overflowed=False):
    _, key_of, lengths = np.unique(population.keys, return_inverse=True, return_counts=True)
    kept = np.minimum(1, settings.records_per_key / lengths)[key_of]
    within = np.outer(kept, kept)
    for key, length in enumerate(lengths):
        within[np.ix_(key_of == key, key_of == key)] = _subsets(length, settings.records_per_key)
    keys = _subsets(len(lengths), settings.size)[np.ix_(key_of, key_of)]
    return Theory(keys * within, estimates={"distinct_keys": len(lengths)})


def distinct(settings, population, overflowed=False):
    pairs = np.zeros((len(population),) * 2)
    return Theory(pairs, counts_as=0.0, estimates={"distinct": len(set(population.keys.tolist()))})
