"""When snapshots are written, where to, how many stay, and what a failing output costs."""

import time

from tests.support.kafka import Record
from tests.support.ports import free_port
from tests.support.snapshots import read_latest, read_published, read_snapshot
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry


def test_keep_leaves_the_newest_snapshots(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    outputs = {"disk": {"type": "file", "dir": "samples", "keep": 2}}
    daemon = start_daemon(workspace.configure(entry(topic), outputs=outputs))
    for seen in range(1, 5):
        kafka.produce(topic, [b"x"])
        workspace.wait_for_seen(daemon, topic, seen)
    daemon.stop()

    kept = [read_snapshot(path) for path in workspace.snapshots(topic)]
    assert [snapshot.manifest["seen"] for snapshot in kept] == [3, 4]
    assert workspace.latest(topic) == kept[-1]


def test_nothing_is_written_while_nothing_changed(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    settings = {"outputs": workspace.both_outputs()}
    workspace.run(entry(topic), **settings)

    def written():
        published = read_published(kafka, f"{topic}.all", workspace.manifest_topic)
        return workspace.snapshots(topic), [manifest["id"] for manifest, _ in published]

    before = written()
    daemon = start_daemon(workspace.configure(entry(topic, every="100ms"), **settings)).wait_ready()
    time.sleep(1)
    assert written() == before

    kafka.produce(topic, [b"news"])
    workspace.wait_for_seen(daemon, topic, 11)
    time.sleep(1)
    daemon.stop()
    assert [len(ids) for ids in written()] == [len(ids) + 1 for ids in before]


def test_each_topic_has_its_own_schedule_and_outputs(kafka, workspace, start_daemon):
    often, seldom = kafka.create_topic(), kafka.create_topic()
    outputs = {name: {"type": "file", "dir": name} for name in ("samples", "archive")}
    topics = entry(often, snapshot={"every": "100ms", "to": ["samples"]}), entry(seldom, every="1h")
    daemon = start_daemon(workspace.configure(*topics, outputs=outputs)).wait_ready()
    kafka.produce(seldom, edits(10))
    daemon.wait_for_metric("messages_consumed_total", 10, topic=seldom)

    kafka.produce(often, edits(10))
    workspace.wait_for_seen(daemon, often, 10)
    assert workspace.latest(seldom) is None

    daemon.stop()
    archive = workspace.folder / "archive"
    assert read_latest(archive, seldom, "all").sample == workspace.latest(seldom).sample
    assert read_latest(archive, often, "all") is None


def test_a_failing_output_is_counted_logged_and_retried_while_the_others_go_on(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    obstacle = workspace.folder / "blocked" / topic
    obstacle.parent.mkdir(parents=True)
    obstacle.write_text("a file where the topic's folder belongs")
    outputs = {name: {"type": "file", "dir": name} for name in ("blocked", "samples")}
    daemon = start_daemon(workspace.configure(entry(topic), outputs=outputs))

    daemon.wait_for_metric("snapshot_failures_total", 1, topic=topic, sampler="all", output="blocked")
    daemon.wait_for_log(str(obstacle))
    kafka.produce(topic, edits(10))
    good = workspace.wait_for_seen(daemon, topic, 20)
    assert daemon.metric("snapshots_total", output="blocked") == 0
    assert daemon.metric("snapshot_failures_total", output="samples") == 0

    obstacle.unlink()  # and no further record comes
    daemon.wait_for_metric("snapshots_total", 1, output="blocked")
    daemon.stop()
    assert read_latest(obstacle.parent, topic, "all").sample == good.sample


def test_an_unreachable_output_cluster_holds_nothing_else_up(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    closed = f"127.0.0.1:{free_port()}"
    outputs = workspace.both_outputs(kafka={"bootstrap.servers": closed})
    daemon = start_daemon(workspace.configure(entry(topic), outputs=outputs))

    for seen in range(1, 4):
        kafka.produce(topic, [b"x"])
        workspace.wait_for_seen(daemon, topic, seen)

    daemon.wait_for_metric("snapshot_failures_total", 1, output="bus")
    daemon.wait_for_log(closed)
    assert daemon.get("/-/healthy").status == 200


def test_a_sample_topic_is_stamped_with_the_present_unless_told_otherwise(kafka, workspace):
    topic, long_ago = kafka.create_topic(), 1_000_000_000_000
    kafka.produce(topic, [Record(b"x", timestamp=long_ago)])
    output = {"type": "kafka", "manifest_topic": workspace.manifest_topic}
    outputs = {
        "fresh": output | {"topic": "{topic}.fresh"},
        "kept": output | {"topic": "{topic}.kept", "keep_timestamps": True},
    }
    started = int(time.time() * 1000)

    workspace.run(entry(topic, every="1h"), outputs=outputs)

    [fresh], [kept] = kafka.read(f"{topic}.fresh"), kafka.read(f"{topic}.kept")
    assert fresh.timestamp()[1] >= started
    assert kept.timestamp()[1] == long_ago
