"""`read: auto` beside the better of scan and seek: nearby, from afar, under a quota, and over many small topics."""

import json
import math
import random
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from tests.benchmarks import many_topics
from tests.benchmarks.bench import SCAN, Topic
from tests.benchmarks.measure import progress
from tests.benchmarks.report import Report
from tests.support.cli import COMMAND
from tests.support.kafka import Record
from tests.support.offset_gaps import COMPACT_SOON, compact
from tests.support.quotas import quota
from tests.support.wikipedia_edits import edits

SIZES = (10, 1000, 10_000, 100_000)
SIZES_UNDER_QUOTA = (10, 1000, 2500, 25_000)  # of topics a quarter as long, since a scan takes a second for each MB
READS = ("auto", "scan", "seek")
ROUND_TRIPS = (0, 0.02, 0.08)
BOUND = 1.3
QUOTA = 1_000_000  # bytes a second
_CUT_OFF = 1.2  # a mode that has taken this many times as long as auto cannot be the better one, and is stopped
# Runs under the quota mostly wait. So this many go side by side, and they begin some seconds apart.
_SIDE_BY_SIDE, _START_UP = 12, 1.0


class Run(NamedTuple):
    seconds: float
    positions: list | None  # of the sampled records; None if the run was cut off


def run(bench):
    report, topics = Report(), layouts(bench, bench.records // 5)
    many_small_topics(bench, report)
    for round_trip in ROUND_TRIPS:
        at_distance(bench, report, topics, round_trip)
    under_quota(bench, report, layouts(bench, bench.records // 20))
    return report


def layouts(bench, records):
    return {
        "16 KB batches": bench.edits(records),
        "1 MB lz4 batches": bench.edits(records, batch_bytes=1_000_000, compression="lz4"),
        "compacted to a tenth": _compacted(bench, records),
        "one partition": bench.edits(records, partitions=1),
    }


def many_small_topics(bench, report):
    many = many_topics.load_many(bench, 100)
    results = bench.compare(
        {"scan": many_topics.until_end(bench, many, SCAN), "auto": many_topics.until_end(bench, many)}
    )
    name = f"100 topics of 1,000 records, against a scan of {results['scan'].seconds:.2f} s"
    report.at_most(name, results["auto"].seconds / results["scan"].seconds, 1.5)


def at_distance(bench, report, topics, round_trip, sizes=SIZES):
    with bench.far(round_trip) as far:
        for layout, topic in topics.items():
            for size in sizes:
                runs = _fastest_runs(far if round_trip else bench, topic, size)
                _report(report, f"{1000 * round_trip:.0f} ms, {layout}, {size:,} records", runs)


def _fastest_runs(bench, topic, size):
    """Auto often does the very same work as another mode, so the fastest runs are what can be compared.

    All the modes run again while auto is over its bound, up to `bench.runs` times.
    """
    runs = {read: [] for read in READS}
    for _ in range(bench.runs):
        runs["auto"].append(_sample(bench, topic, size, "auto"))
        for read in READS[1:]:
            runs[read].append(_sample(bench, topic, size, read, limit=lambda: _CUT_OFF * runs["auto"][-1].seconds))
        fastest = {read: min(each, key=lambda run: run.seconds) for read, each in runs.items()}
        if _ratio(fastest) <= BOUND:
            break
    return fastest


def under_quota(bench, report, topics, sizes=SIZES_UNDER_QUOTA):
    """Each process has a client id, and so a quota, of its own."""
    cases = [(layout, size, read) for size in reversed(sizes) for layout in topics for read in READS]
    client_ids = {case: bench.kafka.name(f"quota-{number}") for number, case in enumerate(cases)}
    runs, starting = {}, threading.Lock()

    def sample(case):
        layout, size, read = case

        def limit():
            return _CUT_OFF * auto.seconds if (auto := runs.get((layout, size, "auto"))) else math.inf

        with starting:
            time.sleep(_START_UP)
        runs[case] = _sample(bench, topics[layout], size, read, "-X", f"client.id={client_ids[case]}", limit=limit)
        progress(f"{layout}, {size:,} records, {read}: {runs[case].seconds:.2f} s")

    with (
        quota(bench.kafka.bootstrap, client_ids.values(), "consumer_byte_rate", QUOTA),
        ThreadPoolExecutor(_SIDE_BY_SIDE) as threads,
    ):
        list(threads.map(sample, cases))
    for layout, topic in topics.items():
        for size in sizes:
            name = f"a quota of 1 MB/s, {layout}, {size:,} of {topic.records:,} records"
            _report(report, name, {read: runs[layout, size, read] for read in READS})


def _sample(bench, topic, size, read, *flags, limit=lambda: math.inf):
    """Runs `reservoird sample`, and stops it once it has taken `limit()` seconds."""
    command = [*COMMAND, "sample", topic.name, "-b", bench.kafka.bootstrap, "-n", size, "--seed", 1, "--read", read]
    with tempfile.TemporaryFile(dir=bench.folder) as output:
        began = time.perf_counter()
        process = subprocess.Popen([*map(str, command), *flags], stdout=output, stderr=subprocess.PIPE, text=True)
        while True:
            try:
                errors = process.communicate(timeout=0.05)[1]
                break
            except subprocess.TimeoutExpired:
                if (seconds := time.perf_counter() - began) > limit():
                    process.kill()
                    process.communicate()
                    return Run(seconds, None)
        seconds = time.perf_counter() - began
        assert not process.returncode, f"{command} exited with {process.returncode}:\n{errors}"
        output.seek(0)
        positions = [(record["partition"], record["offset"]) for record in map(json.loads, output)]
    assert len(positions) == size
    return Run(seconds, positions)


def _ratio(runs):
    """If both other modes were cut off, the true ratio is lower."""
    return runs["auto"].seconds / min(runs["scan"].seconds, runs["seek"].seconds)


def _report(report, name, runs):
    assert all(run.positions in (None, runs["auto"].positions) for run in runs.values()), f"{name}: other records"
    times = (f"{read} {'' if run.positions else 'cut off at '}{run.seconds:.2f} s" for read, run in runs.items())
    name = f"{name}: {', '.join(times)}"
    progress(f"{name}: {_ratio(runs):.2f} x")
    report.at_most(name, _ratio(runs), BOUND)


def _compacted(bench, records):
    """Keys at random, so that as in a real changelog the survivors thicken towards the end."""
    kafka, topic = bench.kafka, Topic(f"bench-compacted-{records}", records)
    if topic.name in kafka.topics() and sum(kafka.end_offsets(topic.name)) == records + 8:
        return topic
    progress(f"loading {topic.name}")
    kafka.delete_topics(*{topic.name} & kafka.topics().keys())
    kafka.create_topic(topic.name, 8)
    keyed_random = random.Random(0)
    keyed = (Record(value, b"%d" % keyed_random.randrange(records // 80)) for value in edits(records))
    kafka.produce(topic.name, keyed, properties={"batch.size": 16_384, "linger.ms": 500})
    kafka.configure_topic(topic.name, COMPACT_SOON)
    compact(kafka, topic.name)
    return topic
