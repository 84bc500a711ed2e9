"""A uniform sample of 1,000 by scan: its speed and memory, the cost of idling, and the time to come back."""

import time
from contextlib import closing

from reservoird.config.model import Limits
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.fetch_sizing import ANY_BATCH, FetchSizer
from reservoird.kafka.consume.scan_consumer import Cursor, ScanConsumer
from tests.benchmarks.baselines import SIZE
from tests.benchmarks.bench import SCAN
from tests.benchmarks.measure import progress, share_of_a_core
from tests.benchmarks.report import Report
from tests.support.cli import Daemon

SAMPLERS = {"all": {"type": "uniform", "size": SIZE}}
IDLE_SECONDS = 20  # two checkpoint intervals

BARE = "bare `consume()` loop"
TUNED = "tuned `poll()` loop, Algorithm R"
OURS = "reservoird, scan"
OURS_SMALL = "reservoird, scan, a tenth of the records"


def run(bench):
    topic, small = bench.edits(), bench.edits(bench.records // 10)
    bench.warm_up(topic)
    cases = {
        BARE: bench.baseline("bare", topic, _our_fetch_settings(bench, topic)),
        TUNED: bench.baseline("poll-tuned", topic),
        OURS: bench.until_end(topic, SAMPLERS, SCAN),
        OURS_SMALL: bench.until_end(small, SAMPLERS, SCAN),
    }
    results = bench.compare(cases)

    report = Report()
    for name, measurement in results.items():
        report.add(name, (small if name == OURS_SMALL else topic).records, measurement)
    ours = results[OURS]
    report.at_least("speed against the bare loop", results[BARE].seconds / ours.seconds, 0.7)
    report.at_least("speed against the tuned `poll()` loop", results[TUNED].seconds / ours.seconds, 2.5)
    report.at_most("peak memory", ours.peak_mb, 200, "MB")
    report.at_most("peak memory against a tenth of the records", ours.peak_mb / results[OURS_SMALL].peak_mb, 1.2)
    idle_share, restart_seconds = _idle_then_crash(bench, small)
    report.at_most("CPU when idle", 100 * idle_share, 2, "% of a core")
    report.at_most("reading again after SIGKILL", restart_seconds, 5, "s")
    return report


def _our_fetch_settings(bench, topic):
    """Those that a scan settles on for this topic, so that the bare loop fetches as well as we do."""
    limits = Limits()
    sizer = FetchSizer(limits.read_buffer.count, limits.compression_ratio)
    with closing(ScanConsumer(Connection(bench.kafka.properties), sizer)) as consumer:
        consumer.assign({(topic.name, 0): Cursor(0)})
        while not sizer.wants_change:
            consumer.read(0.01)
    return ANY_BATCH | sizer.limits()


def _idle_then_crash(bench, backlog):
    """The share of a core that a daemon takes once caught up, and the seconds that the next takes to read a record."""
    live = bench.kafka.create_topic()
    topics = [{"name": name, "samplers": SAMPLERS, **SCAN} for name in (backlog.name, live)]
    config = bench.config(backlog, SAMPLERS, topics=topics)
    try:
        with Daemon(config) as daemon:
            daemon.wait_for_metric("offsets_covered_total", backlog.records)
            progress(f"idling for {IDLE_SECONDS} s")
            share = share_of_a_core(daemon.process.pid, IDLE_SECONDS)
        bench.kafka.produce(live, [b"{}"])
        started = time.perf_counter()
        with Daemon(config) as daemon:
            daemon.wait_for_metric("messages_consumed_total", 1, topic=live)
            return share, time.perf_counter() - started
    finally:
        bench.kafka.delete_topics(live)
