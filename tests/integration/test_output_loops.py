"""An output must not write to a topic that is being sampled, even under another address of the same cluster."""

import signal

import pytest

from tests.support.cli import run_cli, run_until_end
from tests.support.kafka import Kafka
from tests.support.metadata_proxy import MetadataProxy
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry

REFUSAL = 'the output "bus" would write into "{}", which is {}'
SAMPLED = "a topic that is sampled"


@pytest.fixture
def alias(kafka):
    with MetadataProxy(kafka.bootstrap) as proxy:
        yield proxy


@pytest.fixture
def topic(kafka):
    name = kafka.create_topic(kafka.name("orders"))
    kafka.produce(name, edits(10))
    return name


def outputs_at(workspace, cluster, **settings):
    return workspace.both_outputs(kafka={"bootstrap.servers": cluster.bootstrap}, **settings)


def sampled_topics(workspace):
    return {path.name for path in workspace.samples.glob("[!.]*")}


@pytest.mark.parametrize("case", ["itself", "without ids", "manifests", "another source", "state"])
def test_check_refuses_a_topic_that_we_read(kafka, workspace, alias, topic, case):
    alias.zero_topic_ids = case == "without ids"
    other = kafka.name("other")  # it need not exist yet
    output, settings, victim, what = {
        "manifests": ({"manifest_topic": topic}, {}, topic, SAMPLED),
        "another source": ({"topic": other}, {}, other, SAMPLED),
        "state": ({"topic": other}, {"state": {"topic": other}}, other, "the state topic"),
    }.get(case, ({"topic": "{topic}"}, {}, topic, SAMPLED))
    entries = [entry(topic), *([entry(other)] if case == "another source" else [])]
    config = workspace.configure(*entries, outputs=outputs_at(workspace, alias, **output), **settings)

    assert REFUSAL.format(victim, what) in run_cli("check", "-c", config, "--connect", expect=1).stderr


def test_a_broker_that_has_not_heard_of_the_topic_is_not_taken_for_another_cluster(workspace, alias, topic):
    alias.hidden = {topic}
    config = workspace.configure(entry(topic), outputs=outputs_at(workspace, alias, topic="{topic}"))

    assert "its brokers disagree" in run_cli("check", "-c", config, "--connect", expect=1).stderr


@pytest.mark.parametrize("setting", ["topic", "manifest_topic"])
def test_the_state_topic_is_refused_as_an_output_without_asking(workspace, setting):
    config = workspace.configure(
        entry("orders"), outputs=workspace.both_outputs(**{setting: "s"}), state={"topic": "s"}
    )

    assert f"outputs.bus.{setting}: is also state.topic" in run_cli("check", "-c", config, expect=2).stderr


def test_a_run_and_a_reload_are_refused(kafka, workspace, alias, topic, start_daemon):
    outputs = outputs_at(workspace, alias, topic="{topic}")
    refused = run_until_end(workspace.configure(entry(topic), outputs=outputs), expect=1)
    assert REFUSAL.format(topic, SAMPLED) in refused.stderr

    daemon = start_daemon(workspace.configure(entry(topic))).wait_ready()
    workspace.configure(entry(topic), outputs=outputs, http={"listen": daemon.address})
    daemon.send_signal(signal.SIGHUP)
    daemon.wait_for_log(REFUSAL.format(topic, SAMPLED))
    assert kafka.end_offsets(topic) == [10]


def test_nothing_is_written_until_it_is_known_nor_to_a_topic_that_a_pattern_finds_later(
    kafka, workspace, alias, start_daemon
):
    alias.no_controller = True
    outputs = outputs_at(workspace, alias, topic="{topic}")
    config = workspace.configure(entry(pattern=kafka.name("orders.*")), outputs=outputs)
    daemon = start_daemon(config).wait_ready()
    topic = kafka.create_topic(kafka.name("orders"))
    kafka.produce(topic, edits(10))

    daemon.wait_for_log("cannot tell yet whether")
    workspace.wait_for_seen(daemon, topic, 10)
    alias.no_controller = False
    assert REFUSAL.format(topic, SAMPLED) in run_cli("check", "-c", config, "--connect", expect=1).stderr
    daemon.wait_for_metric("snapshot_failures_total", daemon.metric("snapshot_failures_total") + 2, output="bus")
    assert kafka.end_offsets(topic) == [10]


def test_a_pattern_does_not_pick_up_what_we_wrote_under_another_address(kafka, workspace, alias, topic, start_daemon):
    everything, outputs = entry(pattern=f"{kafka.prefix}.*"), outputs_at(workspace, alias)
    workspace.run(everything, outputs=outputs)
    assert kafka.topics().keys() >= {f"{topic}.all", workspace.manifest_topic}
    kafka.produce(topic, edits(5))

    alias.no_controller = True
    daemon = start_daemon(workspace.configure(everything, outputs=outputs))
    daemon.wait_for_log(f'"{topic}.all" is not sampled yet')
    workspace.wait_for_seen(daemon, topic, 15)
    alias.no_controller = False
    daemon.wait_ready().stop()

    assert sampled_topics(workspace) == {topic}


def test_another_cluster_with_the_same_cluster_id_is_written_to(kafka, workspace, topic, start_cluster):
    cluster = start_cluster()
    staging = Kafka(cluster.bootstrap)
    lookalike = kafka.create_topic(workspace.manifest_topic)  # on the source, it is not ours
    cluster_id = kafka.admin.list_topics(timeout=60).cluster_id
    with MetadataProxy(cluster.bootstrap, cluster_id=cluster_id) as twin:
        outputs = outputs_at(workspace, twin, topic="{topic}")
        workspace.run(entry(topic, every="1h"), outputs=outputs)  # the topic is not there yet
        kafka.produce(topic, edits(5))
        kafka.produce(lookalike, edits(1))
        workspace.run(entry(pattern=f"{kafka.prefix}.*", every="1h"), outputs=outputs)  # now it is, with another id

    assert len(staging.read(topic)) == 10 + 15
    assert kafka.end_offsets(topic) == [15]
    assert sampled_topics(workspace) == {topic, lookalike}
