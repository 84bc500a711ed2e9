"""`reservoird inspect`"""

import json
import shutil
import subprocess

from tests.support.cli import COMMAND, run_cli
from tests.support.kafka import Record
from tests.support.workspace import entry, uniform


def test_it_profiles_both_formats_alike_and_refuses_what_is_damaged(kafka, workspace, tmp_path):
    topic = kafka.create_topic()
    values = [json.dumps({"n": n, "odd": "\x1b[2J" if n % 4 else None}).encode() for n in range(397)]
    kafka.produce(topic, [*values, Record(None), b"\xff\x00", b'{"n": 1e999, "big": %s}' % (b"9" * 5000)])
    outputs = {"disk": {"type": "file"}, "table": {"type": "file", "dir": "tables", "format": "parquet"}}
    workspace.run(
        entry(topic, {"all": uniform(400), "count": {"type": "distinct", "field": "value.n"}}), outputs=outputs
    )
    home, table = workspace.samples / topic / "all", workspace.folder / "tables" / topic / "all"

    text = run_cli("inspect", home).stdout
    assert "400 records of 400 seen. The checksum is right." in text
    assert "value.odd: text; null 25.8%" in text and "\x1b" not in text
    for path in (home / "latest", home / "latest" / "records.jsonl", table):
        assert run_cli("inspect", path).stdout == text
    assert "Estimates: distinct 39" in run_cli("inspect", home.with_name("count")).stdout

    assert f"try {home / 'latest'}" in run_cli("inspect", workspace.samples, expect=2).stderr
    assert "does not exist" in run_cli("inspect", tmp_path / "absent", expect=2).stderr
    damage = [
        (home, "records.jsonl", lambda data: data.replace(b'"n": 1,', b'"n": 2,'), "checksum of records.jsonl"),
        (table, "records.parquet", lambda data: data[:-1], "checksum of records.parquet"),
        (home, "manifest.json", lambda data: data[:100], "manifest.json is not JSON"),
        (home, "manifest.json", lambda data: data.replace(b'"format_version": 1', b'"format_version": 2'), "upgrade"),
    ]
    for number, (source, name, change, message) in enumerate(damage):
        copy = shutil.copytree(source / "latest", tmp_path / str(number))
        (copy / name).write_bytes(change((copy / name).read_bytes()))
        result = run_cli("inspect", copy, expect=1)
        assert message in result.stderr and not result.stdout


def test_a_topic_its_record_lines_in_a_file_and_on_stdin_give_the_same_shares(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    values = [
        json.dumps({"from": "bulk", "pad": "x" * 900} if n % 10 == 0 else {"from": "\x9bweb"}) for n in range(2000)
    ]
    kafka.produce(topic, [value.encode() for value in values])
    of_bytes = sum(len(value) for value in values if "bulk" in value) / sum(map(len, values))
    flags = topic, "-b", kafka.bootstrap, "--seed", 1

    found = json.loads(run_cli("inspect", *flags, "--json").stdout)
    bulk = found["fields"][0]["values"][1]
    assert (found["records"], len(found["partitions"]), bulk["label"]) == (1000, 2, '"bulk"')
    assert bulk["low"] < 0.1 < bulk["high"] and bulk["bytes"]["low"] < of_bytes < bulk["bytes"]["high"]
    assert found["time"]["first_sampled"] <= found["time"]["last_sampled"]
    text = run_cli("inspect", *flags).stdout
    assert "1,000 records of 2,000 seen.\n" in text and "of bytes" in text and "\x9b" not in text

    (file := tmp_path / "lines.jsonl").write_text(run_cli("sample", *flags, "-n", 1000).stdout)
    from_file = json.loads(run_cli("inspect", file, "--json").stdout)
    piped = subprocess.run(
        [*COMMAND, "inspect", "-", "--json"], input=file.read_bytes(), capture_output=True, check=True
    )
    assert json.loads(piped.stdout) == from_file
    assert from_file["fields"][0]["values"][1]["share"] == bulk["share"]
    assert any("manifest" in warning for warning in from_file["warnings"])

    redacted = run_cli("inspect", *flags, "--redact", "value.pad=mask").stdout
    assert "no sizes or shares of the bytes: the records are redacted" in redacted and "% of bytes" not in redacted
