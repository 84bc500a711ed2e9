"""Runs a sampler as the daemon does, over records that are only numbers."""

import numpy as np
from xxhash import xxh3_64_intdigest

from reservoird.samplers.base import Rows, Source
from reservoird.samplers.chance import Chance, field_seed


def run(settings, seed, lengths, *, weights=None, times=None, keys=None):
    """The columns lay the partitions end to end. Returns the sample, and its records' places in those columns."""
    kind, chance = settings.sampler(), Chance(seed, "topic", settings.kind)
    sampler, starts = kind(settings, chance), np.cumsum([0, *lengths])
    columns = {"weights": weights, "times": times, "hashes": None if keys is None else _hashes(keys, seed)}
    for partition, length in enumerate(lengths):
        offsets = np.arange(length)
        own = {name: column[starts[partition] + offsets] for name, column in columns.items() if column is not None}
        if kind.ranked:
            own["ranks"] = chance.ranks(partition, offsets)
        sampler.offer(Rows(partition, offsets, **own))
    states = {Source(partition): sampler.dump(partition) for partition in range(len(lengths))}
    sample = kind.merge(settings, chance, b"", states)
    return sample, starts[sample.partitions] + sample.offsets


def odds(settings, seeds, lengths, **columns):
    """For each record, the share of seeds under which it was kept."""
    kept = np.zeros(sum(lengths))
    for seed in range(seeds):
        kept[run(settings, seed, lengths, **columns)[1]] += 1
    return kept / seeds


def _hashes(keys, seed):
    key = field_seed(seed)
    return np.array([xxh3_64_intdigest(b"%d" % value, key) for value in keys.tolist()], np.uint64)
