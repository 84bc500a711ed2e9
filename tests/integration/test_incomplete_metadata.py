"""Brokers whose metadata is incomplete for a while. Only a definite answer may end a sampler's state."""

import json

import pytest

from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from tests.support.metadata_proxy import LEADER_NOT_AVAILABLE, TOPIC_AUTHORIZATION_FAILED, MetadataProxy
from tests.support.offset_gaps import delete_before
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry


@pytest.fixture
def proxy(kafka):
    with MetadataProxy(kafka.bootstrap) as proxy:
        yield proxy


@pytest.fixture
def topic(kafka):
    name = kafka.create_topic()
    kafka.produce(name, edits(1000))
    return name


@pytest.fixture
def start(workspace, proxy, start_daemon):
    properties = {"bootstrap.servers": proxy.bootstrap, "group.id": workspace.group}
    return lambda *topics: start_daemon(workspace.configure(*topics, kafka=properties))


def read_and_expire(kafka, workspace, daemon, topic):
    """From here on, a sampler that started afresh could never count these records again. Returns the lineage."""
    lineage = workspace.wait_for_seen(daemon, topic, 1000).manifest["lineage"]
    delete_before(kafka, topic, 1000)
    return lineage


def test_a_running_topic_goes_on_without_a_controller(kafka, workspace, proxy, topic, start):
    daemon = start(entry(topic))
    lineage = read_and_expire(kafka, workspace, daemon, topic)

    proxy.no_controller = True
    late = kafka.create_topic()
    daemon.reload(
        workspace.configure,
        entry(topic),
        entry(late),
        kafka={"bootstrap.servers": proxy.bootstrap, "group.id": workspace.group},
    )
    daemon.wait_for_log("waiting for one to start 1 topic")
    kafka.produce(topic, edits(10))
    daemon.wait_for_metric("messages_consumed_total", 1010, topic=topic)

    proxy.no_controller = False
    kafka.produce(topic, edits(10))
    assert workspace.wait_for_seen(daemon, topic, 1020).manifest["lineage"] == lineage
    assert "afresh" not in daemon.stderr and "deleted" not in daemon.stderr


def test_a_sampler_begun_during_an_election_equals_a_calm_one(workspace, control, proxy, topic, start):
    proxy.no_controller = True
    daemon = start(entry(topic))
    daemon.wait_for_log("the brokers name no controller")
    proxy.no_controller = False

    control.run(entry(topic))
    assert workspace.wait_for_seen(daemon, topic, 1000).manifest["lineage"] == control.latest(topic).manifest["lineage"]


@pytest.mark.parametrize("fault", ["hidden", "leaderless"])
def test_a_topic_that_is_out_of_sight_for_a_while_keeps_its_state(kafka, workspace, proxy, topic, start, fault):
    daemon = start(entry(pattern=topic))
    lineage = read_and_expire(kafka, workspace, daemon, topic)

    proxy.hidden = {topic} if fault == "hidden" else set()
    proxy.topic_errors = {topic: LEADER_NOT_AVAILABLE}
    daemon.wait_for_log("its state is kept")
    proxy.hidden, proxy.topic_errors = set(), {}

    kafka.produce(topic, edits(10))
    assert workspace.wait_for_seen(daemon, topic, 1010).manifest["lineage"] == lineage


def test_only_a_topic_that_is_said_not_to_exist_is_absent(kafka, proxy):
    there, denied, leaderless = (kafka.create_topic() for _ in range(3))
    proxy.topic_errors = {denied: TOPIC_AUTHORIZATION_FAILED, leaderless: LEADER_NOT_AVAILABLE}
    cluster, gone = Cluster(Connection({"bootstrap.servers": proxy.bootstrap})), kafka.name("gone")

    assert cluster.list_topics().partitions.keys() & {there, denied, leaderless} == {there}
    assert cluster.absent([there, denied, leaderless, gone]) == {gone}


def test_brokers_without_topic_ids_are_warned_of_and_may_gain_them(kafka, workspace, proxy, topic, start):
    proxy.zero_topic_ids = True
    daemon = start(entry(topic))
    lineage = read_and_expire(kafka, workspace, daemon, topic)
    assert "topic id" in json.dumps(workspace.latest(topic).manifest["warnings"])

    proxy.zero_topic_ids = False
    kafka.produce(topic, edits(10))
    assert workspace.wait_for_seen(daemon, topic, 1010).manifest["lineage"] == lineage
    daemon.stop()
    assert daemon.stderr.count("no topic id, so it cannot be detected") == 1

    kafka.produce(topic, edits(10))
    assert workspace.wait_for_seen(start(entry(topic)), topic, 1020).manifest["lineage"] == lineage
