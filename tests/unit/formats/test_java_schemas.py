"""Schemas as Java's serializers register them, which protoc and fastavro would refuse or read otherwise."""

import base64
from decimal import Decimal

import pytest

from reservoird.formats.avro.reader import AvroReader
from reservoird.formats.base import Reference, Schema
from reservoird.formats.protobuf.compiler import compile_schema
from reservoird.formats.protobuf.reader import ProtobufReader
from tests.support.schema_engine import avro_schema

ENTRY = "message TagsEntry { option map_entry = true; %s string key = 1; %s string value = 2; }"
CARD, USER = "message Card { string number = 1; }", "message User { string email = 1; int32 age = 2; }"


def proto(text, *references, syntax="proto3"):
    return Schema("PROTOBUF", f'syntax = "{syntax}";\n{text}', references)


def nested(index, body=b"\n\1M"):
    return bytes([4, 0, 2 * index]) + body


@pytest.mark.parametrize(("syntax", "label"), [("proto3", ""), ("proto3", "optional"), ("proto2", "optional")])
def test_a_map_that_is_spelled_out(syntax, label):
    text = f"package p; message A {{ repeated .p.A.TagsEntry tags = 1; {ENTRY % (label, label)} }}"
    assert ProtobufReader(proto(text, syntax=syntax)).decode(b"\0\n\6\n\1k\x12\1v") == {"tags": {"k": "v"}}


def test_options_without_their_import():
    text = """option (file.thing) = { a: "};" b: [1, 2] }; option java_package = "x";
        message A { // option (
          option (confluent.message_meta) = { doc: "it's [" };
          optional string option = 1 [(confluent.field_meta) = { params: [{ key: "a" }, { key: "b" }] }];
          optional string b = 2 [(x).y = -1.5, default = "option (x) = 1;", (z) = "]"];
          repeated int32 c = 3 [packed = true, (x) = 1, deprecated = true];
          enum E { option (e) = true; ONE = 1 [(v) = "one"]; }
          oneof o { option (o) = 1; E e = 4; }
        }"""
    schema = proto(text, syntax="proto2")
    assert compile_schema(schema).message_types_by_name["A"].fields_by_name["b"].default_value == "option (x) = 1;"
    found = ProtobufReader(schema).decode(b"\0\n\1M\x1a\1\7\x20\1")
    assert (found["option"], found["c"], found["e"]) == ("M", [7], "ONE")


@pytest.mark.parametrize(
    ("inner", "card", "user"),
    [
        (f"repeated TagsEntry tags = 1; {ENTRY % ('', '')} {CARD} {USER}", 1, 2),
        (f"repeated TagsEntry tags = 1; {CARD} {ENTRY % ('', '')} {USER}", 0, 2),
        (f"map<string, string> tags = 1; {CARD} {USER}", 0, 1),
    ],
)
def test_indexes_count_the_messages_that_the_text_declares(inner, card, user):
    schema = proto(f"message A {{ {inner} }}")
    compiled = base64.b64encode(compile_schema(schema).serialized_pb).decode()
    for reader in map(ProtobufReader, (schema, schema._replace(compiled=compiled))):
        assert reader.decode(nested(card)) == {"number": "M"}
        assert reader.decode(nested(user)) == {"email": "M", "age": 0}


def test_an_index_that_was_counted_another_way_is_told_by_the_fields():
    reader = ProtobufReader(proto(f"message A {{ map<string, string> tags = 1; {USER} {CARD} }}"))
    assert reader.decode(nested(1, b"\n\1M\x10\7")) == {"email": "M", "age": 7}
    assert reader.decode(nested(2)) == {"number": "M"}


def test_a_file_that_only_imports_another_publicly_stands_for_it():
    inner = Reference("inner.proto", "inner", proto(f"package p; {CARD} {USER}"))
    middle = Reference("middle.proto", "middle", proto('import public "inner.proto";', inner))
    assert ProtobufReader(proto('import public "middle.proto";', middle)).decode(b"\2\2\n\1M")["email"] == "M"
    using = proto('import "middle.proto"; message A { p.Card card = 1; }', middle)
    assert ProtobufReader(using).decode(b"\0\n\3\n\1M") == {"card": {"number": "M"}}


def test_confluents_variant_needs_no_reference():
    text = 'import "confluent/type/variant.proto"; message A { confluent.type.Variant v = 1; }'
    assert ProtobufReader(proto(text)).decode(b"\0\n\6\n\1m\x12\1v") == {"v": {"metadata": b"m", "value": b"v"}}


def test_an_avro_decimal_at_the_top():
    reader = AvroReader(avro_schema({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}))
    assert reader.show(b"\x04\xe2").json == b"12.50"
    assert reader.columns([b"\xff"], [()]) == {(): [Decimal("-0.01")]}


@pytest.mark.parametrize("again", ["Address", ".Address"])
def test_an_avro_type_without_a_namespace_is_found_from_inside_one(again):
    address = {"type": "record", "name": "Address", "namespace": "", "fields": [{"name": "city", "type": "string"}]}
    fields = [{"name": "home", "type": address}, {"name": "work", "type": ["null", again]}]
    reader = AvroReader(avro_schema({"type": "record", "name": "User", "namespace": "shop", "fields": fields}))
    assert reader.decode(b"\2a\2\2b") == {"home": {"city": "a"}, "work": {"city": "b"}}
