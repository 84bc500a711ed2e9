"""Brokers that are down, hang or are others, and topics that are missing."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.cli import run_cli, write_config
from tests.support.cluster import Cluster
from tests.support.kafka import Kafka
from tests.support.ports import free_port
from tests.support.replicas import both_modes, run_all, side_by_side
from tests.support.snapshots import read_snapshot
from tests.support.wikipedia_edits import edits
from tests.support.workspace import Workspace, entry


@pytest.fixture(scope="module")
def cluster():
    """A test leaves its broker running."""
    with Cluster(controller_apart=True) as cluster:
        yield cluster


def test_one_off_commands_give_up_and_name_the_address_or_the_topic(kafka, tmp_path):
    closed, missing = f"127.0.0.1:{free_port()}", kafka.name("missing")
    causes = {closed: closed, missing: kafka.bootstrap}
    commands = (["run", "--until-end"], ["check", "--connect"])

    with ThreadPoolExecutor(4) as pool:  # they mostly wait, so let them wait together
        runs = []
        for cause, brokers in causes.items():
            for command in commands:
                settings = {"kafka": {"bootstrap.servers": brokers}, "topics": [entry(missing)]}
                config = write_config(tmp_path / str(len(runs)), settings)
                runs.append((cause, pool.submit(run_cli, *command, "-c", config, expect=1, timeout=30)))

    for cause, run in runs:
        assert cause in run.result().stderr
    assert missing not in kafka.topics()


def test_the_daemon_waits_for_a_missing_topic(kafka, workspace, start_daemon):
    present, missing = kafka.create_topic(), kafka.name("missing")
    kafka.produce(present, edits(10))
    daemon = start_daemon(workspace.configure(entry(present), entry(missing)))

    daemon.wait_for_log(missing)
    workspace.wait_for_seen(daemon, present, 10)
    assert (daemon.get("/-/healthy").status, daemon.get("/-/ready").status) == (200, 503)

    kafka.produce(kafka.create_topic(missing), edits(20))
    workspace.wait_for_seen(daemon, missing, 20)
    daemon.wait_ready().stop()


def test_on_another_cluster_the_samplers_start_afresh(cluster, kafka, tmp_path):
    other, topic = Kafka(cluster.bootstrap), kafka.create_topic()
    other.prefix = kafka.prefix
    kafka.produce(topic, [b"here"] * 10)
    other.produce(other.create_topic(topic), [b"there"] * 30)
    before, after = both_modes(tmp_path, kafka), both_modes(tmp_path, other)
    run_all(before, entry(topic))
    old = [mode.latest(topic) for mode in before]
    after[1].write_state(before[1].state_log())  # as a mirror would

    results = run_all(after, entry(topic))

    for mode, result, snapshot in zip(after, results, old, strict=True):
        assert "starts afresh: the topic was made again, or the cluster is another" in result.stderr
        assert [record["value"] for record in mode.latest(topic).records] == ["there"] * 30
        assert read_snapshot(snapshot.path) == snapshot


def terminate(daemon):
    daemon.send_signal(signal.SIGTERM)
    assert daemon.process.wait(10) == 0, daemon.stderr
    assert "Traceback" not in daemon.stderr


def test_brokers_go_away_and_come_back(cluster, start_daemon, tmp_path):
    kafka, (broker,) = Kafka(cluster.bootstrap), cluster.brokers
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, edits(1000))
    staying, restarted = both_modes(tmp_path, kafka), both_modes(tmp_path, kafka, "restarted-")

    def start(modes):
        return {mode: start_daemon(mode.configure(entry(topic), outputs=mode.both_outputs())) for mode in modes}

    daemons = start((*staying, *restarted))
    for mode, daemon in daemons.items():
        mode.wait_for_seen(daemon, topic, 1000)
    kafka.produce(topic, edits(1000, seed=1))

    broker.kill()
    try:
        side_by_side(terminate, [daemons[mode] for mode in restarted])
        daemons |= start(restarted)
        for daemon in daemons.values():
            daemon.wait_for_metric("kafka_errors_total", 1)
            daemon.wait_for_log(f"cannot reach Kafka at {cluster.bootstrap}")
            assert (daemon.get("/-/healthy").status, daemon.get("/-/ready").status) == (200, 503)
    finally:
        broker.start()

    kafka.produce(topic, edits(1000, seed=2))
    control = Workspace(tmp_path / "control", kafka)
    control.run(entry(topic))
    for mode, daemon in daemons.items():
        assert mode.wait_for_seen(daemon, topic, 3000).sample == control.latest(topic).sample
        daemon.wait_ready()

    # A broker that takes connections and never answers makes every call wait, close() among them.
    kafka.produce(topic, edits(1000, seed=3))
    broker.send_signal(signal.SIGSTOP)
    try:
        side_by_side(terminate, daemons.values())
    finally:
        broker.send_signal(signal.SIGCONT)
        broker.wait_ready()  # it was fenced meanwhile
