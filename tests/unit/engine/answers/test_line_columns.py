"""A question finds in a record line what a sampler finds in the record."""

import json
import math
from decimal import Decimal

import msgspec
import pytest

from reservoird.decoding.batch import Batch
from reservoird.decoding.codec import Codec
from reservoird.decoding.question_syntax import parse_condition, parse_measure
from reservoird.engine.answers.answer import answer
from reservoird.engine.answers.line_columns import LineColumns
from reservoird.engine.record_filter import RecordFilter
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.windows.watermark_state import Watermark
from reservoird.records.paths import Path
from reservoird.samplers.uniform import Uniform
from tests.support.all_field_types import AVRO, AVRO_VALUE, PROTO_SCHEMA, PROTO_VALUE, proto
from tests.support.engine import NOW, manifest_of, message
from tests.support.schema_engine import EVERYTHING, avro, avro_schema, engine, frame, redactor, shown

VALUES = [
    *({"a": each} for each in (5, 5.0, "5", "05", " 12.50", True, "true", None, [5], "x", 2**70, 1e300, "")),
    *({"a": each} for each in ({"b": 5}, '{"b": 7}', json.dumps('{"b": 8}'), "{broken", "\x1b[31m")),
    {"a.b": 6},
    {"a": {"c": 1}, "a.b": 9},
    '{"a": 3}',
    *(5, "x", [1], {}),
    None,
    *(b"null", b"", b"x y", b"\x1b[31mx", b"\xff\x00", b'{"a": NaN}', b'{"a": 4, "n": NaN}', b'\xef\xbb\xbf{"a": 2}'),
    b'{"a": 1, "deep": ' + b"[" * 150 + b"]" * 150 + b"}",
    b'{"a": "\\ud800"}',
]
KEYS = [None, b"5", b"x", b"", b'{"a":5}', b'{"a":"x"}', b'"x"', b"\0\0\0\5", b"\xff", "é".encode(), b"[1]"]
HEADERS = [None, [("h", b"1"), ("h", b"5")], [("h", None)], [("h", b"\xff")], [("h.i", b"x")], [("h", b"\0\5")], []]
PLAIN = [
    message(n, VALUES[n % len(VALUES)], n * 5 - 1, KEYS[n % len(KEYS)], HEADERS[n % len(HEADERS)]) for n in range(77)
]
PLAIN_PATHS = ["value", "value.a", "value.a.b", 'value["a.b"]', "value.a[0]", "value[0]", "key", "key.a", "headers.h"]
PLAIN_PATHS += ["headers.h.i", "size", "partition", "offset", "timestamp"]
TESTS = [
    "",
    "=5",
    '="5"',
    "!=5",
    "=null",
    "!=null",
    "=true",
    "=x",
    ">4",
    "<=5",
    ">a",
    "~x",
    "~^5",
    "~a",
    "=/w==",
    "~AA",
]
TESTS += ["=-1.5", "=0.1", "=GREEN", ">1e18", ">=2020-01-01", "=4611686018427387904", "=/wA=", '={"a":5}']

AVROS = [
    AVRO_VALUE,
    AVRO_VALUE
    | {"text": '{"a": 5}', "price": Decimal("5.00"), "double": 5.0, "owner": None, "either": ("string", "5")},
    AVRO_VALUE | {"text": "12.50", "blob": b'{"a": 5}', "double": math.inf, "people": []},
]
AVRO_PATHS = [*AVRO_VALUE, "text.a", "blob.a", "owner.email", "people[1].email", "tags.b", "absent"]
PROTOS = [PROTO_VALUE, {}, {"text": '{"a": 5}', "blob": b'{"a": 5}', "count": 5, "maybe": 0, "number": 5}]
PROTO_PATHS = [*PROTO_VALUE, "maybe", "number", "text.a", "blob.a", "free.n", "seats.4.email", "inner.count"]
PACKED = [{"a": 5}, {"a": b"\xff"}, {"a": "5"}, {"a": {"b": 5}}, 5]


def framed(bodies):
    return [message(offset, body) for offset, body in enumerate([*map(frame, bodies), None, frame(b"\xff" * 3)])]


