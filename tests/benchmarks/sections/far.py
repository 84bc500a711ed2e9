"""`reservoird sample` from afar: how many round trips it waits for, and the bytes of its worst run."""

from dataclasses import replace

from tests.benchmarks.baselines import SIZE
from tests.benchmarks.measure import progress
from tests.benchmarks.report import Report
from tests.support.kafka import Kafka
from tests.support.metadata_proxy import MetadataProxy

READS = ("auto", "seek")


def run(bench):
    main, single = bench.edits(), bench.edits(bench.records // 5, partitions=1)
    report = Report()
    for topic, layout, round_trip, most in ((main, "8 partitions", 0.080, 60), (single, "1 partition", 0.020, 150)):
        bench.sample(topic, SIZE, "--read", "seek")()  # the page cache
        for read in READS:
            name = f"{layout}, {1000 * round_trip:.0f} ms away, read {read}"
            trips, measurement = bench.round_trips(_sample_on(topic, read), round_trip)
            report.add(name, topic.records, measurement)
            report.at_most(name, trips, most, "round trips")
    _add_bytes(bench, main, report)
    return report


def _sample_on(topic, read):
    return lambda bench: bench.sample(topic, SIZE, "--read", read)


def _add_bytes(bench, topic, report):
    """The bytes depend on timing, so it takes many runs to find the worst."""
    whole = _bytes_received(bench, 0, lambda far: far.baseline("bare", topic))
    for round_trip in (0, 0.080):
        reads = READS * (2 * bench.runs)
        runs = [_bytes_received(bench, round_trip, _sample_on(topic, read)) for read in reads]
        name = f"share of the topic's bytes, {1000 * round_trip:.0f} ms away, worst of {len(runs)} runs"
        report.at_most(name, 100 * max(runs) / whole, 1.5, "%")


def _bytes_received(bench, round_trip, case_on):
    with MetadataProxy(bench.kafka.bootstrap, round_trip=round_trip) as proxy:
        case_on(replace(bench, kafka=Kafka(proxy.bootstrap)))()
    progress(f"received {proxy.reply_bytes / 1e6:,.1f} MB")
    return proxy.reply_bytes
