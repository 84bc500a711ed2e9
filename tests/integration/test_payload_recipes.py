"""The recipes for Debezium and for logs, run as they are on records like those of the real producers."""

import json

import pytest
import yaml

from tests.support import ROOT
from tests.support.cli import run_until_end, write_config
from tests.support.engine import DAY
from tests.support.kafka import Record
from tests.support.snapshots import read_latest

NOON = 1_714_564_800_000  # 2024-05-01T12:00Z
EMAIL, PHONE, TOKEN, ADDRESS = "ada@example.org", "+44 20 7946 0000", "Bearer abcdef", "203.0.113.7"


@pytest.fixture
def run(kafka, tmp_path):
    def run(recipe, values_by_topic):
        """Returns each topic's only window, by the name that the recipe has for the topic."""
        text = (ROOT / f"config/{recipe}.yaml").read_text("utf-8")
        assert text[text.index("kafka:") :] in (ROOT / "docs/recipes.md").read_text("utf-8")
        config, own = yaml.safe_load(text), {}
        for topic in config["topics"]:
            values, name = values_by_topic[topic["name"]], kafka.create_topic()
            kafka.produce(
                name, [Record(value and json.dumps(value).encode(), timestamp=NOON + DAY) for value in values]
            )
            own[topic["name"]], topic["name"] = (name, *topic["samplers"]), name
        env = {"KAFKA_BOOTSTRAP": kafka.bootstrap, "REDACT_SECRET": "a-long-and-random-secret-for-tests"}
        log = run_until_end(write_config(tmp_path, config), env=env).stderr
        written = log.encode() + b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
        assert [private for private in (EMAIL, PHONE, TOKEN, ADDRESS) if private.encode() in written] == []
        snapshots = {name: read_latest(tmp_path / "samples", *place) for name, place in own.items()}
        for snapshot in snapshots.values():
            assert snapshot.manifest["window"]["start"] == "2024-05-01T12:00:00Z"
            assert not snapshot.manifest["skipped"]
        return snapshots

    return run


def change(op, before, after):
    source = {"connector": "postgresql", "ts_ms": NOON + 5, "db": "shop", "schema": "public", "table": "customers"}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": NOON + DAY, "transaction": None}


def test_debezium(run):
    row = {"id": 1, "email": EMAIL, "phone": PHONE, "born": 19844, "balance": "BOI="}
    changes = [
        change("r", None, row),
        change("c", None, json.dumps(row)),
        change("u", row, row),
        change("d", row, None),
    ]
    (snapshot,) = run("debezium", {"shop.public.customers": [*changes, None]}).values()
    by_op = {record["group"]: record["value"] for record in snapshot.records}
    assert by_op.keys() == {"c", "u", "d"}
    rows = [json.loads(by_op["c"]["after"]), by_op["u"]["before"], by_op["u"]["after"], by_op["d"]["before"]]
    assert rows == [{"id": 1, "email": rows[0]["email"], "born": 19844, "balance": "BOI="}] * 4


def test_logs(run):
    lines = [
        json.dumps({"level": "warn", "user.email": EMAIL, "http": {"authorization": TOKEN}}) + "\n",
        json.dumps({"level": "info", "user": {"email": EMAIL}}),
        "[INFO] started\n",
    ]
    shipped = {"time": "2024-05-01T12:00:00.123456789Z", "stream": "stdout", "kubernetes": {"container_name": "api"}}
    request = {"time_local": "01/May/2024:21:00:00 +0900", "remote_addr": ADDRESS, "request": "GET / HTTP/1.1"}
    values = {
        "app-logs": [shipped | {"log": line} for line in lines],
        "access-logs": [request | {"status": status} for status in ("200", "502")],
        "syslog": [{"time": "May  1 14:00:00", "host": host, "message": "started"} for host in ("db1", "db2")],
    }
    apps, access, syslog = (snapshot.records for snapshot in run("logs", values).values())
    by_group = {tuple(record["group"]): record["value"]["log"] for record in apps}
    assert by_group.keys() == {("api", "warn"), ("api", "info"), ("api", None)}
    assert by_group["api", None] == "[INFO] started\n"
    assert [record["value"]["status"] for record in access] == ["502"]
    assert sorted(record["group"] for record in syslog) == ["db1", "db2"]
