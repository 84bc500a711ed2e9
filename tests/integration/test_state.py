"""Checkpoints in SQLite: resuming, changed samplers, and one owner a folder."""

import signal

import pytest

from tests.support.cli import run_until_end
from tests.support.kafka import Record
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT], ids=lambda stop: stop.name)
def test_a_signal_checkpoints_and_snapshots_and_the_next_run_goes_on(kafka, workspace, control, start_daemon, stop):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, edits(2000))
    config = workspace.configure(entry(topic, every="1h"), state={"dir": "state", "checkpoint_every": "1h"})
    daemon = start_daemon(config)
    daemon.wait_for_metric("messages_consumed_total", 2000)
    daemon.stop(stop)
    assert workspace.latest(topic).manifest["seen"] == 2000

    kafka.produce(topic, edits(500, seed=1))
    daemon = start_daemon(config)
    daemon.wait_for_metric("sample_seen", 2500)
    assert daemon.metric("messages_consumed_total") == 500
    daemon.stop(stop)

    control.run(entry(topic))
    assert workspace.latest(topic).sample == control.latest(topic).sample


def test_new_and_changed_samplers_start_over_while_the_others_count_nothing_twice(kafka, workspace, control):
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, edits(3000))
    workspace.run(entry(topic, {"same": uniform(50), "changed": uniform(10), "removed": uniform(10)}))
    kafka.produce(topic, edits(1000, seed=1))

    samplers = {"same": uniform(50), "changed": uniform(80), "new": uniform(30)}
    workspace.run(entry(topic, samplers))

    control.run(entry(topic, samplers))
    for name, settings in samplers.items():
        snapshot = workspace.latest(topic, name)
        assert (snapshot.manifest["seen"], snapshot.manifest["size"]) == (4000, settings["size"])
        assert snapshot.sample == control.latest(topic, name).sample
    assert workspace.latest(topic, "removed").manifest["seen"] == 3000


def test_a_second_process_on_the_same_state_is_refused(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    daemon = start_daemon(workspace.configure(entry(topic))).wait_ready()

    second = run_until_end(workspace.configure(entry(topic)), expect=1)  # on another HTTP port

    assert str(workspace.folder / "state") in second.stderr
    kafka.produce(topic, edits(10))
    workspace.wait_for_seen(daemon, topic, 10)


def test_two_processes_of_one_group_each_read_everything_and_commit_offsets(kafka, workspace, control, start_daemon):
    topic = kafka.create_topic(partitions=4)
    control.group = workspace.group
    daemons = {each: start_daemon(each.configure(entry(topic))) for each in (workspace, control)}
    for daemon in daemons.values():
        daemon.wait_ready()

    kafka.produce(topic, edits(1000))

    for each, daemon in daemons.items():
        each.wait_for_seen(daemon, topic, 1000)
    at_the_end = dict.fromkeys(range(4), 250)
    daemon.wait_until(lambda: kafka.committed_offsets(workspace.group, topic) == at_the_end, "committed offsets")
    assert kafka.admin.describe_consumer_groups([workspace.group])[workspace.group].result(60).members == []


def test_the_checkpoint_and_not_the_groups_offset_says_where_to_begin(kafka, workspace, control):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, edits(200))
    control.group = workspace.group
    control.run(entry(topic))
    assert kafka.committed_offsets(workspace.group, topic) == {0: 100, 1: 100}

    workspace.run(entry(topic))

    assert workspace.latest(topic).manifest["seen"] == 200


def test_a_removed_samplers_records_leave_the_state_folder(kafka, workspace):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(
        topic, [Record(b"private" * (1 + n % 90) if n % 3 else b"public", b"%d" % (n % 3)) for n in range(6000)]
    )
    public = {"public": uniform(2000, where={"key": "0"})}

    def stored():
        return b"".join(file.read_bytes() for file in (workspace.folder / "state").iterdir())

    workspace.run(entry(topic, public | {"all": uniform(4000)}))
    assert b"private" in stored()
    workspace.run(entry(topic, public))
    assert b"private" not in stored()
