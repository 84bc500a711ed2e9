"""One snapshot with records of several schema versions, or with and without a schema."""

from datetime import UTC, datetime
from decimal import Decimal

import pyarrow as pa

from tests.support.schema_engine import avro, avro_schema, frame
from tests.support.typed_parquet import snapshot_of, table_of

TIME = {"type": "long", "logicalType": "timestamp-millis"}
AT = datetime(2020, 1, 1, tzinfo=UTC)


def record(**fields):
    return {"type": "record", "name": "R", "fields": [{"name": name, "type": kind} for name, kind in fields.items()]}


def decimal(precision, scale):
    return {"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale}


def table(shapes, values):
    """Each value is bytes, or the number of its schema and its content."""
    bodies = [each if type(each) is bytes else frame(avro(shapes[each[0] - 1], each[1]), each[0]) for each in values]
    return table_of(snapshot_of(bodies, schemas=list(map(avro_schema, shapes))))


def test_versions_are_merged():
    old = record(n="int", price=decimal(9, 0), gone="string", tags={"type": "map", "values": "int"})
    new = record(n="double", price=decimal(4, 2), at=["null", TIME], tags={"type": "map", "values": "double"})
    values = [
        (1, {"n": 1, "price": Decimal(999_999_999), "gone": "x", "tags": {"a": 1}}),
        (2, {"n": 1.0, "price": Decimal("12.50"), "at": AT, "tags": {}}),
        (2, {"n": 2.5, "price": Decimal("3.00"), "at": None, "tags": {"b": 0.5}}),
    ]
    assert table([old, new], values)["value"].to_pylist() == [
        {"n": 1.0, "price": Decimal(999_999_999), "at": None, "tags": [("a", 1.0)], "gone": "x"},
        {"n": 1.0, "price": Decimal("12.50"), "at": AT, "tags": [], "gone": None},
        {"n": 2.5, "price": Decimal("3.00"), "at": None, "tags": [("b", 0.5)], "gone": None},
    ]


def test_the_commonest_version_wins_a_conflict():
    found = table([record(id="string"), record(id="long")], [(1, {"id": "a"}), (2, {"id": 1}), (2, {"id": 2})])
    assert found["value"].to_pylist() == [None, {"id": 1}, {"id": 2}]
    assert found["value_raw"].to_pylist() == ['{"id":"a"}', None, None]


def test_text_and_damaged_records_do_not_outvote_a_schema():
    found = table([record(at=TIME)], [b"text", frame(b"\xff"), b'{"at": 1}', (1, {"at": AT})])
    assert found["value"].to_pylist() == [None, None, None, {"at": AT}]


def test_a_few_records_with_a_schema_among_json_are_typed_if_they_fit():
    found = table([record(n="long")], [b'{"n": 1, "m": 2}', b'{"n": 3}', (1, {"n": 4})])
    assert (found["value"].type, found["value"].null_count) == (pa.struct({"n": pa.int64(), "m": pa.int64()}), 0)


def test_a_record_without_fields_is_written():
    inner = {"type": "record", "name": "Nothing", "fields": []}
    assert table([record(n="long", nothing=inner)], [(1, {"n": 1, "nothing": {}})])["value"].null_count == 0
