"""`reservoird sample` beside `kcat | shuf`, over topics of 1, 10 and 100 times a size, and with a round trip."""

import subprocess
from dataclasses import replace
from pathlib import Path

from tests.benchmarks.baselines import SIZE
from tests.benchmarks.bench import Topic
from tests.benchmarks.measure import measure, progress
from tests.benchmarks.report import Report
from tests.support.cluster import FULL_SPEED, Cluster, Listener
from tests.support.kafka import Kafka
from tests.support.tcp_proxy import delaying_proxy

KCAT = "`kcat -C -e \\| shuf`"
OURS, SMALL, HUGE = "reservoird, seek", "reservoird, seek, a tenth of the records", "reservoird, seek, 16-byte records"
ROUND_TRIP = 0.010


def run(bench):
    topics = {OURS: bench.edits(), SMALL: bench.edits(bench.records // 10), HUGE: _tiny_records(bench)}
    main = topics[OURS]
    pipeline = f"kcat -b {bench.kafka.bootstrap} -C -t {main.name} -e -q | shuf -n {SIZE}"
    bench.warm_up(main)
    before = _loopback_bytes()
    kcat = measure(["bash", "-o", "pipefail", "-c", pipeline])
    between = _loopback_bytes()
    bench.sample(main, SIZE)()
    share = (_loopback_bytes() - between) / (between - before)
    bench.compare({name: bench.sample(topic, SIZE) for name, topic in topics.items()}, runs=1)  # the page cache again
    results = bench.compare({name: bench.sample(topic, SIZE) for name, topic in topics.items()}, runs=3 * bench.runs)

    report = Report()
    report.add(KCAT, main.records, kcat)
    for name, measurement in results.items():
        report.add(name, topics[name].records, measurement)
    report.at_least("speed against `kcat \\| shuf`", kcat.seconds / results[OURS].seconds, 30)
    report.at_most("bytes on the wire against `kcat`'s", 100 * share, 1.5, "%")
    report.at_most("time against a tenth of the records", results[OURS].seconds / results[SMALL].seconds, 1.5)
    report.at_most("time for ten times the records", results[HUGE].seconds / results[OURS].seconds, 1.5)
    _add_round_trip(bench, report)
    return report


def _loopback_bytes():
    """The kernel's count, which owes nothing to the program measured. The broker must be on this machine."""
    return int(Path("/sys/class/net/lo/statistics/rx_bytes").read_text())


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


def _add_round_trip(bench, report):
    with Cluster(listeners=[Listener("FAR", proxied=True)], java_options=FULL_SPEED) as cluster:
        (broker,) = cluster.brokers
        near = replace(bench, kafka=Kafka(cluster.bootstrap))
        topics = {count: near.edits(bench.records // 10, partitions=count) for count in (1, 8)}
        near.compare({"warming up": near.sample(topics[8], SIZE, "--read", "seek")})
        with delaying_proxy(broker.advertised["FAR"], broker.ports["FAR"], ROUND_TRIP):
            far = replace(bench, kafka=Kafka(cluster.address("FAR")))
            results = far.compare({n: far.sample(topic, SIZE, "--read", "seek") for n, topic in topics.items()})
    for count, measurement in results.items():
        report.add(
            f"reservoird, seek, 10 ms away, {count} partition{'s' * (count > 1)}", topics[count].records, measurement
        )
    report.at_least("speed of 8 partitions against 1, 10 ms away", results[1].seconds / results[8].seconds, 4)
