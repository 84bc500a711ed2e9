"""Every type in the daemon, and what it tells of its samplers."""

import json
import random
import time

import pytest

from tests.support.cli import run_cli, write_config
from tests.support.engine import EVERY_TYPE, MIDNIGHT, order
from tests.support.kafka import Record
from tests.support.snapshots import read_snapshot
from tests.support.workspace import entry, uniform


def orders(first, end):
    rng = random.Random(first)
    return [Record(json.dumps(order(rng)).encode(), timestamp=MIDNIGHT + 10 * n) for n in range(first, end)]


def test_every_type_killed_again_and_again_equals_a_calm_run(kafka, workspace, control, start_daemon):
    topic = kafka.create_topic(partitions=3)
    grouped = {"per": "value.country", "max_groups": 4, "where": {"value.user": {"ne": "u0"}}}
    samplers = EVERY_TYPE | {f"{name}-per": sampler | grouped for name, sampler in EVERY_TYPE.items()}
    windowed = {f"{name}-window": sampler | grouped | {"window": "1m"} for name, sampler in EVERY_TYPE.items()}
    settings = entry(topic, samplers | windowed, every="1h")
    config = workspace.configure(settings, state={"dir": "state", "checkpoint_every": "100ms"})
    for turn, pause in enumerate([0.6, 0, 0.3]):
        kafka.produce(topic, orders(turn * 6000, turn * 6000 + 3000))
        daemon = start_daemon(config)
        daemon.wait_for_metric("messages_consumed_total", 1)
        kafka.produce(topic, orders(turn * 6000 + 3000, turn * 6000 + 6000))
        time.sleep(pause)
        assert daemon.process.poll() is None, daemon.stderr
        daemon.kill()
    workspace.run(settings)
    control.run(settings)

    assert control.latest(topic, "uniform").manifest["seen"] == 18_000
    for name in samplers:
        assert workspace.latest(topic, name).sample == control.latest(topic, name).sample, name
    for name in windowed:
        # `skipped` counts the whole topic, as of the moment at which the window was written.
        disturbed, calm = (
            [read_snapshot(path).sample | {"skipped": None} for path in each.snapshots(topic, name)]
            for each in (workspace, control)
        )
        assert len(calm) == 3
        assert disturbed == calm, name


def test_a_wrong_path_is_warned_of_once_and_an_overflow_shows_in_a_metric(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    values = [json.dumps({"amount": 1, "id": n}).encode() for n in range(1000)]
    samplers = {
        "typo": {"type": "weighted", "size": 5, "weight": "value.amuont"},
        "ids": uniform(5, per="value.id", max_groups=3),
    }
    kafka.produce(topic, values[:500])
    daemon = start_daemon(workspace.configure(entry(topic, samplers)))
    daemon.wait_for_log("value.amuont")
    kafka.produce(topic, values[500:])
    snapshot = workspace.wait_for_seen(daemon, topic, 1000, "ids")

    assert [group["seen"] for group in snapshot.manifest["groups"]] == [1, 1, 1, 997]
    assert daemon.metric("group_overflow_records", sampler="ids") == 997
    assert daemon.metric("messages_skipped_total", sampler="typo", reason="missing_field") == 1000
    daemon.stop()
    (warning,) = [line for line in daemon.stderr.splitlines() if "value.amuont" in line]
    assert "The records have value.amount, value.id; did you mean value.amount?" in warning


def check(folder, samplers, expect=0):
    config = write_config(folder, {"kafka": {"bootstrap.servers": "unused"}, "topics": [entry("t", samplers)]})
    return run_cli("check", "-c", config, expect=expect)


@pytest.mark.parametrize(
    ("samplers", "setting"),
    [({f"s{n}": uniform(1) for n in range(1001)}, "samplers"), ({"s": uniform(10_000_001)}, "samplers.s.size")],
)
def test_check_refuses_what_is_over_the_limits(tmp_path, samplers, setting):
    assert f"topics[0].{setting}: " in check(tmp_path, samplers, expect=2).stderr


def test_check_accepts_what_is_at_the_limits_without_a_warning(tmp_path):
    assert check(tmp_path, {f"s{n}": uniform(10_000) for n in range(1000)}).stderr == ""


def test_check_prints_each_bound_and_warns_of_large_ones(tmp_path):
    result = check(
        tmp_path,
        {
            "groups": uniform(20_000, per="key", max_groups=999),
            "keys": {"type": "by_key", "size": 30, "records_per_key": 7},
            "panes": uniform(100, window="10m", slide="1m", grace="90s"),
            "filters": {"type": "distinct", "field": "key", "capacity": 10_000_000, "per": "value.g"},
        },
    )
    lines = dict(line.strip().split(": ", 1) for line in result.stdout.splitlines() if line.startswith("  "))
    assert "20,000,000 records" in lines["groups"]
    assert "210 records" in lines["keys"]
    assert "1,200 records" in lines["panes"]
    assert "10,010.0 MB of filters a partition (over 1,001 groups)" in lines["filters"]
    assert "more than 10 million" in result.stderr
    assert "more than 1 GB" in result.stderr
