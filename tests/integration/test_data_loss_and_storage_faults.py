"""Deleted and truncated logs, full disks, refusing outputs and damaged state, with SQLite and with replicas."""

import json
import sqlite3
from contextlib import closing

import pytest
from confluent_kafka.admin import NewTopic

from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.events import OffsetReset, Records
from reservoird.kafka.consume.fetch_sizing import FetchSizer
from reservoird.kafka.consume.scan_consumer import Cursor, ScanConsumer
from reservoird.state.store import FORMAT, seal
from tests.support.cli import run_until_end
from tests.support.disk import Disk
from tests.support.kafka import Kafka, Record
from tests.support.offset_gaps import delete_before
from tests.support.replicas import Replicas, both_modes, run_all, side_by_side
from tests.support.snapshots import read_published, read_snapshot
from tests.support.waiting import wait_until
from tests.support.wikipedia_edits import edits
from tests.support.workspace import Workspace, entry, uniform

WAITING = "snapshot_waiting_since_timestamp_seconds"


@pytest.fixture
def modes(tmp_path, kafka):
    return both_modes(tmp_path, kafka)


def labelled(label, count):
    return [json.dumps({"log": label}).encode()] * count


def labels(snapshot):
    return [record["value"]["log"] for record in snapshot.records]


def test_retention_passes_the_checkpoint(kafka, modes, start_daemon):
    topics = {read: kafka.create_topic(partitions=2) for read in ("scan", "seek")}
    entries = [entry(topic, {"all": uniform(1000)}, read=read) for read, topic in topics.items()]
    for topic in topics.values():
        kafka.produce(topic, edits(40))
    run_all(modes, *entries)
    for topic in topics.values():
        kafka.produce(topic, edits(160))
        delete_before(kafka, topic, 70, partitions=[1])

    for mode, daemon in [(mode, start_daemon(mode.configure(*entries))) for mode in modes]:
        for topic in topics.values():
            snapshot = mode.wait_for_seen(daemon, topic, 150)
            assert snapshot.manifest["gaps"] == [{"partition": 1, "from": 20, "to": 70, "reason": "retention"}]
            assert [offset for p, offset in snapshot.positions if p == 1] == [*range(20), *range(70, 100)]
            assert daemon.metric("offsets_lost_total", topic=topic, reason="retention") == 50
            assert f"{topic}[1]: offsets 20 to 69 were deleted before they were read" in daemon.stderr


def test_a_topic_is_made_again_while_it_is_read_and_while_it_is_not(kafka, modes, start_daemon):
    topic = kafka.create_topic(partitions=3)
    settings = entry(topic, {"all": uniform(1000)})
    kafka.produce(topic, labelled("first", 30))

    def make_again(label, count, partitions):
        """Longer than before, so that every stored position is valid in it."""
        kafka.delete_topics(topic)
        kafka.produce(kafka.create_topic(topic, partitions), labelled(label, count))

    daemons = {mode: start_daemon(mode.configure(settings)) for mode in modes}
    old = {mode: mode.wait_for_seen(daemon, topic, 30) for mode, daemon in daemons.items()}
    make_again("second", 60, partitions=2)
    for mode, daemon in daemons.items():
        assert labels(mode.wait_for_seen(daemon, topic, 60)) == ["second"] * 60
        assert f"{topic}/all starts afresh: the topic was made again" in daemon.stderr
        daemon.stop()

    make_again("third", 120, partitions=3)
    for mode, result in zip(modes, run_all(modes, settings), strict=True):
        assert f"{topic}/all starts afresh: the topic was made again" in result.stderr
        assert labels(mode.latest(topic)) == ["third"] * 120
        assert read_snapshot(old[mode].path) == old[mode]
        assert all(len(set(labels(read_snapshot(path)))) <= 1 for path in mode.snapshots(topic))


def first_event(consumer, budget, topic, cursor):
    """From a partition that is then let go, as for a pause or an outage, by a consumer that keeps its client."""
    budget.wants_change = False
    consumer.assign({(topic, 0): cursor})
    events = wait_until(
        lambda: [each for each in consumer.read(0.1) if isinstance(each, Records | OffsetReset)], "an event"
    )
    budget.wants_change = False
    consumer.assign({})
    return events[0]


