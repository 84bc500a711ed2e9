"""`python -m tests.margins.busy_key`: prints how samples of keys fare when one key is busy and the rest are quiet."""

import argparse
import re

import numpy as np

from reservoird.analysis.sample_design import SampleDesign
from tests.margins import topics
from tests.margins.coverage import Outcomes, Question
from tests.margins.sampling import USER, Sampling, Setup

_COUNT, _SHARE = Question("count", "by user"), Question("share", "by user")
CELLS = {
    "count": (_COUNT, None),
    "count by group": (Question("count", ""), 2),
    "share": (_SHARE, None),
    "mean": (Question("mean", "exponential"), None),
    "sum": (Question("sum", "exponential"), None),
    "median": (Question("median", "exponential"), None),
}
"""The answers that the busy key changes."""


def scores(sampler, topic, runs):
    outcomes = Outcomes(Setup(sampler | {"field": USER}), topic, range(runs), [each for each, _ in CELLS.values()])
    return {name: outcomes.score([cell]) for name, cell in CELLS.items()}


def understated(sampler, topic, runs):
    """The share of samples that lack the busiest key, and whose warning does not allow for a key so busy.

    That warning is for a manifest without `missed_key_records`, as version 0.1 wrote it.
    """
    sampling, counts = Sampling(Setup(sampler | {"field": USER}), topic), np.bincount(topic.users)
    misses = 0
    for seed in range(runs):
        manifest, lines, numbers = sampling.take(seed)
        if counts.argmax() not in topic.users[numbers]:
            (note,) = SampleDesign.of(manifest | {"missed_key_records": None}, lines).notes
            misses += int(re.search(r"up to (\d+)%", note)[1]) < 100 * counts.max() / counts.sum()
    return misses / runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="samples for each row (default: 200)")
    runs = parser.parse_args().runs
    print("wrong and unmarked / rough\nkeys busy", *(f"{name:>14}" for name in CELLS), "warning too low")
    for keys in (200, 1000):
        for share in (0, 0.005, 0.01, 0.02, 0.05, 0.12, 0.4):
            sampler, topic = {"type": "by_key", "size": keys}, topics.one_busy_key(share)
            found = scores(sampler, topic, runs).values()
            figures = (f"{score.wrong_unmarked:7.0%} / {score.rough:4.0%}" for score in found)
            print(f"{keys:4} {share:5.1%}", *figures, f"{understated(sampler, topic, runs):15.1%}", flush=True)


if __name__ == "__main__":
    main()