CASES = {
    "auto": (PLAIN, PLAIN_PATHS, {}),
    "avro": (
        framed(avro(AVRO, value) for value in AVROS),
        [f"value.{path}" for path in AVRO_PATHS],
        {"schemas": [avro_schema(AVRO)]},
    ),
    "protobuf": (
        framed(proto(**value) for value in PROTOS),
        [f"value.{path}" for path in PROTO_PATHS],
        {"schemas": [PROTO_SCHEMA]},
    ),
    "msgpack and long": (
        [message(n, msgspec.msgpack.encode(value), key=(n + 3).to_bytes(8)) for n, value in enumerate(PACKED)],
        ["value", "value.a", "value.a.b", "key"],
        {"value_format": "msgpack", "key_format": "long"},
    ),
    "text": (
        [message(n, value) for n, value in enumerate([b"5", b'"x"', b"x", b'{"a": 5}', b"\x1bx", b"\xff", None])],
        ["value", "value.a"],
        {"value_format": "text"},
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    """The records, their paths, a batch as samplers see it, and a sample of all the records."""
    records, texts, options = CASES[request.param]
    paths = list(map(Path.parse, texts))
    made = engine(**options).feed(records)
    codec = made.spec.codec
    batch = Batch(0, records, Codec(paths, codec.formats["value"], codec.formats["key"], codec.schema_cache), NOW)
    batch.prepare(paths)
    snapshot = made.snapshot()
    return paths, batch, manifest_of(snapshot), shown(snapshot), options


def test_a_condition_selects_the_records_that_where_does(case):
    paths, batch, manifest, lines, _ = case
    columns, differences, selections = LineColumns(manifest, lines), {}, set()
    for text in (f"{path}{test}" for path in paths for test in TESTS):
        path, condition = parse_condition(text)
        spec = SamplerSpec("t", "s", Uniform(size=1, where={path: condition}), 0, batch.codec)
        passed = set(RecordFilter(spec).select(batch, 0, Watermark()).rows.offsets.tolist())
        matched = {line["offset"] for line, meets in zip(lines, columns.matches(path, condition), strict=True) if meets}
        selections.add(frozenset(passed))
        if passed != matched:
            differences[text] = [(lines[row]["key"], lines[row]["value"]) for row in sorted(passed ^ matched)[:2]]
    assert differences == {}
    assert len(selections) > 5


def test_a_number_is_the_one_that_a_weight_is(case):
    paths, batch, manifest, lines, _ = case
    columns = LineColumns(manifest, lines)
    for path in paths:
        assert columns.column(path).numbers.tolist() == pytest.approx(batch.column(path).numbers.tolist(), nan_ok=True)


def test_groups_are_those_of_per(case):
    paths, batch, manifest, lines, options = case
    for by in [*([path] for path in paths), paths[:2]]:
        per = engine(EVERYTHING | {"per": list(map(str, by))}, **options).feed(batch.messages).snapshot()
        rows = answer(manifest, lines, [parse_measure("count")], by, top=1000).rows
        expected = {json.dumps(group["group"]): group["seen"] for group in manifest_of(per)["groups"]}
        assert {json.dumps(row.group): row.estimate for row in rows} == expected, by


@pytest.mark.parametrize("operand", ['{"id": 1}', '{"id":1}'])
def test_a_json_key_equals_its_text_with_any_white_space(operand):
    lines = shown(engine().feed([message(0, key=b'{"id": 1}'), message(1, key=b'{"id": 2}')]).snapshot())
    assert LineColumns(None, lines).matches(*parse_condition(f"key={operand}")).tolist() == [True, False]
    assert LineColumns(None, lines).matches(*parse_condition(f"key!={operand}")).tolist() == [False, True]


def test_fields_that_redaction_leaves_are_read_and_a_stub_is_reported():
    records = [message(n, value) for n, value in enumerate([{"a": 5, "email": "x"}, {"a": 7}, b"not JSON", None])]
    snapshot = engine(redact=redactor({"value.email": "mask"})).feed(records).snapshot()
    found = answer(manifest_of(snapshot), shown(snapshot), [parse_measure("sum(value.a)")])
    assert [(row.estimate, row.sampled, row.missing) for row in found.rows] == [(12, 2, 1)]
    assert any("leaves out 1 sampled record (unredactable: 1)" in warning for warning in found.warnings)


def test_headers_that_were_lost_meet_no_condition():
    lines = [{"partition": 0, "offset": offset, "headers": []} for offset in range(2)]
    manifest = {"left_out": [{"partition": 0, "offset": 1, "reason": "unreadable_headers"}]}
    assert LineColumns(manifest, lines).matches(*parse_condition("headers.h=null")).tolist() == [True, False]
