"""The columns of typed Parquet other than `value`, its row groups, and files that other tools have rewritten."""

import dataclasses
import random
from datetime import UTC, datetime

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reservoird.cli.support.record_lines import parse_json
from reservoird.outputs.typed_parquet import decoder
from reservoird.outputs.typed_parquet.encoder import TypedEncoder
from tests.support.engine import MIDNIGHT, message, messages
from tests.support.schema_engine import engine, redactor
from tests.support.typed_parquet import ALL, encode, snapshot_of, table_of


def test_a_row_has_its_snapshot_its_window_and_its_record():
    record = message(7, {"c": "DE"}, MIDNIGHT + 1500, key=b"007", headers=[("h", b"x"), ("none", None)])
    snapshot = engine(ALL | {"window": "1h", "per": "value.c"}).feed([record]).snapshot()
    assert table_of(snapshot).to_pylist() == [
        {
            "snapshot": snapshot.id,
            "window_start": datetime(2020, 1, 1, 0, tzinfo=UTC),
            "window_end": datetime(2020, 1, 1, 1, tzinfo=UTC),
            "topic": "t",
            "partition": 0,
            "offset": 7,
            "timestamp": datetime(2020, 1, 1, 0, 0, 1, 500_000, tzinfo=UTC),
            "weight": 1.0,
            "size": 14,
            "key": "007",
            "key_encoding": "text",
            "value": {"c": "DE"},
            "value_raw": None,
            "value_encoding": "json",
            "headers": [
                {"name": "h", "value": "x", "encoding": "text"},
                {"name": "none", "value": None, "encoding": None},
            ],
            "group": "DE",
        }
    ]


@pytest.mark.parametrize(
    ("key_format", "keys", "expected"),
    [
        (
            "auto",
            [b"007", b'"a"', b"null", b"", b'{"id": 1}', b"\xff", None],
            ["007", '"a"', "null", "", '{"id": 1}', "/w==", None],
        ),
        ("json", [b'"5"', b"5", b"null"], ["5", "5", None]),
        ("long", [(42).to_bytes(8)], ["42"]),
    ],
)
def test_keys_are_plain_text(key_format, keys, expected):
    records = [message(offset, {}, key=key) for offset, key in enumerate(keys)]
    assert table_of(engine(key_format=key_format).feed(records).snapshot())["key"].to_pylist() == expected


def test_groups_are_plain_text():
    values = [{"g": "a"}, {"g": 5}, {"g": True}, {}]
    table = table_of(engine(ALL | {"per": "value.g"}).feed(messages(values)).snapshot())
    assert set(table["group"].to_pylist()) == {"a", "5", "true", None}
    table = table_of(engine(ALL | {"per": ["value.g", "key"]}).feed(messages(values[:1])).snapshot())
    assert table["group"].to_pylist() == ['["a",null]']


def test_a_missing_or_absurd_timestamp_is_null():
    records = [message(offset, {}, time) for offset, time in enumerate([-1, 2**63 - 1, MIDNIGHT * 1000, 0])]
    table = table_of(engine().feed(records).snapshot())
    assert table["timestamp"].to_pylist() == [None, None, None, datetime(1970, 1, 1, tzinfo=UTC)]
    assert table["window_start"].null_count == table["group"].null_count == 4


def test_redacted_records_have_no_size_and_no_hidden_value():
    table = table_of(snapshot_of([{"email": "a@example.com", "n": 1}], redact=redactor({"value.email": "drop"})))
    assert table.select(["size", "value"]).to_pylist() == [{"size": None, "value": {"n": 1}}]


def test_an_empty_snapshot_has_every_column():
    table = table_of(dataclasses.replace(snapshot_of([{}]), entries=[]))
    assert (len(table), table.column_names) == (0, table_of(snapshot_of([{}])).column_names)


def test_a_large_snapshot_comes_in_row_groups_and_always_has_the_same_bytes():
    rng = random.Random(0)
    snapshot = snapshot_of([{"text": rng.randbytes(100_000).hex()} for _ in range(100)])
    parts = list(TypedEncoder(snapshot))
    assert pq.ParquetFile(pa.BufferReader(b"".join(parts))).num_row_groups == 3
    assert max(map(len, parts)) < sum(map(len, parts)) / 2
    assert b"".join(parts) == encode(snapshot)
    table_of(snapshot)


@pytest.mark.parametrize("tool", ["arrow", "duckdb"])
def test_rows_that_a_tool_has_sorted_and_filtered_are_read_without_the_notes(tool, tmp_path):
    values = [{"a": 1, "b": None, "c": [{"d": 1.5}], "ids": {"123456": 1}}, {"a": 2}, b"text", {"a": 4}]
    (whole := tmp_path / "whole.parquet").write_bytes(encode(snapshot_of(values)))
    some = tmp_path / "some.parquet"
    if tool == "arrow":
        table = pq.read_table(whole).replace_schema_metadata(pq.read_metadata(whole).metadata)
        pq.write_table(table.take([3, 2, 0]), some)
    else:
        duckdb.read_parquet(str(whole)).filter('"offset" != 1').order('"offset" desc').write_parquet(str(some))
    lines = decoder.decode(some.read_bytes(), parse_json)
    assert [line["value"] for line in lines] == [{"a": 4}, "text", {"a": 1, "c": [{"d": 1.5}], "ids": {"123456": 1}}]
    assert {line["timestamp"] for line in lines} == {MIDNIGHT}


def test_a_file_that_lacks_columns_is_refused():
    sink = pa.BufferOutputStream()
    pq.write_table(table_of(snapshot_of([{}])).drop_columns("weight"), sink)
    with pytest.raises(ValueError, match="it lacks the columns weight"):
        decoder.decode(sink.getvalue().to_pybytes(), parse_json)
