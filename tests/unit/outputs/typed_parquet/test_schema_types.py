"""Typed Parquet under Avro and Protobuf schemas: its types, what DuckDB reads, and the way back to record lines."""

import base64
import json
import math
import subprocess
import sys
from datetime import datetime
from decimal import Decimal
from uuid import UUID

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from google.protobuf import json_format
from google.protobuf.message_factory import GetMessageClass

from reservoird.cli.support.record_lines import parse_json
from reservoird.decoding.codec import Codec
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.formats.base import Schema
from reservoird.formats.local_readers import load_schema
from reservoird.formats.protobuf.compiler import indexed_messages
from reservoird.outputs.typed_parquet.decoder import decode
from reservoird.outputs.typed_parquet.encoder import TypedEncoder
from tests.support import ROOT
from tests.support.all_field_types import AVRO, AVRO_VALUE, PROTO_SCHEMA, PROTO_VALUE, logical, proto
from tests.support.engine import messages
from tests.support.schema_engine import avro, avro_schema, engine, frame, hashed, redactor, shown
from tests.support.schemas import avro_record


class Written:
    """A snapshot's file. Every one must read back as its record lines, and open in each reader."""

    def __init__(self, path, sampling, payloads):
        snapshot = sampling.feed(messages(payloads)).snapshot()
        encoder, self.path = TypedEncoder(snapshot), path
        path.write_bytes(b"".join(encoder))
        table = pq.read_table(path)
        self.type, self.raw = table["value"].type, table["value_raw"].to_pylist()
        assert encoder.raw_rows == len(self.raw) - self.raw.count(None)
        assert json.dumps(decode(path.read_bytes(), parse_json)) == json.dumps(shown(snapshot))
        in_duckdb = duckdb.read_parquet(str(path))
        through_arrow = in_duckdb.to_arrow_table().to_pandas(types_mapper=pd.ArrowDtype)
        direct = (pd.read_parquet(path), pd.read_parquet(path, dtype_backend="pyarrow"), pl.read_parquet(path))
        for read in (*direct, through_arrow, in_duckdb.pl()):
            assert len(read["value"].to_list()) == len(snapshot.entries)

    def select(self, expression):
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            return [cell for (cell,) in connection.sql(f"SELECT {expression} FROM '{self.path}'").fetchall()]


@pytest.fixture
def write(tmp_path):
    def write(schemas, payloads, **settings):
        return Written(tmp_path / "records.parquet", engine(schemas=schemas, **settings), payloads)

    return write


def without_logical_types(shape):
    """So that a test can write any number or bytes, whatever fastavro would make of them."""
    return json.loads(json.dumps(shape).replace("logicalType", "ignored"))


def avro_payloads(shape, values, number=1):
    return [frame(avro(without_logical_types(shape), value), number) for value in values]


@pytest.fixture
def write_avro_field(write):
    def write_field(kind, *values):
        shape = avro_record("R", it=kind, other="int")
        return write([avro_schema(shape)], avro_payloads(shape, [{"it": each, "other": 1} for each in values]))

    return write_field


@pytest.fixture
def write_proto_field(write):
    def write_field(declaration, *values):
        """Each value is the field in Protobuf's JSON, None to leave it unset, or the bytes of a whole message."""
        names = ("any", "duration", "empty", "struct", "timestamp", "wrappers")
        imports = [*(f"google/protobuf/{name}.proto" for name in names), "confluent/type/decimal.proto"]
        text = 'syntax = "proto3";' + "".join(f'import "{each}";' for each in imports)
        text += f"message M {{ {declaration} it = 1; int32 other = 2; enum Color {{ RED = 0; GREEN = 1; }} }}"
        schema = Schema("PROTOBUF", text)
        (descriptor,) = indexed_messages(schema)[(0,)]

        def body(value):
            if isinstance(value, bytes):
                return value
            return json_format.ParseDict({"it": value, "other": 1}, GetMessageClass(descriptor)()).SerializeToString()

        return write([schema], [frame(b"\0" + body(value)) for value in values])

    return write_field


