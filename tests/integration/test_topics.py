"""Which topics and partitions are read, and from where."""

import time
from datetime import UTC, datetime

from tests.support.kafka import Record
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry


def test_a_pattern_matches_whole_names_and_picks_up_new_topics_and_partitions(kafka, workspace, start_daemon):
    first = kafka.create_topic(kafka.name("orders-1"))
    kafka.produce(first, edits(30))
    kafka.produce(kafka.create_topic(kafka.name("orders-1-retries")), edits(30))
    daemon = start_daemon(workspace.configure(entry(pattern=kafka.name(r"orders-\d"))))
    workspace.wait_for_seen(daemon, first, 30)

    second = kafka.create_topic(kafka.name("orders-2"))
    kafka.produce(second, edits(20))
    kafka.grow_topic(first, 2)
    kafka.produce(first, edits(5), partition=1)

    workspace.wait_for_seen(daemon, second, 20)
    assert workspace.wait_for_seen(daemon, first, 35).manifest["partitions"]["1"] == {"from": 0, "to": 5}
    assert {path.name for path in workspace.samples.glob("[!.]*")} == {first, second}


def test_a_pattern_matches_neither_internal_topics_nor_our_own_outputs(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    everything = entry(pattern=f"{kafka.prefix}.*|__.*")
    workspace.run(everything, outputs=workspace.both_outputs())
    topics = kafka.topics().keys()
    assert topics >= {f"{topic}.all", workspace.manifest_topic, "__consumer_offsets"}

    workspace.run(everything, outputs=workspace.both_outputs())

    assert [path.name for path in workspace.samples.glob("[!.]*")] == [topic]


def test_start_takes_a_duration_or_a_date(kafka, workspace):
    now = time.time()
    yesterday = datetime.fromtimestamp(now - 86_400, UTC)
    cases = {"earliest": 0, "4h": 10, yesterday.isoformat(timespec="seconds"): 10, "2001-01-01": 0, "30m": 20}
    topics = {start: kafka.create_topic() for start in cases}
    ages_in_hours = [72] * 10 + [2] * 10 + [0] * 10
    for topic in topics.values():
        kafka.produce(topic, [Record(b"x", timestamp=int((now - 3600 * age) * 1000)) for age in ages_in_hours])

    workspace.run(*(entry(topic, start=start) for start, topic in topics.items()))

    for start, first in cases.items():
        snapshot = workspace.latest(topics[start])
        assert snapshot.manifest["partitions"] == {"0": {"from": first, "to": 30}}, start
        assert snapshot.positions == [(0, offset) for offset in range(first, 30)], start


def test_start_latest_is_fixed_before_reading_and_a_later_partition_starts_at_its_beginning(
    kafka, workspace, start_daemon
):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(40))
    settings = {"state": {"dir": "state", "checkpoint_every": "1h"}}
    start_daemon(workspace.configure(entry(topic, every="1h", start="latest"), **settings)).wait_ready().kill()
    kafka.grow_topic(topic, 2)
    kafka.produce(topic, edits(10))

    workspace.run(entry(topic, start="latest"))

    manifest = workspace.latest(topic).manifest
    assert manifest["partitions"] == {"0": {"from": 40, "to": 45}, "1": {"from": 0, "to": 5}}
    assert manifest["seen"] == 10
