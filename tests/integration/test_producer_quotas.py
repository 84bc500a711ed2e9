"""Checkpoints and snapshots that a real producer quota makes outlast their transaction's usual timeout."""

import random
import signal
import time

import pytest
from confluent_kafka import IsolationLevel, TopicPartition
from confluent_kafka.admin import OffsetSpec

from reservoird.common.errors import Unavailable
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.tail_consumer import HangingTransaction
from reservoird.kafka.produce.records import OutgoingRecord
from reservoird.kafka.transactions import TransactionalProducer
from reservoird.state.state_topic import StateTopicStore
from reservoird.state.store import StateKey
from tests.support.cli import Daemon, run_until_end
from tests.support.quotas import quota
from tests.support.replicas import Replicas, side_by_side
from tests.support.snapshots import read_published
from tests.support.waiting import wait_until
from tests.support.workspace import Workspace, entry, uniform

RECORDS, RECORD_BYTES = 80, 100_000
# A quota lets ten seconds' worth through at once. These leave 6 s, 2 minutes, and hours.
SLOW, SLOWER, HOPELESS = 500_000, 60_000, 500
SHORT = {"transaction.timeout.ms": 3000}


def has_open_transaction(kafka, topic):
    def end(isolation):
        answers = kafka.admin.list_offsets({TopicPartition(topic, 0): OffsetSpec.latest()}, isolation_level=isolation)
        return next(iter(answers.values())).result(60).offset

    return topic in kafka.topics() and end(IsolationLevel.READ_UNCOMMITTED) > end(IsolationLevel.READ_COMMITTED)


def replica(kafka, folder, source, **properties):
    """It checkpoints only once it has read everything."""
    replicas = Replicas(folder, kafka, checkpoint_every="1h")
    settings = replicas.settings["kafka"] | SHORT | {"client.id": kafka.name(folder.name), **properties}
    return replicas, replicas.configure(entry(source, {"all": uniform(RECORDS)}, every="1h"), kafka=settings)


def with_output(kafka, folder, source, **output):
    workspace, samples = Workspace(folder, kafka), kafka.name(f"{folder.name}-samples")
    config = workspace.configure(
        entry(source, {"all": uniform(RECORDS)}, every="1h"),
        kafka=kafka.properties | SHORT | {"client.id": kafka.name(folder.name), "group.id": workspace.group},
        outputs=workspace.both_outputs(topic=samples, **output),
    )
    return workspace, config, samples


def a_checkpoint_gets_through_as_one_transaction(kafka, folder, source):
    replicas, config = replica(kafka, folder, source, **{"max.poll.interval.ms": 8000})
    log = run_until_end(config).stderr

    assert "a checkpoint is slow: it has 8.0 MB" in log and "producer quota" in log and "sent again" in log
    assert "ERROR" not in log and "without us" not in log, log
    large = [dict(each.headers)["transaction"] for each in replicas.state_log() if len(each.value) > RECORD_BYTES]
    assert len(large) == RECORDS and len(set(large)) == 1
    assert replicas.latest(source).manifest["size"] == RECORDS


def a_snapshot_gets_through(kafka, folder, source, **output):
    workspace, config, samples = with_output(kafka, folder, source, **output)
    log = run_until_end(config).stderr

    assert "ERROR" not in log and (output or ('"bus" is slow: it has 8.0 MB' in log and "producer quota" in log))
    assert [len(records) for _, records in read_published(kafka, samples, workspace.manifest_topic)] == [RECORDS]


def a_snapshot_gets_through_without_transactions(kafka, folder, source):
    a_snapshot_gets_through(kafka, folder, source, transactions=False)


def stop_leaves_no_transaction_open(kafka, config, topic):
    with Daemon(config, "--until-end") as daemon:
        daemon.wait_for_log("sent again")
        daemon.wait_until(lambda: has_open_transaction(kafka, topic), "the long transaction")
        daemon.stop(signal.SIGTERM)
    wait_until(lambda: not has_open_transaction(kafka, topic), "the abort", timeout=20)