def decimal(precision, scale):
    return logical("bytes", "decimal", precision=precision, scale=scale)


def unscaled(number):
    return number.to_bytes(number.bit_length() // 8 + 1, signed=True)


def array(items):
    return {"type": "array", "items": items}


def map_of(values):
    return {"type": "map", "values": values}


def enum(*symbols):
    return {"type": "enum", "name": "E", "symbols": symbols}


def assert_column(written, duckdb_type, texts):
    assert set(written.raw) == {None}
    assert set(written.select("typeof(value.it)")) == {duckdb_type}
    assert written.select("value.it::VARCHAR") == texts


# pyarrow 21 marks every time of day as UTC.
TIME, ZONE = ("TIME WITH TIME ZONE", "+00") if pa.__version__.startswith("21.") else ("TIME", "")
AVRO_FIELDS = {
    "int": ("int", [-(2**31)], "BIGINT", ["-2147483648"]),
    "long": (["null", "long"], [2**63 - 1, None, -(2**63)], "BIGINT", [str(2**63 - 1), None, str(-(2**63))]),
    "boolean": ("boolean", [True], "BOOLEAN", ["true"]),
    "float": ("float", [0.1, math.inf], "DOUBLE", ["0.1", "inf"]),
    "double": (
        "double",
        [0.1 + 0.2, 1e300, 5e-324, 3.0, math.nan, -math.inf],
        "DOUBLE",
        ["0.30000000000000004", "1e+300", "5e-324", "3.0", "nan", "-inf"],
    ),
    "text that looks like more": ("string", ["007", "NaN", "{}"], "VARCHAR", ["007", "NaN", "{}"]),
    "bytes": ("bytes", [b"\xff\0", b""], "BLOB", ["\\xFF\\x00", ""]),
    "fixed": ({"type": "fixed", "name": "F", "size": 2}, [b"ab"], "BLOB", ["ab"]),
    "enum": (enum("A", "B"), ["B"], "VARCHAR", ["B"]),
    "uuid": (logical("string", "uuid"), [str(UUID(int=5))], "VARCHAR", [str(UUID(int=5))]),
    "fixed uuid": (logical("fixed", "uuid", name="U", size=16), [UUID(int=5).bytes], "VARCHAR", [str(UUID(int=5))]),
    "decimal": (
        decimal(6, 2),
        map(unscaled, [1250, -1, 0, 999999]),
        "DECIMAL(6,2)",
        ["12.50", "-0.01", "0.00", "9999.99"],
    ),
    "small decimal": (decimal(20, 10), map(unscaled, [1, 0]), "DECIMAL(20,10)", ["0.0000000001", "0.0000000000"]),
    "38 digits": (decimal(38, 2), [unscaled(10**38 - 1)], "DECIMAL(38,2)", ["9" * 36 + ".99"]),
    "whole decimal": (decimal(30, 0), [unscaled(10**29 + 1)], "DECIMAL(30,0)", [str(10**29 + 1)]),
    "78 digits": (decimal(78, 0), map(unscaled, [2**256 - 1, 5]), "VARCHAR", [str(2**256 - 1), "5"]),
    "50 digits": (decimal(50, 4), map(unscaled, [10**49 + 1, 125000]), "VARCHAR", [f"{10**45}.0001", "12.5"]),
    "Connect's default precision": (decimal(64, 2), [unscaled(1250)], "DECIMAL(38,2)", ["12.50"]),
    "date": (logical("int", "date"), [-1, 2932896], "DATE", ["1969-12-31", "9999-12-31"]),
    "time-millis": (logical("int", "time-millis"), [3723004], TIME, [f"01:02:03.004{ZONE}"]),
    "time-micros": (logical("long", "time-micros"), [86399999999], TIME, [f"23:59:59.999999{ZONE}"]),
    "timestamp-millis": (
        logical("long", "timestamp-millis"),
        [-1, 253402300799999, -62135596800000],
        "TIMESTAMP WITH TIME ZONE",
        ["1969-12-31 23:59:59.999+00", "9999-12-31 23:59:59.999+00", "0001-01-01 00:00:00+00"],
    ),
    "timestamp-micros": (
        logical("long", "timestamp-micros"),
        [1],
        "TIMESTAMP WITH TIME ZONE",
        ["1970-01-01 00:00:00.000001+00"],
    ),
    "timestamp-nanos": (
        logical("long", "timestamp-nanos"),
        [-1],
        "TIMESTAMPTZ_NS",
        ["1969-12-31 23:59:59.999999999+00"],
    ),
    "local millis": (logical("long", "local-timestamp-millis"), [1], "TIMESTAMP", ["1970-01-01 00:00:00.001"]),
    "local nanos": (logical("long", "local-timestamp-nanos"), [1], "TIMESTAMP_NS", ["1970-01-01 00:00:00.000000001"]),
    "a logical type that does not apply": (logical("string", "date"), ["soon"], "VARCHAR", ["soon"]),
    "list": (array(["null", logical("int", "date")]), [[0, None], []], "DATE[]", ["[1970-01-01, NULL]", "[]"]),
    "map": (map_of(decimal(4, 1)), [{"a": unscaled(15)}, {}], "MAP(VARCHAR, DECIMAL(4,1))", ["{a=1.5}", "{}"]),
    "map of long decimals": (map_of(array(decimal(40, 0))), [{"a": [b"\7"]}], "MAP(VARCHAR, VARCHAR[])", ["{a=[7]}"]),
    "union of integers": (["int", "long"], [1, 2**40], "BIGINT", ["1", str(2**40)]),
    "union of texts": ([enum("A"), "string"], ["A", "b"], "VARCHAR", ["A", "b"]),
    "mixed union": (
        ["null", "long", "double", "string"],
        [2**62 + 1, 0.5, "a", None],
        "JSON",
        [str(2**62 + 1), "0.5", '"a"', None],
    ),
    "decimal in a mixed union": (["string", decimal(30, 2)], [unscaled(10**29 + 1)], "JSON", [f"{10**27}.01"]),
    "union of records": (
        [avro_record("A", id="long", a="string"), avro_record("B", id="int", b="double")],
        [("A", {"id": 1, "a": "x"}), ("B", {"id": 2, "b": 0.5})],
        "STRUCT(id BIGINT, a VARCHAR, b DOUBLE)",
        ["{'id': 1, 'a': x, 'b': NULL}", "{'id': 2, 'a': NULL, 'b': 0.5}"],
    ),
    "empty record": (["null", avro_record("Nothing")], [{}, None], "JSON", ["{}", None]),
    "recursive": (["null", "R"], [{"it": None, "other": 2}, None], "JSON", ['{"it":null,"other":2}', None]),
    "null": ("null", [None], '"NULL"', [None]),
}


@pytest.mark.parametrize("name", AVRO_FIELDS)
def test_an_avro_type(write_avro_field, name):
    kind, values, duckdb_type, texts = AVRO_FIELDS[name]
    assert_column(write_avro_field(kind, *values), duckdb_type, texts)


def confluent_decimal(number, scale):
    return {"value": base64.b64encode(unscaled(number)).decode(), "scale": scale}


PROTO_FIELDS = {
    "int32": ("int32", [-5, None], "BIGINT", ["-5", "0"]),
    "uint32": ("fixed32", [2**32 - 1], "BIGINT", [str(2**32 - 1)]),
    "int64": ("sint64", [str(-(2**63))], "BIGINT", [str(-(2**63))]),
    "uint64": ("uint64", [str(2**64 - 1)], "UBIGINT", [str(2**64 - 1)]),
    "optional": ("optional int64", [0, None], "BIGINT", ["0", None]),
    "float": ("float", [0.1, "NaN", None], "DOUBLE", ["0.1", "nan", "0.0"]),
    "string": ("string", ["007", None], "VARCHAR", ["007", ""]),
    "bytes": ("bytes", ["/wA="], "BLOB", ["\\xFF\\x00"]),
    "enum": ("Color", ["GREEN", None, 7, -2], "VARCHAR", ["GREEN", "RED", "7", "-2"]),
    "enums": ("map<int32, Color>", [{"4": 7, "5": "GREEN"}], "MAP(VARCHAR, VARCHAR)", ["{4=7, 5=GREEN}"]),
    "repeated": ("repeated double", [[1.5, "Infinity"], None], "DOUBLE[]", ["[1.5, inf]", "[]"]),
    "wrapper": ("google.protobuf.Int64Value", [str(2**62 + 1), 0, None], "BIGINT", [str(2**62 + 1), "0", None]),
    "Timestamp": (
        "google.protobuf.Timestamp",
        ["2020-01-01T00:00:01Z", "1969-12-31T23:59:59.500Z", "2020-01-01T00:00:00.123456789Z", None],
        "TIMESTAMPTZ_NS",
        ["2020-01-01 00:00:01+00", "1969-12-31 23:59:59.5+00", "2020-01-01 00:00:00.123456789+00", None],
    ),
    "Duration": ("google.protobuf.Duration", ["1.5s", "-0.000000001s", "0s"], "BIGINT", ["1500000000", "-1", "0"]),
    "Struct": ("google.protobuf.Struct", [{"a": [True, "x"]}, None], "JSON", ['{"a":[true,"x"]}', None]),
    "Value": ("google.protobuf.Value", ["a", 1.5], "JSON", ['"a"', "1.5"]),
    "Any": (
        "google.protobuf.Any",
        [b"\x0a\x08\x0a\x03a/b\x12\x01x"],
        'STRUCT(type_url VARCHAR, "value" BLOB)',
        ["{'type_url': a/b, 'value': x}"],
    ),
    "Empty": ("google.protobuf.Empty", [{}, None], "JSON", ["{}", None]),
    "Decimal": (
        "confluent.type.Decimal",
        [confluent_decimal(1250, 2), confluent_decimal(7, 0), confluent_decimal(10**37 + 1, 18)],
        "DECIMAL(38,18)",
        ["12.5" + "0" * 17, "7." + "0" * 18, f"{10**19}.{1:018}"],
    ),
    "recursive": ("repeated M", [[{"other": 2}]], "JSON[]", ['[{"it":[],"other":2}]']),
}


@pytest.mark.parametrize("name", PROTO_FIELDS)
def test_a_protobuf_type(write_proto_field, name):
    declaration, values, duckdb_type, texts = PROTO_FIELDS[name]
    assert_column(write_proto_field(declaration, *values), duckdb_type, texts)


def assert_only_the_second_is_raw(written, text):
    assert written.select("value.other") == [1, None]
    assert written.raw[0] is None and text in written.raw[1]


@pytest.mark.parametrize(
    ("kind", "fitting", "beyond", "text"),
    [
        (decimal(4, 2), b"\1", unscaled(12345), "123.45"),
        (decimal(64, 2), b"\1", unscaled(10**38 + 1), f"{10**36}.01"),
        (logical("int", "date"), 0, 2**31 - 1, str(2**31 - 1)),
        (logical("long", "timestamp-millis"), 0, 2**63 - 1, str(2**63 - 1)),
        (logical("long", "timestamp-nanos"), 0, -(2**63), "1677-09-21T00:12:43.145224192Z"),
        (array(logical("long", "timestamp-micros")), [0], [0, 2**62], str(2**62)),
    ],
)
def test_an_avro_value_that_its_column_cannot_hold_is_kept_raw(write_avro_field, kind, fitting, beyond, text):
    assert_only_the_second_is_raw(write_avro_field(kind, fitting, beyond), text)


@pytest.mark.parametrize(
    ("declaration", "fitting", "beyond", "text"),
    [
        ("google.protobuf.Timestamp", "2262-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "9999-12-31T23:59:59Z"),
        ("google.protobuf.Duration", "1s", "315576000000s", "315576000000s"),
        ("confluent.type.Decimal", confluent_decimal(10, 19), confluent_decimal(11, 19), "1.1E-18"),
        ("confluent.type.Decimal", confluent_decimal(10**19, 0), confluent_decimal(10**20, 0), str(10**20)),
    ],
)
def test_a_protobuf_value_that_its_column_cannot_hold_is_kept_raw(
    write_proto_field, declaration, fitting, beyond, text
):
    assert_only_the_second_is_raw(write_proto_field(declaration, fitting, beyond), text)


def test_a_oneof_has_a_column_for_each_choice(write):
    written = write([PROTO_SCHEMA], [frame(proto(word="")), frame(proto(number=0)), frame(proto())])
    assert written.select("(value.word, value.number)") == [("", None), (None, 0), (None, None)]


def test_messages_of_one_schema_share_the_struct(write):
    written = write([PROTO_SCHEMA], [frame(proto(**PROTO_VALUE)), frame(b"\2\2\x0a\1x")])
    assert written.select("(value.count, value.name)") == [(2**62, None), (None, "x")]


def test_records_without_the_schema_are_kept_raw(write):
    good = frame(avro(AVRO, AVRO_VALUE))
    written = write([avro_schema(AVRO)], [good, good, None, b"plain text", b'{"count":1}', good[:9], frame(b"", 99)])
    assert written.select("value.count") == [2**62, 2**62, *[None] * 5]
    assert written.raw[2:] == [None, "plain text", '{"count":1}', base64.b64encode(good[:9]).decode(), "AAAAAGM="]


@pytest.mark.parametrize(("shape", "value", "raw"), [("string", "a", '"a"'), (array("long"), [1], "[1]")])
def test_a_schema_that_is_no_record_gives_raw_values(write, shape, value, raw):
    assert write([avro_schema(shape)], [frame(avro(shape, value))]).raw == [raw]


def test_a_union_of_events_is_one_struct(write):
    shape = [avro_record("Paid", id="long", amount=decimal(4, 2)), avro_record("Lost", id="long", why="string")]
    events = [("Paid", {"id": 1, "amount": b"\1"}), ("Lost", {"id": 2, "why": "rain"})]
    assert write([avro_schema(shape)], avro_payloads(shape, events)).select("value") == [
        {"id": 1, "amount": Decimal("0.01"), "why": None},
        {"id": 2, "amount": None, "why": "rain"},
    ]


@pytest.mark.parametrize(
    ("old", "old_value", "new", "new_value", "duckdb_type", "texts"),
    [
        ("int", 1, "double", 0.5, "DOUBLE", ["1.0", "0.5"]),
        ("null", None, ["null", "string"], "a", "VARCHAR", [None, "a"]),
        (decimal(4, 1), b"\1", decimal(4, 3), b"\1", "DECIMAL(6,3)", ["0.100", "0.001"]),
        ("bytes", b"\xff", "string", "abcd", "VARCHAR", ["/w==", "abcd"]),
    ],
)
def test_versions_share_a_column(write, old, old_value, new, new_value, duckdb_type, texts):
    first, second = avro_record("R", it=old), avro_record("R", it=new, added="long")
    payloads = avro_payloads(first, [{"it": old_value}]) + avro_payloads(second, [{"it": new_value, "added": 5}], 2)
    written = write([avro_schema(first), avro_schema(second)], payloads)
    assert_column(written, duckdb_type, texts)
    assert written.select("value.added") == [None, 5]


def test_a_debezium_envelope(write):
    def connect(shape, name):
        return shape | {"connect.name": name, "connect.version": 1}

    row = avro_record(
        "server.shop.orders.Value",
        total=connect(decimal(64, 2), "org.apache.kafka.connect.data.Decimal"),
        shipped=["null", connect(logical("long", "timestamp-millis"), "org.apache.kafka.connect.data.Timestamp")],
        created=connect({"type": "long"}, "io.debezium.time.MicroTimestamp"),
        ratio=avro_record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes"),
    )
    shape = avro_record("server.shop.orders.Envelope", before=["null", row], after=["null", "Value"], op="string")
    values = {"total": unscaled(1250), "shipped": 0, "created": 1_000_001, "ratio": {"scale": 1, "value": b"\5"}}
    changes = [{"before": None, "after": values, "op": "c"}, {"before": values, "after": None, "op": "d"}]

    written = write([avro_schema(shape)], [*avro_payloads(shape, changes), None])

    assert written.type.field("before").type == written.type.field("after").type
    assert written.select("value.before.total") == [None, Decimal("12.50"), None]
    assert written.select("value.after.shipped::VARCHAR")[0] == "1970-01-01 00:00:00+00"
    assert written.select("make_timestamp(value.after.created)")[0] == datetime(1970, 1, 1, 0, 0, 1, 1)
    assert written.raw == [None] * 3


def test_a_schema_that_unfolds_into_millions_of_columns_is_cut_short(write):
    shape = avro_record("L0", n="long")
    for level in range(1, 40):
        shape = avro_record(f"L{level}", a=["null", shape], b=["null", f"L{level - 1}"], n="long")
    written = write([avro_schema(shape)], [frame(b"\0\0\6")])
    assert written.select("value.n") == [3]
    assert pq.ParquetFile(written.path).metadata.num_columns < 2100


@pytest.mark.parametrize("action", ["drop", "mask"])
@pytest.mark.parametrize(
    ("schema", "body", "names"),
    [
        (avro_schema(AVRO), avro(AVRO, AVRO_VALUE), list(AVRO_VALUE)),
        (PROTO_SCHEMA, proto(**PROTO_VALUE), list(PROTO_VALUE)),
    ],
    ids=["avro", "protobuf"],
)
def test_redacting_any_field_leaves_the_record_typed(write, schema, body, names, action):
    whole = write([schema], [frame(body)]).type
    for some in (names[::2], names[1::2], names):
        written = write([schema], [frame(body)], redact=redactor({f"value.{name}": action for name in some}))
        assert (written.type, written.raw) == (whole, [None])
    assert "PRIVATE" not in written.select("value::VARCHAR")[0]


def test_a_hash_stands_in_its_typed_field(write):
    rules = {f"value.{name}": "hash" for name in ("text", "token", "blob", "either")}
    written = write([avro_schema(AVRO)], [frame(avro(AVRO, AVRO_VALUE))], redact=redactor(rules))
    assert written.select("(value.text, value.blob, value.either->>'$', value.price)") == [
        (hashed("PRIVATE é"), hashed(b"\xff\0").encode(), hashed(7), AVRO_VALUE["price"])
    ]


@pytest.mark.parametrize("form", ["avro", "protobuf"])
def test_a_local_schema_gives_the_same_type_as_a_registered_one(write, tmp_path, form):
    schema, body = (
        (avro_schema(AVRO), avro(AVRO, AVRO_VALUE)) if form == "avro" else (PROTO_SCHEMA, proto(**PROTO_VALUE))
    )
    registered = write([schema], [frame(body)]).type
    (path := tmp_path / f"it.{'avsc' if form == 'avro' else 'proto'}").write_text(schema.text)
    sampling = engine(value_format=form)
    local = {"value": load_schema(form, path, "Everything" if form == "protobuf" else None)}
    sampling.spec = SamplerSpec("t", "s", sampling.spec.settings, 0, Codec(value_format=form, schemas=local))
    sampling.restart()

    written = Written(tmp_path / "local.parquet", sampling, [body if form == "avro" else body[1:], b"\xff", None])

    assert written.type == registered
    assert written.raw == [None, "/w==", None]


def test_the_encoder_imports_without_the_registry_extra():
    block = "import sys; sys.modules.update(fastavro=None, google=None, jsonschema=None)"
    subprocess.run([sys.executable, "-c", f"{block}; import {TypedEncoder.__module__}"], cwd=ROOT, check=True)
