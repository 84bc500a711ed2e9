"""Brokers that are down and topics that are missing."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.cli import run_cli, write_config
from tests.support.edits import edits
from tests.support.kafka import Kafka
from tests.support.ports import free_port
from tests.support.workspace import Workspace, entry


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


def test_the_daemon_waits_for_brokers_that_are_down(start_cluster, start_daemon, tmp_path):
    cluster = start_cluster()
    kafka = Kafka(cluster.bootstrap)
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    cluster.brokers[0].stop()
    workspace = Workspace(tmp_path, kafka)

    daemon = start_daemon(workspace.configure(entry(topic)))

    daemon.wait_for_metric("kafka_errors_total", 1)
    daemon.wait_for_log(cluster.bootstrap)
    assert (daemon.get("/-/healthy").status, daemon.get("/-/ready").status) == (200, 503)

    cluster.brokers[0].start()
    workspace.wait_for_seen(daemon, topic, 10)
    daemon.wait_ready().stop()