def test_the_log_is_truncated_by_an_unclean_election(start_cluster, start_daemon, tmp_path):
    cluster = start_cluster(3)
    kafka, (leader, laggard, _) = Kafka(cluster.bootstrap), cluster.brokers
    topic, unsafe = kafka.name("unclean"), {"min.insync.replicas": "1", "unclean.leader.election.enable": "true"}
    layout = NewTopic(topic, 1, replica_assignment=[[leader.id, laggard.id]], config=unsafe)
    kafka.admin.create_topics([layout])[topic].result(60)

    def is_led_by(broker):
        partitions = kafka.admin.list_topics(timeout=60).topics.get(topic)
        return partitions and partitions.partitions and partitions.partitions[0].leader == broker.id

    wait_until(lambda: is_led_by(leader), "a leader")
    kafka.produce(topic, labelled("safe", 100))
    settings = entry(topic, {"all": uniform(1000)})
    # Those that are away return to a log that has outgrown their position, where only the leader epoch can tell.
    present, away = both_modes(tmp_path, kafka), both_modes(tmp_path, kafka, "away-")
    daemons = {mode: start_daemon(mode.configure(settings)) for mode in (*present, *away)}
    for mode, daemon in daemons.items():
        mode.wait_for_seen(daemon, topic, 100)
    laggard.stop()
    kafka.produce(topic, labelled("doomed", 50))
    for mode, daemon in daemons.items():
        mode.wait_for_seen(daemon, topic, 150)
    side_by_side(lambda mode: daemons[mode].stop(), away)
    past_the_doomed = Cursor(150, kafka.read(topic)[-1].leader_epoch())

    leader.kill()
    laggard.start()
    wait_until(lambda: is_led_by(laggard), "the unclean election")
    kafka.produce(topic, labelled("new", 200))
    daemons |= {mode: start_daemon(mode.configure(settings)) for mode in away}

    for mode, daemon in daemons.items():
        snapshot = mode.wait_for_seen(daemon, topic, 300)
        assert snapshot.positions == [(0, offset) for offset in range(300)]
        assert labels(snapshot) == ["safe"] * 100 + ["doomed"] * 50 + ["new"] * 150
        assert snapshot.manifest["gaps"] == [{"partition": 0, "from": 100, "to": 150, "reason": "truncation"}]
        assert "the log was truncated to offset 100, after we had read to 150" in daemon.stderr
    budget = FetchSizer(1_000_000, 1.0)
    with closing(ScanConsumer(Connection(kafka.properties), budget)) as consumer:
        for _ in range(3):  # a client checks the epoch by itself only the first time
            assert first_event(consumer, budget, topic, past_the_doomed) == OffsetReset(topic, 0, diverged_at=100)


def test_the_disk_fills(kafka, control, start_daemon, tmp_path):
    topic = kafka.create_topic(partitions=2)
    settings = entry(topic, {"all": uniform(300)})
    kafka.produce(topic, edits(1000))
    with Disk(tmp_path / "disk") as disk:
        single, replicas = modes = both_modes(tmp_path, kafka)
        for mode in modes:
            mode.samples = disk.folder / mode.folder.name

        def start(mode, **more):
            outputs = {"disk": {"type": "file", "dir": str(mode.samples)}}
            return start_daemon(mode.configure(settings, outputs=outputs, **more))

        state = {"dir": str(disk.folder / "state"), "checkpoint_every": "200ms"}
        daemons = {single: start(single, state=state), replicas: start(replicas)}
        before = {mode: mode.wait_for_seen(daemon, topic, 1000) for mode, daemon in daemons.items()}

        with disk.full(*daemons.values()):
            kafka.produce(topic, edits(1000, seed=1))
            daemons[single].wait_for_metric("checkpoint_failures_total", 2)
            daemons[replicas].wait_for_metric("snapshot_failures_total", 2)
            for mode, daemon in daemons.items():
                assert mode.latest(topic) == before[mode]
                assert str(disk.folder) in daemon.stderr
                assert daemon.get("/-/healthy").status == 200
                daemon.wait_for_metric(WAITING, 1)  # in SQLite mode, for a snapshot that cannot even be built

        control.run(settings)
        for mode, daemon in daemons.items():
            assert mode.wait_for_seen(daemon, topic, 2000).sample == control.latest(topic).sample
            daemon.wait_until(lambda daemon=daemon: daemon.metric(WAITING) == 0, "no snapshot to be overdue")

        with disk.full(daemons[single]):
            failures = daemons[single].metric("checkpoint_failures_total")
            kafka.produce(topic, edits(1000, seed=2))
            daemons[single].wait_for_metric("checkpoint_failures_total", failures + 1)
        daemons[single].kill()
        again = start(single, state=state)
        control.run(settings)
        assert single.wait_for_seen(again, topic, 3000).sample == control.latest(topic).sample
        assert again.metric("messages_consumed_total") <= 1000, "the last checkpoint was not whole"


