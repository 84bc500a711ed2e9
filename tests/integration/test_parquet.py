"""Parquet snapshots, as DuckDB and pandas read them."""

import hashlib
import json
import re

import duckdb
import pandas as pd

from tests.support import ROOT
from tests.support.cli import run_cli
from tests.support.kafka import Record
from tests.support.schemas import order
from tests.support.workspace import entry, uniform

MIXED = [
    b'{"amount":"many"}',
    b"[1]",
    b"7",
    b"null",
    b"text",
    b"\xff",
    b"",
    None,
    b'{"a":"\\ud800"}',
    b"[" * 500 + b"]" * 500,
]


def test_mixed_shapes_are_queried_directly(kafka, workspace):
    topic = kafka.create_topic()
    orders = [Record(json.dumps(order(n)).encode(), b"k%d" % n, [("h", b"\xff"), ("n", None)]) for n in range(30)]
    kafka.produce(topic, [*orders, *MIXED])
    samplers = {"all": uniform(), "grouped": uniform(2, per="value.country"), "none": uniform(where={"key": "no"})}
    outputs = {"disk": {"type": "file"}, "table": {"type": "file", "dir": "tables", "format": "parquet"}}

    workspace.run(entry(topic, samplers, "1h"), outputs=outputs)

    def table(sampler):
        return workspace.folder / "tables" / topic / sampler / "latest" / "records.parquet"

    def query(sampler, text):
        return duckdb.sql(text.replace("FROM it", f"FROM '{table(sampler)}'")).fetchall()

    total = sum(order(n)["amount"] for n in range(30))
    assert query("all", "SELECT sum(weight * try_cast(value->>'amount' AS DOUBLE)) FROM it") == [(total,)]
    assert query("all", "SELECT value.customer.tier->>'$', headers[1].name FROM it WHERE key->>'$' = 'k3'") == [
        ("gold", "h")
    ]
    counts = query("grouped", """SELECT "group"->>'$', sum(weight) FROM it WHERE "group" != 'null' GROUP BY ALL""")
    assert dict(counts) == {"NO": 10, "DE": 10, "US": 10}
    assert query("none", "SELECT count(value) FROM it") == [(0,)]

    frame, lines = pd.read_parquet(table("all")), workspace.latest(topic).records
    assert list(frame.columns) == [name for name in lines[0] if name != "size"]
    for name in ("key", "value"):
        assert [json.loads(text) if isinstance(text, str) else None for text in frame[name]] == [e[name] for e in lines]
    assert [list(headers) for headers in frame["headers"]] == [each["headers"] for each in lines]
    assert pd.json_normalize(frame["value"][:30].map(json.loads))["amount"].sum() == total
    manifest = json.loads(table("all").with_name("manifest.json").read_text())
    assert manifest["records_sha256"] == hashlib.sha256(table("all").read_bytes()).hexdigest()


def test_the_queries_in_the_docs(kafka, workspace, monkeypatch, capsys):
    topic = kafka.create_topic()
    kafka.produce(topic, [*MIXED, *(json.dumps(order(n)).encode() for n in range(30))])
    workspace.run(entry(topic), outputs={"disk": {"type": "file", "format": "parquet"}})
    page = (ROOT / "docs/outputs.md").read_text("utf-8").replace("/orders/", f"/{topic}/")
    blocks = dict(re.findall(r"```(sql|python)\n(.*?)```", page, re.DOTALL))
    monkeypatch.chdir(workspace.folder)

    exec(blocks["python"], {})

    assert float(capsys.readouterr().out) == sum(order(n)["amount"] for n in range(30))
    assert dict(duckdb.sql(blocks["sql"]).fetchall())["NO"] == sum(order(n)["amount"] for n in range(0, 30, 3))


def test_the_commands_give_the_same_answers_from_typed_parquet(kafka, workspace):
    topic = kafka.create_topic()
    orders = [
        Record(json.dumps(order(n) | {"note": None} | {f"day{n % 2}": n / 2}).encode(), b"%03d" % n) for n in range(300)
    ]
    kafka.produce(topic, [*MIXED, *orders])
    outputs = {"disk": {"type": "file"}, "table": {"type": "file", "dir": "tables", "format": "parquet", "typed": True}}
    workspace.run(entry(topic, {"all": uniform(50, per="value.country"), "few": uniform(40)}, "1h"), outputs=outputs)

    def answers(folder):
        grouped, few = (workspace.folder / folder / topic / name for name in ("all", "few"))
        questions = [
            ("inspect", grouped),
            ("estimate", grouped, "sum(value.amount)", "p90(size)", "share(key=007)", "--by", "value.customer.tier"),
            ("estimate", few, "count", "--by", "value.day0"),
            ("compare", grouped, few),
        ]
        return [run_cli(*each, "--json").stdout.replace(f"/{folder}/", "/") for each in questions]

    assert all(typed := answers("tables")) and typed == answers("samples")


def test_typed_can_be_switched_on_and_off_for_a_folder(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, [b"text", b'{"a": 1}'])
    latest = workspace.samples / topic / "all" / "latest"
    for typed, value in ((False, '{"a": 1}'), (True, {"a": 1}), (False, '{"a": 1}')):
        workspace.run(entry(topic), outputs={"disk": {"type": "file", "format": "parquet", "typed": typed}})
        manifest = json.loads((latest / "manifest.json").read_text())
        assert value in list(pd.read_parquet(latest / "records.parquet")["value"])
        assert manifest.get("raw_rows") == (1 if typed else None)
