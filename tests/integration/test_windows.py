"""Windows on real Kafka: when they close, and that each goes out once."""

import shutil
import sqlite3
import time
from contextlib import closing

from tests.support.engine import DAY, MIDNIGHT, MINUTE, SECOND
from tests.support.kafka import Record
from tests.support.snapshots import own_headers, read_published, read_snapshot
from tests.support.workspace import entry, uniform


def at(times):
    return (Record(b"{}", timestamp=time) for time in times)


def minutes(first, end):
    """Twenty records in each."""
    return at(range(MIDNIGHT + first * MINUTE, MIDNIGHT + end * MINUTE, 3 * SECOND))


def windows(workspace, topic):
    """(seen, complete) of each window on disk, oldest first."""
    try:
        manifests = [read_snapshot(path).manifest for path in workspace.snapshots(topic)]
    except FileNotFoundError:  # it was replaced under us
        return windows(workspace, topic)
    return [(manifest["seen"], manifest["window"]["complete"]) for manifest in manifests]


def test_a_backfill_pauses_a_partition_that_is_days_ahead_and_loses_nothing(kafka, workspace):
    topic = kafka.create_topic(partitions=3)
    ahead = [MIDNIGHT + 3 * DAY + n * MINUTE for n in range(520)]
    padded = b"x" * 500
    kafka.produce(topic, (Record(padded, timestamp=MIDNIGHT + n) for n in range(120_000)), partition=0)
    kafka.produce(topic, (Record(padded, timestamp=time) for time in ahead + ahead[-1:] * 120_000), partition=1)

    result = workspace.run(entry(topic, {"all": uniform(2, window="1m")}, every="1h"))

    assert f"{topic}: pausing partition 1" in result.stderr
    assert windows(workspace, topic) == [(60_000, True)] * 2 + [(1, True)] * 518 + [(1, False), (120_001, False)]
    assert workspace.latest(topic).manifest["skipped"] == {}


def test_empty_and_idle_partitions_hold_no_window_open_and_the_last_window_closes(kafka, workspace, start_daemon):
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, at([MIDNIGHT]), partition=1)
    kafka.produce(topic, at([MIDNIGHT + 100 * n for n in range(50)] + [MIDNIGHT + 365 * DAY]), partition=0)
    sampler = uniform(5, window="2s", grace="0s", idle="1s")
    daemon = start_daemon(workspace.configure(entry(topic, {"all": sampler})))

    expected = [(21, True), (20, True), (10, True), (1, False)]
    daemon.wait_until(lambda: windows(workspace, topic) == expected, "all but the stray's window to close")

    kafka.produce(topic, at([MIDNIGHT]), partition=2)
    daemon.wait_for_metric("messages_skipped_total", 1, reason="late")
    daemon.stop()
    assert windows(workspace, topic) == expected


def test_files_get_open_windows_and_kafka_gets_each_closed_one_once(kafka, workspace, control, start_daemon):
    topic = kafka.create_topic(partitions=2)
    settings = entry(topic, {"all": {"type": "fraction", "rate": 0.5, "window": "1m", "grace": "0s"}})
    config = workspace.configure(settings, outputs=workspace.both_outputs())
    state, backup = workspace.folder / "state", workspace.folder / "backup"

    def published():
        return read_published(kafka, f"{topic}.all", workspace.manifest_topic)

    kafka.produce(topic, minutes(0, 3))
    daemon = start_daemon(config)
    daemon.wait_until(lambda: windows(workspace, topic) == [(20, True), (20, True), (20, False)], "three windows")
    daemon.stop()
    assert len(published()) == 2
    shutil.copytree(state, backup)

    for turn, pause in enumerate([0, 0.05, 0.3]):
        kafka.produce(topic, minutes(3 + 10 * turn, 13 + 10 * turn))
        daemon = start_daemon(config)
        daemon.wait_for_metric("snapshots_total", 1, output="bus")
        time.sleep(pause)
        daemon.kill()
    workspace.run(settings, outputs=workspace.both_outputs())
    assert len(published()) == 32

    shutil.rmtree(state)
    shutil.copytree(backup, state)
    kafka.produce(topic, minutes(33, 35))
    workspace.run(settings, outputs=workspace.both_outputs())

    control.run(settings)
    calm = [read_snapshot(path) for path in control.snapshots(topic)]
    assert windows(workspace, topic) == [(20, True)] * 34 + [(20, False)]
    assert [
        (manifest["id"], sorted((int(h["partition"]), int(h["offset"])) for h in map(own_headers, messages)))
        for manifest, messages in published()
    ] == [(snapshot.manifest["id"], snapshot.positions) for snapshot in calm[:-1]]
    assert stored_panes(state) == {f"pane/{MIDNIGHT + 34 * MINUTE}"}


def stored_panes(folder):
    with closing(sqlite3.connect(folder / "state.db")) as database:
        return {item for (item,) in database.execute("SELECT item FROM items WHERE item LIKE 'pane/%'")}
