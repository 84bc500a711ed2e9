"""An Avro schema and a Protobuf one with every kind of field."""

import functools
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal

from reservoird.formats.base import Schema
from tests.support.schemas import avro_record, compile_protos, message_class


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


AVRO = avro_record(
    "Everything",
    text="string",
    count="long",
    single="float",
    double="double",
    flag="boolean",
    blob="bytes",
    price=logical("bytes", "decimal", precision=30, scale=2),
    fee=logical("fixed", "decimal", name="Fee", size=4, precision=8, scale=3),
    at=logical("long", "timestamp-millis"),
    local=["null", logical("long", "local-timestamp-micros")],
    day=logical("int", "date"),
    clock=logical("int", "time-millis"),
    token=logical("string", "uuid"),
    color={"type": "enum", "name": "Color", "symbols": ["RED", "GREEN"]},
    either=["null", "Color", "int", "long", "string", "Fee", "bytes"],
    owner=["null", avro_record("Person", email="string"), {"type": "map", "values": "string"}],
    people={"type": "array", "items": "Person"},
    tags={"type": "map", "values": ["string", "double"]},
)
AVRO_VALUE = {
    "text": "PRIVATE é",
    "count": 2**62,
    "single": 0.1,
    "double": float("nan"),
    "flag": True,
    "blob": b"\xff\x00",
    "price": Decimal("12345678901234567890.10"),
    "fee": Decimal("-1.500"),
    "at": datetime(2020, 1, 1, 0, 0, 1, 5000, UTC),
    "local": datetime(2020, 1, 1, 12),
    "day": date(1969, 12, 31),
    "clock": time(1, 2, 3),
    "token": uuid.UUID(int=5),
    "color": "GREEN",
    "either": ("long", 7),
    "owner": ("Person", {"email": "PRIVATE-owner"}),
    "people": [{"email": "PRIVATE-0"}, {"email": "PRIVATE-1"}],
    "tags": {"a": "PRIVATE-tag", "b": 2.5},
}

PROTO = """syntax = "proto3";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message Everything {
  enum Color { RED = 0; GREEN = 1; }
  message Person { string email = 1; }
  string text = 1; int64 count = 2; float single = 3; bytes blob = 4; Color color = 5; optional int32 maybe = 6;
  google.protobuf.Timestamp at = 7; google.protobuf.StringValue wrapped = 8; google.protobuf.Struct free = 9;
  oneof either { string word = 10; int32 number = 11; }
  Person owner = 12; repeated Person people = 13; repeated string names = 14; map<string, string> tags = 15;
  map<int32, Person> seats = 16; Everything inner = 17;
}
message Another { string name = 1; }
"""
PROTO_SCHEMA = Schema("PROTOBUF", PROTO)
PROTO_VALUE = {
    "text": "PRIVATE é",
    "count": 2**62,
    "single": 0.1,
    "blob": b"\xff\x00",
    "color": "GREEN",
    "at": {"seconds": 1577836801},
    "wrapped": {"value": "PRIVATE-wrapped"},
    "free": {"email": "PRIVATE-free", "n": 1.5},
    "word": "PRIVATE-word",
    "owner": {"email": "PRIVATE-owner"},
    "people": [{"email": "PRIVATE-0"}, {"email": "PRIVATE-1"}],
    "names": ["PRIVATE-name"],
    "tags": {"a": "PRIVATE-tag", "b": "open"},
    "seats": {4: {"email": "PRIVATE-seat"}},
}


@functools.cache
def _pool():
    return compile_protos({"everything.proto": PROTO})


def proto_class(name="Everything"):
    return message_class(_pool(), name)


def proto(**fields):
    """The body of an Everything, with its index."""
    return b"\0" + proto_class()(**fields).SerializeToString()
