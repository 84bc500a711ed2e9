"""A cluster that refuses most topic settings, as hosted ones do."""

import pytest

from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from tests.compat.clusters import hosted
from tests.support.cli import run_cli, run_until_end
from tests.support.replicas import Replicas
from tests.support.snapshots import read_published
from tests.support.workspace import entry

FALLBACK = "created with cleanup.policy=compact alone"


@pytest.fixture(scope="module")
def cluster():
    with hosted() as running:
        yield running


@pytest.fixture
def topic(kafka):
    name = kafka.create_topic()
    kafka.produce(name, [b"1"] * 10)
    return name


@pytest.mark.parametrize("error", ["policy-violation", "invalid-config"])
def test_the_state_topic_is_created_with_compaction_alone(kafka, topic, tmp_path, error):
    replicas = Replicas(tmp_path / error, kafka)
    config = replicas.configure(entry(topic), outputs=replicas.both_outputs())

    checked = run_cli("check", "-c", config, "--connect").stderr
    assert f"will be {FALLBACK}" in checked and "a topic may not set" in checked
    assert replicas.state_topic not in kafka.topics()

    assert run_until_end(config).stderr.count(f"was {FALLBACK}") == 1
    assert Cluster(Connection(kafka.properties)).topic_config(replicas.state_topic)["cleanup.policy"] == "compact"
    assert read_published(kafka, f"{topic}.all", replicas.manifest_topic)[-1][0]["seen"] == 10

    kafka.produce(topic, [b"2"] * 5)
    assert FALLBACK not in run_until_end(config).stderr
    assert replicas.latest(topic).manifest["seen"] == 15


@pytest.mark.parametrize("command", [("check", "--connect"), ("run", "--until-end")])
def test_a_topic_that_is_refused_whatever_its_settings(kafka, topic, tmp_path, command):
    config = Replicas(tmp_path / "forbidden", kafka).configure(entry(topic))
    stderr = run_cli(*command, "-c", config, expect=1).stderr
    assert "this name is reserved" in stderr and FALLBACK not in stderr and "grant Create" not in stderr


def test_another_error_keeps_its_own_message(kafka, topic, tmp_path):
    replicas = Replicas(tmp_path / "a.b", kafka)
    kafka.create_topic(replicas.state_topic.replace(".", "_"))  # Kafka takes the two names for the same
    stderr = run_cli("check", "-c", replicas.configure(entry(topic)), "--connect", expect=1).stderr
    assert "collides" in stderr and "refuses" not in stderr