def a_stop_aborts_a_long_checkpoint(kafka, folder, source):
    replicas, config = replica(kafka, folder, source)
    stop_leaves_no_transaction_open(kafka, config, replicas.state_topic)


def a_stop_aborts_a_long_snapshot(kafka, folder, source):
    _, config, samples = with_output(kafka, folder, source)
    stop_leaves_no_transaction_open(kafka, config, samples)


def a_rebalance_does_not_wait_for_a_long_checkpoint(kafka, folder, source):
    replicas, config = replica(kafka, folder, source)
    with Daemon(config, "--until-end") as slow:
        slow.wait_for_log("sent again")
        with Daemon(replicas.configure(entry(source, {"all": uniform(RECORDS)}))):
            slow.wait_for_log("the group has taken partitions away meanwhile")
            slow.wait_until(lambda: "Traceback" not in slow.stderr and slow.get("/-/ready").status == 200, "readiness")


def a_hopeless_snapshot_makes_the_daemon_unready(kafka, folder, source):
    _, config, _ = with_output(kafka, folder, source)
    with Daemon(config, "--until-end") as daemon:
        daemon.wait_for_log("transaction.max.timeout.ms")
        answer = daemon.get("/-/ready")
    assert answer.status == 503 and b"8.0 MB" in answer.body and b"producer quota" in answer.body


CASES = {
    a_checkpoint_gets_through_as_one_transaction: SLOW,
    a_snapshot_gets_through: SLOW,
    a_snapshot_gets_through_without_transactions: SLOW,
    a_stop_aborts_a_long_checkpoint: SLOWER,
    a_stop_aborts_a_long_snapshot: SLOWER,
    a_rebalance_does_not_wait_for_a_long_checkpoint: SLOWER,
    a_hopeless_snapshot_makes_the_daemon_unready: HOPELESS,
}


def test_large_writes_under_a_quota(kafka, tmp_path):
    """The cases mostly wait, so they run side by side, each with a client id of its own."""
    source, rng = kafka.create_topic(partitions=2), random.Random(1)
    kafka.produce(source, [rng.randbytes(RECORD_BYTES) for _ in range(RECORDS)])

    def run(case):
        with quota(kafka.bootstrap, [kafka.name(case.__name__)], "producer_byte_rate", CASES[case]):
            case(kafka, tmp_path / case.__name__, source)

    side_by_side(run, list(CASES))


def test_a_timeout_above_the_brokers_limit_is_lowered_to_it(kafka, monkeypatch):
    topic, writer = kafka.create_topic(), TransactionalProducer(Connection(kafka.properties), kafka.name("id"), SHORT)
    monkeypatch.setattr(writer._timeouts, "choose", lambda _: 1000)

    writer.write([OutgoingRecord(topic, None, b"value", [])], None)

    assert writer.timeout == 900 and len(kafka.read(topic)) == 1


@pytest.mark.parametrize("timeout", [30, 200])
def test_a_replica_waits_longer_only_for_a_checkpoint_that_has_a_long_timeout(kafka, monkeypatch, timeout):
    monkeypatch.setattr("reservoird.state.state_topic._NEW_CLIENT_AFTER", 0.2)
    monkeypatch.setattr("reservoird.state.state_topic._LONGEST_OPEN_TRANSACTION", 0.3)
    topic = kafka.create_topic(config={"cleanup.policy": "compact"})
    cluster = Cluster(Connection(kafka.properties | {"transaction.timeout.ms": str(1000 * timeout)}))
    reader, seen = StateTopicStore(cluster, topic, kafka.name("group"), None), []

    def fence(_):
        """Its second call comes when the transaction has its records, and is still open."""
        if has_open_transaction(kafka, topic):
            reader.end_offset()
            time.sleep(0.4)
            reader.poll()
            seen.append(reader.waits_for_long_transaction())
            raise Unavailable("enough")

    with pytest.raises(Unavailable) as failure:
        StateTopicStore(cluster, topic, kafka.name("group"), fence).commit({StateKey("t", "s", 0): {"head": b"x"}}, {})

    assert (failure.type, seen) == ((Unavailable, [True]) if timeout > 30 else (HangingTransaction, []))
