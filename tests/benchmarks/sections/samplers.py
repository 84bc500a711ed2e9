"""Every sampler type by scan, beside the loop that people write for a weighted sample."""

import math

import numpy as np

from reservoird.samplers import keyed_random
from reservoird.samplers.base import Rows
from reservoird.samplers.uniform import Uniform
from tests.benchmarks.baselines import SIZE
from tests.benchmarks.bench import SCAN
from tests.benchmarks.report import Report

WEIGHTED = {"type": "weighted", "size": SIZE, "weight": "value.added"}
UNIFORM = {"type": "uniform", "size": SIZE}

LOOP = "tuned `poll()` loop, `json.loads`, weighted heap"
ONE, TEN, GROUPS = "`weighted`", "ten `weighted`", "`uniform`, `per` over 51 groups"
OTHERS = {
    "`uniform`": UNIFORM,
    "`uniform`, `algorithm: r`": UNIFORM | {"algorithm": "r"},
    "`uniform`, `algorithm: z`": UNIFORM | {"algorithm": "z"},
    "`uniform`, `replace`": UNIFORM | {"replace": True},
    "`uniform`, `where`": UNIFORM | {"where": {"value.namespace": "Talk"}},
    "`uniform`, `window: 1h`, ISO 8601 `time`": UNIFORM | {"window": "1h", "time": "value.time"},
    "`proportional`": WEIGHTED | {"type": "proportional"},
    "`time_decay`": {"type": "time_decay", "size": SIZE, "half_life": "1h"},
    "`recency_biased`": {"type": "recency_biased", "size": SIZE, "decay": 1e-5},
    "`by_key`, 100 keys": {"type": "by_key", "size": 100, "field": "value.user"},
    "`fraction`, 0.1%": {"type": "fraction", "rate": 0.001},
    "`every_nth`, 1,000": {"type": "every_nth", "n": 1000},
    "`distinct`": {"type": "distinct", "field": "value.page"},
}


def run(bench):
    topic, small = bench.edits(), bench.edits(bench.records // 10)
    bench.warm_up(topic)
    cases = {
        LOOP: bench.baseline("json-weighted", topic),
        ONE: bench.until_end(topic, {"one": WEIGHTED}, SCAN),
        TEN: bench.until_end(topic, {f"w{n}": WEIGHTED for n in range(10)}, SCAN),
        GROUPS: bench.until_end(topic, {"one": UNIFORM | {"size": 20, "per": "value.channel"}}, SCAN),
    }
    results = bench.compare(cases)
    others = bench.compare({name: bench.until_end(small, {"one": s}, SCAN) for name, s in OTHERS.items()}, runs=1)

    report = Report()
    for records, measured in ((topic.records, results), (small.records, others)):
        for name, measurement in measured.items():
            report.add(name, records, measurement)
    seconds = {name: measurement.seconds for name, measurement in results.items()}
    report.at_least("speed of `weighted` against the `json.loads` loop", seconds[LOOP] / seconds[ONE], 4)
    report.at_most("time of ten `weighted` against one", seconds[TEN] / seconds[ONE], 2)
    report.at_least("speed of `per` against the `json.loads` loop", seconds[LOOP] / seconds[GROUPS], 3)
    for records in (10**5, 10**7, 10**9):
        # A slot, a candidate skip and a test for each record that enters; the search phase needs no test.
        share = _draws_of_z(records) / (SIZE * math.log(records / SIZE))
        report.at_most(f"draws of Algorithm Z over {records:,} records, against size x ln(n / size)", share, 3.2)
    return report


def _draws_of_z(records):
    count, draw = 0, keyed_random.Draws.uniform

    def counting(self):
        nonlocal count
        count += 1
        return draw(self)

    settings = Uniform(size=SIZE, algorithm="z")
    sampler, offsets = settings.sampler()(settings, keyed_random.KeyedRandom(0, "bench", "z")), np.arange(100_000)
    keyed_random.Draws.uniform = counting
    try:
        for first in range(0, records, len(offsets)):
            sampler.offer(Rows(0, offsets + first))
    finally:
        keyed_random.Draws.uniform = draw
    return count
