"""What most users do, on each older version of Kafka. None of these clusters has KIP-848."""

import pytest
from confluent_kafka import KafkaError, KafkaException

from tests.compat import clusters
from tests.compat.group_protocol import assert_told_to_use_classic
from tests.support.cli import Daemon, run_cli, run_until_end
from tests.support.engine import MIDNIGHT, MINUTE, SECOND
from tests.support.kafka import Record
from tests.support.offset_gaps import transact, transactional_producer
from tests.support.replicas import Replicas, partitions_of, wait_for_shares
from tests.support.sampling import assert_same_records, sample, seek_and_scan
from tests.support.snapshots import own_headers, read_published, read_snapshot
from tests.support.waiting import wait_until
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform

CLUSTERS = {"2.8": clusters.kafka_2_8, "3.7": clusters.kafka_3_7_tiered, "3.9": clusters.kafka_3_9}
WINDOWED = {"all": uniform(5, window="1m", grace="0s", idle="1h")}


@pytest.fixture(scope="module", params=CLUSTERS)
def cluster(request):
    with CLUSTERS[request.param]() as running:
        yield running


def minutes(first, end):
    """Twenty records in each."""
    times = range(MIDNIGHT + first * MINUTE, MIDNIGHT + end * MINUTE, 3 * SECOND)
    return [Record(b'{"at": %d}' % time, timestamp=time) for time in times]


def closed_windows(workspace, topic):
    snapshots = [read_snapshot(path) for path in workspace.snapshots(topic)]
    return [each for each in snapshots if each.manifest["window"]["complete"]]


def published_positions(kafka, topic):
    """The source positions in each window that the Kafka output has. A window that went twice has each twice."""
    windows = {}
    for headers in map(own_headers, kafka.read(f"{topic}.all")):
        windows.setdefault(headers["snapshot"], []).append((int(headers["partition"]), int(headers["offset"])))
    return [sorted(windows[snapshot]) for snapshot in sorted(windows)]


def is_created(kafka, topic):
    """With ZooKeeper, a deleted topic keeps its name for a while after the brokers stop listing it."""
    try:
        return kafka.create_topic(topic)
    except KafkaException as error:
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise
        return False


def test_sample_by_seek_scan_and_auto(kafka):
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, edits(6000), properties={"compression.type": "zstd", "batch.size": 16_384})
    _, scanned = seek_and_scan(kafka.bootstrap, topic, 40)
    assert (len(scanned.records), scanned.manifest["seen"]) == (40, 6000)
    assert sample(kafka.bootstrap, topic, 40).positions == scanned.positions


def test_sample_between_two_times(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, [Record(b"1", timestamp=1_577_836_800_000 + n // 100 * 86_400_000) for n in range(300)])
    sought, _ = seek_and_scan(kafka.bootstrap, topic, 500, "--since", "2020-01-02", "--until", "2020-01-02T12:00:00Z")
    assert sought.positions == [(0, offset) for offset in range(100, 200)]


def test_sample_leaves_out_aborted_and_open_transactions(kafka):
    topic, producer = kafka.create_topic(partitions=2), transactional_producer(kafka)
    for outcome in ("abort", "commit", "abort", "commit", "open"):
        transact(producer, topic, [b'"%b"' % outcome.encode()] * 200, 2, outcome)
    sought, scanned = seek_and_scan(kafka.bootstrap, topic, 50)
    assert {record["value"] for record in sought.records} == {"commit"}
    assert scanned.manifest["seen"] == 400
    producer.abort_transaction(60)


@pytest.mark.parametrize("read", ["scan", "seek"])
def test_run_with_sqlite_resumes_after_a_kill(kafka, workspace, control, start_daemon, read):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, edits(2000))
    config = workspace.configure(entry(topic, read=read))
    daemon = start_daemon(config).wait_ready()
    workspace.wait_for_seen(daemon, topic, 2000)
    daemon.kill()
    kafka.produce(topic, edits(1000, seed=1))
    run_until_end(config)

    control.run(entry(topic))
    assert workspace.latest(topic).positions == control.latest(topic).positions
    assert kafka.committed_offsets(workspace.group, topic) == {0: 1500, 1: 1500}
    if read == "seek":
        assert_same_records(workspace.latest(topic), control.latest(topic))


def test_a_topic_that_was_made_again_is_sampled_afresh(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, [b'"old"'] * 100)
    workspace.run(entry(topic))
    kafka.delete_topics(topic)
    wait_until(lambda: is_created(kafka, topic), "the deletion to end")
    kafka.produce(topic, [b'"new"'] * 150)
    workspace.run(entry(topic))
    assert {record["value"] for record in workspace.latest(topic).records} == {"new"}
    assert workspace.latest(topic).manifest["seen"] == 150


@pytest.mark.parametrize("transactions", [True, False])
def test_each_window_goes_once_to_files_and_to_kafka(kafka, workspace, transactions):
    topic = kafka.create_topic(partitions=2)
    config = workspace.configure(entry(topic, WINDOWED), outputs=workspace.both_outputs(transactions=transactions))
    for first, end in ((0, 3), (3, 5)):
        kafka.produce(topic, minutes(first, end))
        run_until_end(config)
    closed = closed_windows(workspace, topic)
    assert [each.manifest["seen"] for each in closed] == [20] * 4
    assert published_positions(kafka, topic) == [each.positions for each in closed]
    assert len(read_published(kafka, f"{topic}.all", workspace.manifest_topic)) == 4


@pytest.mark.parametrize("end", [Daemon.stop, Daemon.kill])
def test_replicas_hand_over_partitions_and_publishing(kafka, control, start_daemon, tmp_path, end):
    topic = kafka.create_topic(partitions=4)
    replicas = Replicas(tmp_path / "replicas", kafka)
    settings = entry(topic, WINDOWED | {"total": uniform(30)})
    outputs = replicas.both_outputs()
    kafka.produce(topic, minutes(0, 2))
    daemons = [start_daemon(replicas.configure(settings, outputs=outputs)) for _ in range(2)]
    shares = wait_for_shares(daemons, topic, 4)
    kafka.produce(topic, minutes(2, 4))
    replicas.wait_for_seen(daemons[0], topic, 80, "total")

    publisher, successor = daemons if 0 in shares[0] else daemons[::-1]
    end(publisher)
    kafka.produce(topic, minutes(4, 6))
    successor.wait_until(lambda: partitions_of(successor, topic) == {0, 1, 2, 3}, "the hand-over")
    replicas.wait_for_seen(successor, topic, 120, "total")
    successor.wait_until(lambda: len(kafka.read(f"{topic}.all")) >= 25, "five windows in Kafka")
    successor.stop()

    control.run(settings)
    assert replicas.latest(topic, "total").sample == control.latest(topic, "total").sample
    expected = closed_windows(control, topic)
    assert [each.sample for each in closed_windows(replicas, topic)] == [each.sample for each in expected]
    assert published_positions(kafka, topic) == [each.positions for each in expected]


def test_check_connects_and_creates_nothing(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, edits(600))
    replicas = Replicas(tmp_path / "replicas", kafka)
    samplers = {"all": uniform(where={"value.isRobot": True})}
    config = replicas.configure(entry(topic, samplers), outputs=replicas.both_outputs())
    result = run_cli("check", "-c", config, "--connect", "--strict")
    assert "its brokers, topics and outputs answer" in result.stdout and not result.stderr
    assert [name for name in kafka.topics() if name.startswith(kafka.prefix)] == [topic]


def test_the_consumer_protocol_is_refused_with_advice(kafka, tmp_path):
    assert_told_to_use_classic(kafka, tmp_path)
