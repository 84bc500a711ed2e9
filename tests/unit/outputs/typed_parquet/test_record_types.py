"""The types that records without a schema get, and the values that stay raw."""

import json
import uuid

import pyarrow as pa
import pytest

from reservoird.outputs.typed_parquet import encoder, value_batches
from tests.support.typed_parquet import snapshot_of, table_of

INT, DOUBLE, TEXT, JSON, NULL = pa.int64(), pa.float64(), pa.string(), pa.json_(), pa.null()


def typed(values):
    """Returns the type of `value`, and the raw values by row."""
    table = table_of(snapshot_of(values))
    raw = {row: text for row, text in enumerate(table["value_raw"].to_pylist()) if text is not None}
    return table["value"].type, raw


def field_of(members):
    """Returns the type of a field that holds these JSON texts, and the rows that stay raw."""
    kind, raw = typed([b'{"n": 1, "f": %b}' % member.encode() for member in members])
    assert kind.field("n").type == INT
    return kind.field("f").type, list(raw)


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        (["1", "-9223372036854775808", "9223372036854775807", "null"], INT),
        (["1", "2.5", "12.50", "1e3", "9007199254740992", "-0.0", "0.30000000000000004", "5e-324"], DOUBLE),
        (['"007"', '"2020-01-01"', r'"\u0000\ud83d\ude00\u003a"'], TEXT),
        (["true", "false"], pa.bool_()),
        (["null"], NULL),
        (["[]"], pa.list_(NULL)),
        (["[]", "[1, null]", "null", "[2.5]"], pa.list_(DOUBLE)),
        (["{}"], pa.struct({"_empty": NULL})),
        (["{}", '{"a": null}', '{"b": 1, "a": "x"}', "null"], pa.struct({"a": TEXT, "b": INT})),
        (['[{"a": [[1], []]}, null, {}]'], pa.list_(pa.struct({"a": pa.list_(pa.list_(INT))}))),
        (['{"a.b": 1, "a\\"b": 2, " ": 3}'], pa.struct({"a.b": INT, 'a"b': INT, " ": INT})),
        (['{"ID": 1, "id": "x"}'], pa.struct({"id": TEXT, "ID": INT})),
        (['{"": 1}'], JSON),
        ([r'{"a\u0000": 1}'], JSON),
        (["18446744073709551615", "1"], JSON),
        (["0.123456789012345678901234567890"], JSON),
        (['[1, "a"]', '["b", 2]'], pa.list_(JSON)),
        (['[{"v": 1}, {"v": "a"}]'], pa.list_(pa.struct({"v": JSON}))),
    ],
)
def test_a_field_holds_all_of_these(members, expected):
    assert field_of(members) == (expected, [])


@pytest.mark.parametrize(
    ("usual", "odd", "expected"),
    [
        ("5", '"5"', INT),
        ("5", "true", INT),
        ("5", "9223372036854775808", INT),
        ("5", "-9223372036854775809", INT),
        ("5", "9" * 5000, INT),
        ("9007199254740993", "0.5", INT),
        ("0.5", "9007199254740993", DOUBLE),
        ("0.5", "0.10000000000000001", DOUBLE),
        ("0.5", "9007199254740993.0", DOUBLE),
        ("0.5", "1e400", DOUBLE),
        ("0.5", "1E-400", DOUBLE),
        ("0.5", "1e99999999999999999999999", DOUBLE),
        ('"a"', "5", TEXT),
        ('"a"', '{"a": 1}', TEXT),
        ("true", "1", pa.bool_()),
        ("[1]", "1", pa.list_(INT)),
        ("[1]", json.dumps(["a"] * 1000), pa.list_(INT)),
        ('{"a": 1}', "[]", pa.struct({"a": INT})),
        ('{"a": 1}', '{"a": 1, "a": 2}', pa.struct({"a": INT})),
        ('{"a": "b"}', r'{"a": 1, "a": "\u003a"}', pa.struct({"a": TEXT})),
        ('{"a": 1}', '{"A": 1}', pa.struct({"a": INT})),
        ('{"a": 1}', '{"": 1}', pa.struct({"a": INT})),
    ],
    ids=lambda each: str(each)[:30],
)
def test_an_odd_first_record_stays_raw_and_does_not_decide_the_type(usual, odd, expected):
    assert field_of([odd, *[usual] * 9]) == (expected, [0])


def test_the_commonest_kind_wins_a_close_vote():
    assert field_of(['{"a": 1}', "1", '{"a": 2}']) == (pa.struct({"a": INT}), [1])
    assert field_of(["1", "2", "3", '"a"', '"b"']) == (INT, [3, 4])


