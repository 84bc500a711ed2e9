"""No record can stop the process, and each comes out as it went in."""

import json
import random

from tests.support.kafka import Record
from tests.support.snapshots import decode, own_headers, read_published
from tests.support.workspace import entry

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


def test_numbers_keep_their_digits(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, [b'{"id":12345678901234567890123,"price":0.10}'])

    workspace.run(entry(topic))

    record = json.loads((workspace.latest(topic).path / "records.jsonl").read_text(), parse_float=str)
    assert record["value"] == {"id": 12345678901234567890123, "price": "0.10"}
