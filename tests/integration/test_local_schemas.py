"""Local schemas and numeric keys through the real commands and every output."""

import json

import pyarrow.parquet as pq

from tests.support.cli import run_cli
from tests.support.kafka import Record
from tests.support.schema_engine import avro, from_avro
from tests.support.schemas import avro_record
from tests.support.snapshots import read_published
from tests.support.workspace import entry, uniform

ORDER = avro_record("Order", amount="long", email="string")


def test_a_local_schema_reaches_every_output_and_an_edit_is_read_at_a_reload(kafka, workspace, start_daemon):
    topic, schema = kafka.create_topic(), workspace.folder / "order.avsc"
    kafka.produce(topic, [Record(avro(ORDER, {"amount": n, "email": "PRIVATE"}), n.to_bytes(8)) for n in (100, 200)])
    workspace.folder.mkdir(exist_ok=True)
    schema.write_text(json.dumps(ORDER))
    settings = {"format": "avro", "schema": "order.avsc", "key_format": "long", "redact": {"value.email": "mask"}}
    sampled = entry(topic, {"all": uniform(per="key")}, **settings)
    outputs = workspace.both_outputs() | {"columns": {"type": "file", "dir": "columns", "format": "parquet"}}
    workspace.run(sampled, outputs=outputs)
    expected = [{"amount": n, "email": "***"} for n in (100, 200)]
    first = workspace.latest(topic)
    assert [(each["key"], each["group"], each["value"]) for each in first.records] == [
        (value["amount"], value["amount"], value) for value in expected
    ]
    rows = pq.read_table(max(workspace.folder.glob("columns/**/records.parquet"))).to_pylist()
    assert [(row["key"], row["key_encoding"], json.loads(row["value"])) for row in rows] == [
        (str(value["amount"]), "long", value) for value in expected
    ]
    _, published = read_published(kafka, f"{topic}.all", workspace.manifest_topic)[-1]
    assert [(each.key(), from_avro(ORDER, each.value())) for each in published] == [
        (value["amount"].to_bytes(8), value) for value in expected
    ]
    assert "value.amount" in run_cli("inspect", workspace.snapshots(topic)[-1]).stdout

    http = {"serve_samples": True}
    daemon = start_daemon(workspace.configure(sampled, http=http))
    daemon.wait_ready()
    schema.write_text(json.dumps(ORDER).replace("amount", "cents"))
    kafka.produce(topic, [Record(avro(ORDER, {"amount": 5, "email": "PRIVATE"}), bytes(8))])
    assert workspace.wait_for_seen(daemon, topic, 3).records[-1]["value"]["amount"] == 5
    daemon.reload(workspace.configure, sampled, http=http)

    def renamed():
        latest = workspace.wait_for_seen(daemon, topic, 3)
        return latest.manifest["lineage"] != first.manifest["lineage"] and latest

    assert [each["value"]["cents"] for each in daemon.wait_until(renamed, "a new sample").records] == [100, 200, 5]
    daemon.wait_until(lambda: b"value.cents" in daemon.get(f"/samples/{topic}/all").body, "the field on the page")


def test_sample_takes_schemas_as_flags(kafka, tmp_path):
    topic = kafka.create_topic()
    kafka.produce(topic, [Record(b"\x0a\x07PRIVATE\x10\x03", avro("string", "k"))])
    (tmp_path / "key.avsc").write_text('"string"')
    (tmp_path / "a.proto").write_text('syntax = "proto3"; message A { string email = 1; int32 n = 2; } message B {}')
    flags = ["sample", topic, "-b", kafka.bootstrap, "--format", "protobuf", "--schema", "a.proto"]
    assert "--message: a.proto has several messages" in run_cli(*flags, cwd=tmp_path, expect=2).stderr
    flags += ["--message", "A", "--key-schema", "key.avsc", "--redact", "value.email=mask"]
    assert "--key-schema: needs --key-format to be avro" in run_cli(*flags, cwd=tmp_path, expect=2).stderr
    line = json.loads(run_cli(*flags, "--key-format", "avro", cwd=tmp_path).stdout)
    assert (line["key"], line["value"]) == ("k", {"email": "***", "n": 3})
