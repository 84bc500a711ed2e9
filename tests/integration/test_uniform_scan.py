"""The main job: a topic in, a fair sample out, the same in a file and in a topic."""

import json
from collections import Counter

import pytest
from confluent_kafka import Producer
from scipy.stats import hypergeom

from tests.support.snapshots import own_headers, read_published
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform


def test_skewed_partitions_get_their_shares_in_the_file_and_in_the_topic(kafka, workspace):
    counts = [0, 392, 6_672, 32_180]  # 0, 1, 17 and 82%
    total = sum(counts)
    topic = kafka.create_topic(partitions=4)
    values = [list(edits(count, seed=partition)) for partition, count in enumerate(counts)]
    for partition, records in enumerate(values):
        kafka.produce(topic, records, partition)

    result = workspace.run(entry(topic, {"all": uniform(1000)}, every="1h"), outputs=workspace.both_outputs())

    assert result.stdout == ""
    snapshot = workspace.latest(topic)
    expected = {
        "id": snapshot.path.name,
        "topic": topic,
        "sampler": "all",
        "type": "uniform",
        "seed": 0,
        "read": "scan",
        "size": 1000,
        "seen": total,
        "seen_exact": True,
        "partitions": {str(partition): {"from": 0, "to": count} for partition, count in enumerate(counts)},
        "window": None,
    }
    assert {field: snapshot.manifest[field] for field in expected} == expected
    assert snapshot.manifest.keys() >= {"format_version", "created_at", "settings", "groups", "estimates"}
    assert not snapshot.manifest["gaps"] and not any(snapshot.manifest["skipped"].values())

    assert len(set(snapshot.positions)) == 1000
    shares = Counter(partition for partition, _ in snapshot.positions)
    for partition, count in enumerate(counts):
        # The topic's name is new each time and goes into the ranks, so the bounds are ones that chance never passes.
        low, high = hypergeom(total, count, 1000).interval(1 - 1e-8) if count else (0, 0)
        assert low <= shares[partition] <= high
    for record in snapshot.records:
        assert record["topic"] == topic
        assert record["value"] == json.loads(values[record["partition"]][record["offset"]])
        assert record["weight"] == pytest.approx(total / 1000)

    [(manifest, messages)] = read_published(kafka, f"{topic}.all", workspace.manifest_topic)
    assert {field: manifest[field] for field in expected} == expected
    by_position = dict(zip(snapshot.positions, snapshot.records, strict=True))
    for message in messages:
        headers = own_headers(message)
        record = by_position.pop((int(headers["partition"]), int(headers["offset"])))
        assert message.value() == values[record["partition"]][record["offset"]]
        assert (headers["topic"], headers["sampler"]) == (topic, "all")
        assert (int(headers["timestamp"]), float(headers["weight"])) == (record["timestamp"], record["weight"])
    assert not by_position


def test_a_topic_smaller_than_the_sample_is_kept_whole_and_an_empty_one_gives_no_records(kafka, workspace):
    small, empty = kafka.create_topic(partitions=2), kafka.create_topic(partitions=2)
    kafka.produce(small, edits(3))

    workspace.run(entry(small), entry(empty))

    assert workspace.latest(small).positions == [(0, 0), (0, 1), (1, 0)]
    assert [record["weight"] for record in workspace.latest(small).records] == [1, 1, 1]
    assert workspace.latest(empty).records == []
    assert workspace.latest(empty).manifest["seen"] == 0


def test_the_sample_depends_on_the_seed_and_not_on_fetch_sizes_or_other_samplers(kafka, workspace, control):
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, edits(6000), properties={"batch.size": 8000})
    control.run(entry(topic))

    small_fetches = {**kafka.properties, "group.id": workspace.group, "max.partition.fetch.bytes": 10_000}
    workspace.run(entry(topic, {"other": uniform(), "all": uniform()}), kafka=small_fetches)
    assert workspace.latest(topic).sample == control.latest(topic).sample
    assert workspace.latest(topic, "other").positions != control.latest(topic).positions

    workspace.run(entry(topic), seed=1)
    assert workspace.latest(topic).positions != control.latest(topic).positions
    assert workspace.latest(topic).manifest["seen"] == 6000


def test_only_committed_records_count_and_a_log_may_end_in_a_hole(kafka, workspace):
    topic = kafka.create_topic()
    producer = Producer({**kafka.properties, "transactional.id": kafka.name("writer")})
    producer.init_transactions(60)
    for value, end in [(b"kept", producer.commit_transaction), (b"aborted", producer.abort_transaction)] * 2:
        producer.begin_transaction()
        for _ in range(5):
            producer.produce(topic, value)
        producer.flush(60)
        end(60)

    workspace.run(entry(topic))

    snapshot = workspace.latest(topic)
    assert [record["value"] for record in snapshot.records] == ["kept"] * 10
    assert snapshot.manifest["seen"] == 10