def test_values_that_are_no_objects_stay_raw_and_a_tombstone_is_null():
    others = [b"plain text", b"\xff\x00", b"[1, 2]", b'"quoted"', b"null", b"1.50", rb'{"a": "\ud800"}', b"", None]
    kind, raw = typed([{"a": 1}, *others])
    assert kind == pa.struct({"a": INT})
    assert list(raw.values()) == ["plain text", "/wA=", "[1, 2]", '"quoted"', "null", "1.50", r'{"a": "\ud800"}', ""]
    assert typed(others)[0] == NULL


def test_what_is_nested_deeply_becomes_json():
    kind, raw = field_of(['{"a": [' * 45 + "1" + "]}" * 45])
    assert (str(kind).count("struct"), str(kind).count("json"), raw) == (8, 1, [])


@pytest.mark.parametrize(
    "objects",
    [
        [{f"name{letter}{'x' * row}": 1 for letter in "abcdefghijklmnopqrstuvwxyz"} for row in range(50)],
        [{f"u{number}": 1 for number in range(300)}],
        [{f"u{row}": 1} for row in range(2)],
        [{"user-4": 1}],
        [{f"sku-{row % 40}": 1} for row in range(500)],
        [{str(uuid.UUID(int=7)): 1}],
        [{"1048576": 1}, {"2097152": 1}],
        [{"x" * (row + 1): 1} for row in range(40)],
    ],
)
def test_an_object_with_ids_for_keys_becomes_json_at_any_depth(objects):
    kind, raw = typed([{"n": 1, "ids": each, "in": [{"ids": each, "n": 2}]} for each in objects])
    assert (kind, raw) == (pa.struct({"n": INT, "ids": JSON, "in": pa.list_(pa.struct({"ids": JSON, "n": INT}))}), {})
    assert typed(objects) == (JSON, {})


@pytest.mark.parametrize(
    "objects",
    [
        [{"p50": 1, "p90": 2, "p99": 3, "200": 4, "404": 5, "line1": 6}] * 3,
        [{f"c{number}": 1 for number in range(200)}] * 3,
        [{"x" * (number + 1): 1 for number in range(400)}] * 3,
        [{f"{kind}_{name}": 1 for name in "abcdefgh"} for kind in "abcdefghijkl" * 5],
    ],
)
def test_an_object_with_many_fields_stays_a_struct(objects):
    kind, raw = typed(objects)
    assert (set(kind.names), raw) == ({key for each in objects for key in each}, {})


def test_one_record_with_very_many_keys_does_not_cost_the_others_their_types():
    kind, raw = typed([{f"u{number}": 1 for number in range(30_000)}, *[{"a": 1}] * 9])
    assert (kind, list(raw)) == (pa.struct({"a": INT}), [0])


def test_the_number_of_columns_is_bounded():
    wide = {"x" * (outer + 1): {"y" * (inner + 1): 1 for inner in range(60)} for outer in range(60)}
    assert typed([{"n": 1, "wide": wide}])[0].field("n").type == INT
    assert str(typed([{"wide": wide}])[0]).count("int64") <= 2000


def test_objects_whose_columns_would_be_nearly_empty_become_json():
    names = [first + second for first in "abcdefghijklmno" for second in "abcdefghijklmno"]
    assert typed([{"list": [{name: 1} for name in names * 50]}])[0] == pa.struct({"list": pa.list_(JSON)})
    assert typed([{"map": {name: dict.fromkeys(names, 1) for name in names}}])[0] == pa.struct({"map": JSON})


@pytest.mark.parametrize("kept_bytes", [0, 100, 10**9])
def test_earlier_batches_follow_a_type_that_changes(kept_bytes, monkeypatch):
    """The first batches are converted before the type is final. The result must be that of a single batch."""
    values = [
        *[{"a": 1, "in": {}, "list": [], "null": None, "vote": "x"}] * 2,
        *[{"a": 2, "in": {"b": 1}, "list": [{"c": 1}, None], "vote": 1}] * 2,
        *[{"a": 2.5, "list": [{"c": 2}], "vote": 2}, {"vote": "y"}],
        *[{"in": {"b": 1}, "list": [{"c": 1}], "vote": 3}, b"text"],
        *[{"in": {"d": [1]}, "list": [{"e": {"12345": 1}}], "null": {"f": True}, "vote": 4}] * 2,
    ]
    whole = table_of(snapshot := snapshot_of(values))
    monkeypatch.setattr(encoder, "_BATCH_ROWS", 2)
    monkeypatch.setattr(value_batches, "_MOST_KEPT_BYTES", kept_bytes)
    assert table_of(snapshot).equals(whole) and whole["value"].null_count == 4


def test_a_field_that_first_comes_in_a_later_batch_is_typed():
    kind, raw = typed([{"a": 1}] * 4100 + [{"a": 1.5, "b": [{"c": {"12345": 1}}]}])
    assert (kind, raw) == (pa.struct({"a": DOUBLE, "b": pa.list_(pa.struct({"c": JSON}))}), {})
