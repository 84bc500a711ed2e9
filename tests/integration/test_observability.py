"""Metrics, health, logs and progress."""

import contextlib
import json
import os
import pty
import subprocess
import time

from tests.support.cli import COMMAND, run_until_end
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry


def test_metrics_and_health_tell_what_was_done(kafka, workspace, start_daemon):
    topic = kafka.create_topic(partitions=2)
    started = time.time()
    daemon = start_daemon(workspace.configure(entry(topic))).wait_ready()
    assert daemon.metric("messages_consumed_total", topic=topic) == 0, "a known series starts at zero"

    values = list(edits(1000))
    kafka.produce(topic, values)
    workspace.wait_for_seen(daemon, topic, 1000)
    daemon.wait_for_metric("sample_seen", 1000, topic=topic, sampler="all")
    daemon.wait_for_metric("last_checkpoint_timestamp_seconds", started)
    daemon.wait_for_metric("last_snapshot_timestamp_seconds", started, topic=topic, sampler="all")
    daemon.wait_until(lambda: daemon.metric("consumer_lag_messages", topic=topic) == 0, "the lag to be 0")

    assert daemon.metric("messages_consumed_total", topic=topic) == 1000
    assert daemon.metric("offsets_covered_total", topic=topic) == 1000
    assert daemon.metric("bytes_consumed_total", topic=topic) >= sum(map(len, values))
    assert daemon.metric("consumer_lag_messages", topic=topic, partition=1) == 0
    assert daemon.metric("sample_size", topic=topic, sampler="all") == 100
    assert daemon.metric("snapshot_failures_total", topic=topic, sampler="all") == 0
    for name in ("snapshots_total", "snapshot_duration_seconds_count", "checkpoint_duration_seconds_count"):
        assert daemon.metric(name) >= 1, name
    for name in ("build_info", "config_last_reload_successful"):
        assert daemon.metric(name) == 1, name
    for name in ("rebalances_total", "kafka_errors_total"):
        assert daemon.metric(name) == 0, name
    assert [daemon.get(path).status for path in ("/-/healthy", "/-/ready", "/nothing")] == [200, 200, 404]


def test_json_logs_are_one_object_a_line_and_include_librdkafkas(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    talkative = {**kafka.properties, "group.id": workspace.group, "debug": "broker"}
    config = workspace.configure(entry(topic), kafka=talkative)

    result = run_until_end(config, "--log-format", "json", "--log-level", "debug")

    assert all(isinstance(json.loads(line), dict) for line in result.stderr.splitlines())
    assert topic in result.stderr
    assert "[thrd:" in result.stderr, "nothing from librdkafka"
    assert result.stdout == ""


def test_the_log_level_silences_a_good_run(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    config = workspace.configure(entry(topic))

    assert run_until_end(config, "--log-level", "error").stderr == ""
    assert topic in run_until_end(config).stderr


def test_progress_is_drawn_on_a_terminal_only(kafka, workspace, control):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(5000))
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", "-c", workspace.configure(entry(topic)), "--until-end"]
    screen = b""
    with subprocess.Popen(command, stderr=theirs) as process, open(ours, "rb", buffering=0) as terminal:
        os.close(theirs)
        try:
            with contextlib.suppress(OSError):  # how Linux says that the other side has closed
                while chunk := terminal.read(4096):
                    screen += chunk
            assert process.wait(60) == 0
        finally:
            process.kill()

    assert b"100%" in screen
    assert "100%" not in control.run(entry(topic)).stderr
