"""The seek planner against a scan, on logs that are only sets of offsets."""

import numpy as np
import pytest

from reservoird.reading.seek_candidates import SeekCandidates
from reservoird.samplers.base import Rows, Source
from reservoird.samplers.every_nth import EveryNth
from reservoird.samplers.fraction import Fraction
from reservoird.samplers.keyed_random import KeyedRandom
from reservoird.samplers.uniform import Uniform

PRESENT = {0: np.random.default_rng(0).random(3000) < np.linspace(0, 0.6, 3000), 1: np.arange(3000) % 2 == 0}
TRUTH = sum(int(present.sum()) for present in PRESENT.values())


def offer(pool, partition, offsets):
    pool.offer(Rows(partition, offsets, pool.keyed_random.ranks(partition, offsets)))


def scan(pool, span):
    for partition, present in PRESENT.items():
        offer(pool, partition, span.start + np.flatnonzero(present[span.start : span.stop]))


def seek(pool, span):
    candidates, rounds = SeekCandidates(pool, dict.fromkeys(PRESENT, span)), []
    while len((tried := candidates.next_round()).offsets):
        hit = np.array([PRESENT[p][offset] for p, offset in zip(tried.partitions, tried.offsets, strict=True)])
        candidates.tried, candidates.hits = candidates.tried + len(hit), candidates.hits + int(hit.sum())
        rounds.append((tried, hit))
    for partition in PRESENT:
        hits = sorted(o for tried, hit in rounds for o in tried.offsets[hit & (tried.partitions == partition)])
        misses = [rank for tried, hit in rounds for rank in tried.ranks[~hit & (tried.partitions == partition)]]
        offer(pool, partition, np.array(hits, np.int64))
        pool.count_seek_range(partition, span.start, span.stop, len(hits), np.array(misses))


def run(settings, seed, readers):
    keyed_random = KeyedRandom(seed, "t", "s")
    pool = settings.sampler()(settings, keyed_random)
    for reader, span in zip(readers, (range(1001), range(1001, 2990), range(2990, 3000)), strict=True):
        reader(pool, span)
    return pool.merge(settings, keyed_random, b"", {Source(partition): pool.dump(partition) for partition in PRESENT})


@pytest.mark.parametrize("readers", [(seek, seek, seek), (scan, seek, scan)])
@pytest.mark.parametrize(
    "settings", [Uniform(size=3), Fraction(rate=0.005), Fraction(rate=0.5, size=4), EveryNth(n=7, size=3)]
)
def test_the_records_are_a_scans_and_seen_is_unbiased(settings, readers):
    estimates, truths = [], []
    for seed in range(300):
        sought, scanned = run(settings, seed, readers), run(settings, seed, (scan,) * 3)
        assert (sought.offsets.tolist(), sought.partitions.tolist()) == (
            scanned.offsets.tolist(),
            scanned.partitions.tolist(),
        )
        estimates.append(sought.weights.sum() if settings.kind == "every_nth" else sought.seen)
        truths.append(scanned.weights.sum() if settings.kind == "every_nth" else TRUTH)
    assert np.mean(estimates) == pytest.approx(np.mean(truths), abs=4 * np.std(estimates) / 300**0.5)


def test_a_dense_log_of_ten_billion_offsets_takes_one_round_of_size_plus_one():
    settings = Uniform(size=100)
    candidates = SeekCandidates(settings.sampler()(settings, KeyedRandom(0, "t", "s")), {0: range(10**10)})
    candidates.tried = candidates.hits = len(candidates.next_round().offsets)
    assert (candidates.tried, len(candidates.next_round().offsets)) == (101, 0)
