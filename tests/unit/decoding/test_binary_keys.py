"""Binary keys and headers in filters, groups and hashes, and the formats `long` and `int`."""

import base64
import json

import pytest

from reservoird.engine import stored
from tests.support.engine import EVERY_TYPE, MIDNIGHT, MINUTE, manifest_of, message, offsets_of
from tests.support.schema_engine import EVERYTHING, avro, avro_schema, engine, frame, hashed, redactor, shown


def long(number):
    return number.to_bytes(8, signed=True)


def b64(data):
    return base64.b64encode(data).decode()


def everywhere(payloads):
    return [message(n, data, key=data, headers=[("id", data)]) for n, data in enumerate(payloads)]


def groups_of(snapshot):
    return [(group["group"], group["seen"]) for group in manifest_of(snapshot)["groups"]]


@pytest.mark.parametrize("path", ["key", "headers.id", "value"])
def test_filters_and_groups_see_what_a_snapshot_shows(path):
    records = everywhere([long(100), long(200), b"a\tb", b"\x08", "é\x1f".encode(), b"\\u0001"])
    lines = shown(engine(EVERYTHING | {"per": path}).feed(records).snapshot())
    assert [line["group"] for line in lines] == [line["key"] for line in lines]
    for offset, line in enumerate(lines):
        assert offsets_of(engine(EVERYTHING | {"where": {path: line["key"]}}).feed(records).snapshot()) == [offset]


def test_a_pattern_does_not_find_text_in_a_binary_key_but_does_in_a_coloured_log_line():
    records = [message(0, b"\x1b[31mERROR\x1b[0m", key=long(ord("d")))]
    for where, found in (({"key": {"matches": "d$"}}, []), ({"value": {"matches": "ERROR"}}, [0])):
        assert offsets_of(engine(EVERYTHING | {"where": where}).feed(records).snapshot()) == found


@pytest.mark.parametrize(
    ("payload", "options"),
    [
        (b"\x01", {"format": "text"}),
        (b'"\\u0001"', {}),
        (frame(avro("string", "\x01")), {"schemas": [avro_schema("string")]}),
    ],
)
def test_text_with_control_characters_stays_text_where_a_snapshot_shows_text(payload, options):
    options = {name.replace("format", "value_format"): value for name, value in options.items()}
    sampler = EVERYTHING | {"per": "value", "where": {"value": "\x01"}}
    (line,) = shown(engine(sampler, **options).feed([message(0, payload)]).snapshot())
    assert line["value"] == line["group"] == "\x01"


@pytest.mark.parametrize("kind", EVERY_TYPE)
def test_groups_keep_their_stored_names_and_are_shown_in_base64(kind):
    """The stored names are those of the first release, so its state goes on unchanged."""
    made = engine(EVERY_TYPE[kind] | {"per": ["key", "value.note"], "window": "1m", "grace": "0s"})
    value = {"user": "u", "amount": 1, "note": "\x01"}
    keys = [long(100), long(100), b64(long(100)).encode(), long(100)]
    records = [message(n, value, MIDNIGHT + n // 3 * MINUTE, key) for n, key in enumerate(keys)]
    made.feed(records[:1]).commit()
    assert list(stored.read_pane(made.store, made.spec, 0, MIDNIGHT)) == [b'["' + b"\\u0000" * 7 + b'd","\\u0001"]']
    made.restart()
    group = [b64(long(100)), "\x01"]
    assert list(map(groups_of, made.feed(records[1:]).snapshots())) == [[(group, 3)], [(group, 1)]]


def test_field_and_hash_take_a_binary_key_by_its_bytes():
    records = [message(n, {}, key=long(n)) for n in range(256)]
    sampler = {"type": "by_key", "size": 20}
    chosen = [offsets_of(engine(sampler, key_format=form).feed(records).snapshot()) for form in ("auto", "bytes")]
    assert chosen[0] == chosen[1]
    made = engine(EVERYTHING | {"per": "key"}, redact=redactor({"key": "hash"}))
    (line,) = shown(made.feed(records[100:101]).snapshot())
    assert line["key"] == line["group"] == hashed(long(100))


@pytest.mark.parametrize(("form", "width"), [("long", 8), ("int", 4)])
def test_a_number_as_a_key_equals_the_same_number_in_a_field(form, width):
    records = [message(n, {"id": n - 50}, key=(n - 50).to_bytes(width, signed=True)) for n in range(300)]

    def run(sampler, **options):
        return engine(sampler, key_format=form, schemas=[], **options).feed(records).snapshot()

    for line in shown(run(EVERYTHING | {"per": "key", "max_groups": 300})):
        assert (line["key"], line["group"], line["key_encoding"]) == (line["value"]["id"], line["value"]["id"], form)
    assert offsets_of(run(EVERYTHING | {"where": {"key": {"gte": -1, "lt": 1}}})) == [49, 50]
    by_key, by_field = (offsets_of(run({"type": "by_key", "size": 9, "field": path})) for path in ("key", "value.id"))
    assert by_key == by_field
    lines = shown(run(EVERYTHING, redact=redactor({"key": "hash", "value.id": "hash"})))
    assert [(line["key"], line["value"]["id"]) for line in lines] == [(hashed(n - 50),) * 2 for n in range(300)]
    assert {line["key"] for line in shown(run(EVERYTHING, redact=redactor({"key": "mask"})))} == {"***"}


def test_a_key_of_another_length_is_no_long(caplog):
    records = [message(0, {}, key=b"abcd"), message(1, {}), message(2, {}, key=long(2**63 - 1))]
    lines = shown(engine(key_format="long").feed(records).snapshot())
    assert [(line["key"], line["key_encoding"]) for line in lines] == [
        ("YWJjZA==", "base64"),
        (None, None),
        (2**63 - 1, "long"),
    ]
    assert "it has 4 bytes, and key_format long needs 8" in caplog.text
    snapshot = engine({"type": "by_key", "size": 9}, key_format="long").feed(records).snapshot()
    assert manifest_of(snapshot)["skipped"] == {"missing_field": 1, "undecodable": 1}


@pytest.mark.parametrize("form", ["auto", "json"])
def test_json_after_a_byte_order_mark_is_written_as_json(form):
    marked = json.dumps({"a": 1}).encode("utf-8-sig")
    made = engine(EVERYTHING | {"where": {"value.a": 1}}, value_format=form, key_format=form)
    (line,) = shown(made.feed([message(0, marked, key=marked)]).snapshot())
    assert [line[name] for name in ("key", "value", "key_encoding", "value_encoding")] == [{"a": 1}] * 2 + ["json"] * 2
