"""`--read auto` beside the better of scan and seek."""

import random

from tests.benchmarks.bench import Topic
from tests.benchmarks.measure import progress
from tests.benchmarks.report import Report
from tests.support.kafka import Record
from tests.support.offset_gaps import COMPACT_SOON, compact
from tests.support.wikipedia_edits import edits

SIZES = (10, 1000, 10_000, 100_000)
READS = ("scan", "seek", "auto")


def run(bench):
    records = bench.records // 5
    topics = {
        "16 KB batches": bench.edits(records),
        "1 MB lz4 batches": bench.edits(records, batch_bytes=1_000_000, compression="lz4"),
        "compacted to a tenth": _compacted(bench, records),
    }
    report = Report()
    for layout, topic in topics.items():
        for size in SIZES:
            # Auto often does the very same work as one of the others, so the fastest runs are what can be compared.
            results = bench.compare({read: bench.sample(topic, size, "--read", read) for read in READS}, pick=min)
            seconds = {read: measurement.seconds for read, measurement in results.items()}
            name = f"{layout}, {size:,} records: scan {seconds['scan']:.2f} s, seek {seconds['seek']:.2f} s"
            report.at_most(name, seconds["auto"] / min(seconds["scan"], seconds["seek"]), 1.3)
    return report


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
