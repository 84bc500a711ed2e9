"""`reservoird sample` beside a tuned `kcat | shuf`, over topics of 1, 10 and 100 times a size."""

import subprocess

from tests.benchmarks.baselines import SIZE
from tests.benchmarks.bench import Topic
from tests.benchmarks.measure import measure, progress
from tests.benchmarks.report import Report

KCAT = "`kcat -C -e \\| shuf`, tuned"
OURS, SMALL, HUGE = "reservoird, seek", "reservoird, seek, a tenth of the records", "reservoird, seek, 16-byte records"
TUNING = "-X queued.min.messages=10000000 -X queued.max.messages.kbytes=2000000"  # or kcat idles half of the time


def run(bench):
    topics = {OURS: bench.edits(), SMALL: bench.edits(bench.records // 10), HUGE: _tiny_records(bench)}
    main = topics[OURS]
    pipeline = f"kcat -b {bench.kafka.bootstrap} -C -t {main.name} -e -q {TUNING} | shuf -n {SIZE}"
    bench.warm_up(main)
    bench.compare({name: bench.sample(topic, SIZE) for name, topic in topics.items()}, runs=1)  # the page cache again
    results = bench.compare({name: bench.sample(topic, SIZE) for name, topic in topics.items()}, runs=3 * bench.runs)
    pair = bench.compare(
        {KCAT: lambda: measure(["bash", "-o", "pipefail", "-c", pipeline]), OURS: bench.sample(main, SIZE)}
    )

    report = Report()
    report.add(KCAT, main.records, pair[KCAT])
    for name, measurement in results.items():
        report.add(name, topics[name].records, measurement)
    report.at_least("speed against the tuned `kcat \\| shuf`", pair[KCAT].seconds / pair[OURS].seconds, 20)
    report.at_most("time against a tenth of the records", results[OURS].seconds / results[SMALL].seconds, 1.5)
    report.at_most("time for ten times the records", results[HUGE].seconds / results[OURS].seconds, 1.5)
    return report


def _tiny_records(bench):
    """Loaded by kcat, since Python would take many minutes."""
    topic = Topic(f"bench-tiny-{10 * bench.records}", 10 * bench.records)
    kafka = bench.kafka
    if topic.name in kafka.topics() and sum(kafka.end_offsets(topic.name)) != topic.records:
        kafka.delete_topics(topic.name)
    if topic.name not in kafka.topics():
        progress(f"loading {topic.name}")
        kafka.create_topic(topic.name, 8)
        for partition in range(8):
            produce = (
                f"kcat -b {kafka.bootstrap} -P -t {topic.name} -p {partition} -X batch.size=16384 -X linger.ms=100"
            )
            subprocess.run(
                f"yes '{{\"n\":1234567890}}' | head -n {topic.records // 8} | {produce}", shell=True, check=True
            )
    return topic