def test_an_output_refuses_a_record_and_for_a_while_everything(kafka, modes, start_daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, [b"small", bytes(20_000), b"small"])
    daemons = {}
    for mode in modes:
        kafka.create_topic(mode.manifest_topic)
        samples = kafka.create_topic(f"{mode.group}-samples", config={"max.message.bytes": "10000"})
        daemons[mode] = start_daemon(mode.configure(entry(topic), outputs=mode.both_outputs(topic=samples)))

    def published(mode):
        return [manifest for manifest, _ in read_published(kafka, f"{mode.group}-samples", mode.manifest_topic)]

    for mode, daemon in daemons.items():
        daemon.wait_for_metric("snapshot_records_refused_total", 1, output="bus")
        assert [(each["offset"], each["reason"]) for each in published(mode)[-1]["left_out"]] == [(1, "too_large")]
        assert mode.wait_for_seen(daemon, topic, 3).manifest["size"] == 3
        kafka.configure_topic(mode.manifest_topic, {"max.message.bytes": "100"})

    kafka.produce(topic, [b"small"])
    for mode, daemon in daemons.items():
        daemon.wait_for_metric("snapshot_failures_total", 1, output="bus")
        mode.wait_for_seen(daemon, topic, 4)
        assert published(mode)[-1]["seen"] == 3
        kafka.configure_topic(mode.manifest_topic, {"max.message.bytes": "1000000"})
    for mode, daemon in daemons.items():
        daemon.wait_for_metric("snapshot_records_refused_total", 2, output="bus")
        assert (published(mode)[-1]["seen"], published(mode)[-1]["size"]) == (4, 3)


HARMS = {
    "checksum": (seal(b"value")[:-1] + b"!", "is damaged: the checksum of {topic}/all/0/head is wrong"),
    "content": (seal(b"\xc1"), "is damaged: {topic}/all/0/head is invalid"),
    "newer": (seal(b"", FORMAT + 1), f"has format {FORMAT + 1}, which is newer"),
}


def test_damaged_and_newer_state_is_named_and_left_alone(kafka, modes, tmp_path):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    run_all(modes, entry(topic))
    database, log = (modes[0].folder / "state" / "state.db").read_bytes(), modes[1].state_log()
    kafka.produce(topic, edits(10))

    def refusal(mode, harm):
        message = run_until_end(mode.configure(entry(topic)), expect=1).stderr
        assert HARMS[harm][1].format(topic=topic) in message
        assert "Nothing was overwritten" in message
        assert not mode.snapshots(topic)
        return message

    def in_sqlite(harm):
        single = Workspace(tmp_path / f"single-{harm}", kafka)
        path = single.folder / "state" / "state.db"
        path.parent.mkdir(parents=True)
        path.write_bytes(database)
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("UPDATE items SET value = ? WHERE item = 'head'", [HARMS[harm][0]])
        harmed = path.read_bytes()
        message = refusal(single, harm)
        assert str(path) in message and "move it away" in message
        assert path.read_bytes() == harmed

    def in_a_topic(harm):
        replicas = Replicas(tmp_path / f"replicas-{harm}", kafka)
        replicas.write_state([*log, Record(HARMS[harm][0], f"{topic}/all/0/head".encode())])
        message = refusal(replicas, harm)
        assert replicas.state_topic in message and "delete the topic" in message
        assert kafka.end_offsets(replicas.state_topic) == [len(log) + 1]

    side_by_side(in_sqlite, HARMS)
    side_by_side(in_a_topic, HARMS)
