"""`reservoird compare` on topics and on a daemon's snapshots."""

import json
import random
import time

import pytest

from reservoird.common.units import iso
from tests.support.cli import run_cli
from tests.support.engine import HOUR
from tests.support.kafka import Record
from tests.support.workspace import entry, uniform

DEPLOY = int(time.time()) // 3600 * HOUR - 5 * HOUR
PER_HOUR = 1500
CHANGES = {("value.region", "added"), ("value.millis", "values"), ("value.status", "values")}


def requests(hours):
    """From the deploy on, there is a new field, latency doubles, and errors go from 5% to 30%."""
    rng = random.Random(1)
    for n in range(hours.start * PER_HOUR, hours.stop * PER_HOUR):
        at, is_new = DEPLOY + n * HOUR // PER_HOUR, n >= 0
        value = {
            "id": 100_000 + n,
            "at": iso(at),
            "millis": round(rng.lognormvariate(4, 0.5) * (2 if is_new else 1)),
            "status": "\x1b[2J" if rng.random() < (0.3 if is_new else 0.05) else "ok",
        }
        yield Record(json.dumps(value | ({"region": {"name": "eu"}} if is_new else {})).encode(), timestamp=at)


@pytest.fixture
def topic_of(kafka):
    def create(hours):
        name = kafka.create_topic(partitions=2)
        kafka.produce(name, requests(hours))
        return name

    return create


def kinds(result):
    return {(change["path"], change["kind"]) for change in json.loads(result.stdout)["changes"]}


def test_the_hour_before_a_deploy_against_the_hour_after(kafka, topic_of):
    command = ("compare", topic_of(range(-2, 2)), "-b", kafka.bootstrap, "--seed", 1, "--span", "1h", "--exit-code")
    result = run_cli(*command, "--at", iso(DEPLOY), "--json", expect=3)
    found = json.loads(result.stdout)
    assert kinds(result) == CHANGES
    assert [change["path"] for change in found["changes"]] == ["value.region", "value.millis", "value.status"]
    assert found["changes"][1]["medians"] == pytest.approx([55, 109], rel=0.1)
    assert [(found[side]["size"], found[side]["seen"]) for side in ("before", "after")] == [(1000, PER_HOUR)] * 2
    assert sorted(found["advancing"]) == ["value.at", "value.id"]

    text = run_cli(*command, "--at", DEPLOY, "--ignore", "value.region", "--ignore", "value.milis", expect=3).stdout
    assert "2 changes among" in text and "value.region" not in text
    assert "\x1b" not in text and r'"\u001b[2J"' in text
    assert 'did you mean "value.millis"?' in text
    assert f"from {iso(DEPLOY - HOUR)} to {iso(DEPLOY)}, a sample of 1,000 records out of 1,500" in text

    assert "No change found" in run_cli(*command, "--at", iso(DEPLOY + HOUR)).stdout

    empty = run_cli(*command, "--at", iso(DEPLOY + 2 * HOUR), expect=1)
    assert empty.stdout == ""
    assert 'nothing to compare: the side "after"' in empty.stderr


def test_two_topics_and_their_snapshots(kafka, topic_of, workspace):
    old, new = topic_of(range(-1, 0)), topic_of(range(1))
    assert kinds(run_cli("compare", old, new, "-b", kafka.bootstrap, "--seed", 1, "--json")) == CHANGES

    slow = {"type": "proportional", "size": 600, "weight": "value.millis"}
    workspace.run(entry(old, {"all": uniform(600), "slow": slow}), entry(new, {"slow": slow}), seed=1)
    baseline = workspace.samples / old / "all"
    assert kinds(run_cli("compare", baseline, workspace.samples / new / "slow", "--json")) == CHANGES
    assert kinds(run_cli("compare", baseline, workspace.samples / old / "slow", "--json", "--exit-code")) == set()
    for other, is_same in ((baseline / "latest", True), (workspace.samples / old / "slow", False)):
        assert ("Both sides are the same snapshot" in run_cli("compare", baseline, other).stdout) == is_same


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["one"], "expected two SOURCEs"),
        (["-", "-"], "only one SOURCE can be stdin"),
        (["a", "b", "--ignore", "country"], 'did you mean "value.country"?'),
        (["t", "--at", "2h", "--span", "1h"], "name its brokers with -b"),
        (["t", "-b", "BROKERS", "--at", "2h"], "--at and --span go together"),
        (["t", "u", "-b", "BROKERS", "--at", "2h", "--span", "1h"], "two times of one topic"),
        (["t", "-b", "BROKERS", "--at", "2h", "--span", "1h", "--since", "1d"], "leave out --since"),
        (["t", "-b", "BROKERS", "--at", "latest", "--span", "1h"], "no records on one side"),
    ],
)
def test_wrong_usage(kafka, arguments, message):
    arguments = [kafka.bootstrap if word == "BROKERS" else word for word in arguments]
    assert message in run_cli("compare", *arguments, expect=2).stderr


def test_a_weight_of_zero_is_named(tmp_path):
    (lines := tmp_path / "lines.jsonl").write_text(
        '{"topic": "t", "partition": 0, "offset": 1, "weight": 0, "value": 1}'
    )
    result = run_cli("compare", lines, lines, expect=None)
    assert result.returncode and "weight" in result.stderr and str(lines) in result.stderr


@pytest.mark.parametrize(("weight", "after", "warns"), [(10, "b", True), (10, "a", False), (1, "b", False)])
def test_changes_in_a_sample_without_a_manifest_come_with_a_warning_about_keys(tmp_path, weight, after, warns):
    for name, value in (("before", "a"), ("after", after)):
        lines = ({"partition": 0, "offset": n, "weight": weight, "value": value} for n in range(50))
        (tmp_path / name).write_text("\n".join(map(json.dumps, lines)))
    text = run_cli("compare", tmp_path / "before", tmp_path / "after").stdout
    assert ('There is no manifest for "before" or "after"' in text) == warns
