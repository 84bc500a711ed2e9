"""No record can stop the process, and each comes out as it went in."""

import json
import random

from tests.support.cli import run_cli
from tests.support.kafka import Record
from tests.support.ports import free_port
from tests.support.raw_produce import produce_with_header
from tests.support.schema_engine import strict_lines
from tests.support.snapshots import decode, own_headers, read_published
from tests.support.workspace import entry, uniform

BINARY = bytes(range(256))
HUGE = random.Random(0).randbytes(2_000_000)
RECORDS = [
    Record(None),
    Record(b"", key=b""),
    Record(None, key=b"tombstone"),
    Record(BINARY, key=b"\xff\xfe"),
    Record("text\nwith \u2028 breaks, \x00 and \U0001f30a".encode(), key="clé".encode()),
    Record(b'{"cut": "off'),
    Record(b'{"bad utf-8": "\xff"}'),
    Record(b'{"nan": NaN}'),
    Record(b'{\n "weight": 7,\r\n "nested": [1, {"a": null}]\n}', key=b'{"id": 1}'),
    Record(b"null"),
    Record(b"x", headers=[("same", b"1"), ("same", b"2"), ("null", None), ("empty", b""), ("binary", BINARY)]),
    Record(HUGE),
    Record(b"x", key=HUGE),
    Record(b"x", headers=[("huge", HUGE)]),
]


def assert_shows(shown, encoding, original):
    assert (encoding is None) == (original is None)
    assert decode(shown, encoding) == (json.loads(original) if encoding == "json" else original)


def test_null_empty_binary_and_huge_parts_are_sampled_faithfully(kafka, workspace):
    topic = kafka.create_topic(config={"max.message.bytes": "5000000"})
    kafka.produce(topic, RECORDS, properties={"message.max.bytes": 5_000_000})
    workspace.run(entry(topic, every="1h"))
    # The second run has these records from its checkpoint alone.
    kafka.produce(topic, [b"last"])
    originals = [*RECORDS, Record(b"last")]

    workspace.run(entry(topic, every="1h"), outputs=workspace.both_outputs())

    for record, original in zip(workspace.latest(topic).records, originals, strict=True):
        assert_shows(record["key"], record["key_encoding"], original.key)
        assert_shows(record["value"], record["value_encoding"], original.value)
        for header, (name, value) in zip(record["headers"], original.headers or [], strict=True):
            assert header["name"] == name
            assert_shows(header["value"], header["encoding"], value)

    _, messages = read_published(kafka, f"{topic}.all", workspace.manifest_topic)[-1]
    messages.sort(key=lambda message: int(own_headers(message)["offset"]))
    for message, original in zip(messages, originals, strict=True):
        assert (message.key(), message.value()) == (original.key, original.value)
        assert [each for each in message.headers() if not each[0].startswith("reservoird.")] == (original.headers or [])


def test_lines_stay_strict_json_whatever_comes(kafka, workspace):
    as_text = [b'{"a":NaN}', b"-Infinity", b'{"a":"\\ud800"}', b'{"a":"1\n2"}', b"[" * 100_000 + b"]" * 100_000]
    as_json = [b'{"a":12345678901234567890123,\r\n"price":0.10}', '{"a":"\u2028\x85"}'.encode()]
    topic = kafka.create_topic()
    kafka.produce(topic, [*as_text, *as_json])
    for name in (b"\xff", b"h", b"\xfe"):
        produce_with_header(kafka.bootstrap, topic, b"{}", name)
    samplers = {"all": uniform(), "fields": uniform(per=["value.a", "headers.h"])}

    # With a registry, every record's headers are searched for a schema id. None has one, so it is never asked.
    workspace.run(entry(topic, samplers), schema_registry={"url": f"http://127.0.0.1:{free_port()}"})

    written, printed = workspace.latest(topic), run_cli("sample", topic, "-b", kafka.bootstrap, "-n", 100).stdout
    lines = strict_lines((written.path / "records.jsonl").read_bytes())
    assert strict_lines(printed.encode()) == lines
    numbers = {"a": "12345678901234567890123", "price": "0.10"}
    assert [line["value"] for line in lines] == [*map(bytes.decode, as_text), numbers, {"a": "\u2028\x85"}, {}, {}, {}]
    assert [(each["offset"], each["reason"]) for each in written.manifest["left_out"]] == [
        (n, "unreadable_headers") for n in (7, 9)
    ]
    grouped = strict_lines((workspace.latest(topic, "fields").path / "records.jsonl").read_bytes())
    assert [line["offset"] for line in grouped] == ["0", "1", "2", "5", "6", "8"]
