"""Avro and Protobuf under a local schema, and MessagePack, from the config to what a snapshot shows."""

import json
import random
import subprocess
import sys
from datetime import UTC, datetime

import msgspec
import pytest
import yaml
from fastavro.schema import fingerprint, to_parsing_canonical_form

from reservoird.common.errors import UsageError
from reservoird.config.loader import load
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.reading.codec_factory import codec_for
from tests.support import all_field_types
from tests.support.engine import Engine, manifest_of, messages, offsets_of
from tests.support.schema_engine import EVERYTHING, avro, frame, from_avro, hashed, shown
from tests.support.schemas import avro_record

pack = msgspec.msgpack.encode
AVSC = avro_record("shop.Order", amount="long", customer=avro_record("shop.Customer", email="string"))
ORDER = """syntax = "proto3"; package shop;
import "shop/common/customer.proto"; import "google/protobuf/timestamp.proto"; import "google/type/money.proto";
message Refund { string reason = 1; }
message Order { int64 amount = 1; Customer customer = 2; google.protobuf.Timestamp at = 3; google.type.Money fee = 4; }
"""
FILES = {
    "order.avsc": json.dumps(AVSC),
    "protos/shop/order.proto": ORDER,
    "protos/shop/common/customer.proto": 'syntax = "proto3"; package shop; message Customer { string email = 1; }',
}
AVRO = {"format": "avro", "schema": "order.avsc"}
PROTO = {"format": "protobuf", "schema": "protos/shop/order.proto", "message": "shop.Order"}
WEIGHTED = {"type": "weighted", "size": 100, "weight": "value.amount"}


def order(amount, email="PRIVATE"):
    return {"amount": amount, "customer": {"email": email}}


def bare_avro(value):
    return avro(AVSC, value)


def single_object(value, shape=AVSC):
    return (
        b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(shape), "CRC-64-AVRO")) + avro(shape, value)
    )


def protobuf(value):
    email = value["customer"]["email"].encode()
    return bytes([0x08, value["amount"], 0x12, len(email) + 2, 0x0A, len(email)]) + email


KINDS = {
    "bare": (AVRO, bare_avro),
    "single-object": (AVRO, single_object),
    "proto": (PROTO, protobuf),
    "msgpack": ({"format": "msgpack"}, pack),
}


@pytest.fixture
def start(tmp_path):
    def start(settings, sampler=EVERYTHING, files=None):
        for name, text in (FILES | (files or {})).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        topic = {"name": "t", "samplers": {"s": sampler}} | settings
        whole = {"kafka": {"bootstrap.servers": "unused"}, "redact_secret": "secret", "topics": [topic]}
        (tmp_path / "reservoird.yaml").write_text(yaml.safe_dump(whole))
        config, made = load(tmp_path / "reservoird.yaml", lambda *_: None), Engine(sampler)
        made.spec = SamplerSpec("t", "s", made.spec.settings, 0, codec_for(config, config.topics[0]))
        made.restart()
        return made

    return start


@pytest.mark.parametrize("kind", KINDS)
def test_fields_are_read_and_what_does_not_fit_is_counted(start, kind):
    settings, write = KINDS[kind]
    payloads = [write(order(3)), None, write(order(4))[:-1], b'{"amount": 5}', frame(write(order(6))), write(order(7))]
    snapshot = start(settings, WEIGHTED).feed(messages(payloads)).snapshot()
    assert [(line["value"], line["value_encoding"]) for line in shown(snapshot)] == [
        (order(n), settings["format"]) for n in (3, 7)
    ]
    assert manifest_of(snapshot)["skipped"] == {"missing_field": 1, "undecodable": 3}


@pytest.mark.parametrize("kind", KINDS)
def test_redaction_writes_the_same_format_back(start, kind):
    settings, write = KINDS[kind]
    made = start(settings | {"redact": {"value.customer.email": "hash"}})
    snapshot = made.feed(messages([write(order(3)), write(order(4))[:-1]])).snapshot()
    assert [entry.record.value for entry in snapshot.entries] == [write(order(3, hashed("PRIVATE")))]
    assert manifest_of(snapshot)["skipped"] == {"unredactable": 1}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rule", ["value..address", "value.customer.email.address"])
def test_paths_and_rules_reach_into_json_in_a_string(start, kind, rule):
    settings, write = KINDS[kind]
    sampler = EVERYTHING | {"where": {"value.customer.email.n": 1}}
    payloads = [write(order(3, json.dumps({"address": "PRIVATE", "n": n}))) for n in (1, 2)]
    (line,) = shown(start(settings | {"redact": {rule: "mask"}}, sampler).feed(messages(payloads)).snapshot())
    assert json.loads(line["value"]["customer"]["email"]) == {"address": "***", "n": 1}


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_payloads_never_raise(start, kind):
    (settings, write), rng = KINDS[kind], random.Random(1)
    whole = write(order(3))
    payloads = [whole[:at] + rng.randbytes(rng.randrange(3)) + whole[at + 1 :] for at in range(len(whole))]
    payloads += [rng.randbytes(rng.randrange(12)) for _ in range(500)] + [b"\xdd\xff\xff\xff\xff", b"\x91" * 100_000]
    made = start(settings, EVERYTHING | {"where": {"value.absent": {"exists": False}}})
    snapshot = made.feed(messages(payloads)).snapshot()
    assert len(shown(snapshot)) + manifest_of(snapshot)["skipped"]["undecodable"] == len(payloads)


def test_a_bare_record_may_begin_like_a_single_object(start, caplog):
    other = avro_record("Other", text="string")
    lines = shown(start(AVRO).feed(messages([bare_avro(order(-98)), single_object({"text": "x"}, other)])).snapshot())
    assert bare_avro(order(-98)).startswith(b"\xc3\x01")
    assert (lines[0]["value"], lines[1]["value_encoding"]) == (order(-98), "base64")
    assert "give the schema that it was written with" in caplog.text


def test_the_single_object_fingerprint_is_little_endian(start):
    header = b"\xc3\x01" + (8247732601305521295).to_bytes(8, "little")  # of "int"
    made = start(AVRO, files={"order.avsc": '"int"'})
    assert shown(made.feed(messages([header + b"\x02"])).snapshot())[0]["value"] == 1


def test_the_single_object_fingerprint_covers_every_type(start):
    made = start(AVRO, files={"order.avsc": json.dumps(all_field_types.AVRO)})
    (line,) = shown(made.feed(messages([single_object(all_field_types.AVRO_VALUE, all_field_types.AVRO)])).snapshot())
    assert (line["value_encoding"], line["value"]["color"]) == ("avro", "GREEN")


@pytest.mark.parametrize(
    ("top", "plain", "inner"),
    [({}, {}, {"name": "shop.Inner"}), ({}, {}, {"namespace": "shop"}), ({"namespace": "shop"}, {"namespace": ""}, {})],
)
def test_a_type_without_a_namespace_is_found_from_inside_one(start, top, plain, inner):
    shape = top | avro_record("Top", a=avro_record("Plain", n="int") | plain, b=avro_record("Inner", c="Plain") | inner)
    made = start(AVRO, files={"order.avsc": json.dumps(shape)})
    assert shown(made.feed(messages([b"\x02\x04"])).snapshot())[0]["value"] == {"a": {"n": 1}, "b": {"c": {"n": 2}}}


def test_bare_bytes_have_a_length(start):
    made = start(AVRO | {"redact": {"value": "mask"}}, files={"order.avsc": '"bytes"'})
    assert from_avro("bytes", made.feed(messages([b"\x02a"])).snapshot().entries[0].record.value) == b"***"


def test_a_newer_protobuf_message_fits_and_another_does_not(start, caplog):
    payloads = [protobuf(order(3)) + b"\x78\x01", b"", b"\x0a\x03why", b"\x78\x01"]
    lines = shown(start(PROTO).feed(messages(payloads)).snapshot())
    assert [line["value_encoding"] for line in lines] == ["protobuf", "protobuf", "base64", "base64"]
    assert caplog.text.count("t: showing a value in base64, and any like it: it does not fit schema and message") == 1


def test_a_descriptor_set_reads_as_its_source_does(start, tmp_path):
    files = {
        "protos/shop/order.proto": ORDER.replace(' import "google/type/money.proto";', "").replace(
            "google.type.Money", "Refund"
        )
    }
    source = start(PROTO, WEIGHTED, files)
    command = [sys.executable, "-m", "grpc_tools.protoc", "-Iprotos", "shop/order.proto"]
    subprocess.run([*command, "-olone.desc"], cwd=tmp_path, check=True)
    subprocess.run([*command, "-oall.desc", "shop/common/customer.proto"], cwd=tmp_path, check=True)
    compiled = start(PROTO | {"schema": "all.desc"}, WEIGHTED)
    assert compiled.spec.fingerprint == source.spec.fingerprint
    assert shown(compiled.feed(messages([protobuf(order(3))])).snapshot())[0]["value"] == order(3)
    with pytest.raises(UsageError, match=r"lacks shop/common/customer\.proto.*--include_imports"):
        start(PROTO | {"schema": "lone.desc"})


@pytest.mark.parametrize(
    ("settings", "name", "comment", "change"),
    [
        (AVRO, "order.avsc", ('"type": "record"', '"doc": "x",  "type": "record"'), ('"amount"', '"cents"')),
        (PROTO, "protos/shop/order.proto", ("string reason", "/* x */ bytes reason"), ("int64", "sint64")),
    ],
)
def test_only_a_change_in_reading_restarts_and_only_samplers_that_read(start, settings, name, comment, change):
    def specs(edit):
        codec = start(settings, WEIGHTED, {name: FILES[name].replace(*edit)}).spec.codec
        return [
            SamplerSpec("t", "s", Engine(sampler).spec.settings, 0, codec).fingerprint
            for sampler in (WEIGHTED, EVERYTHING)
        ]

    before, commented, changed = map(specs, (("", ""), comment, change))
    assert before == commented
    assert (before[0] == changed[0], before[1] == changed[1]) == (False, True)


@pytest.mark.parametrize(
    ("settings", "files", "error"),
    [
        (AVRO | {"schema": "no.avsc"}, {}, r"\.schema: .*no.avsc cannot be read: No such file"),
        (AVRO, {"order.avsc": "{"}, "is not JSON: .*line 1"),
        (AVRO, {"order.avsc": '{"schema": "x"}'}, "is JSON, but not an Avro schema"),
        (AVRO, {"order.avsc": json.dumps(avro_record("A", b="B"))}, "uses the type B"),
        (AVRO | {"message": "A"}, {}, r"\.message: is only for protobuf"),
        (AVRO | {"schema": PROTO["schema"]}, {}, "is a schema for the format protobuf"),
        ({"key_schema": "order.avsc"}, {}, r"\.key_schema: needs key_format to be avro or protobuf"),
        ({"key_format": "avro"}, {}, "avro needs schema_registry, or a file in key_schema"),
        ({"message": "A"}, {}, "needs schema, the file"),
        (PROTO | {"message": "Order"}, {}, r'\.message: .*has no message "Order"; did you mean "shop.Order"'),
        (
            {"format": "protobuf", "schema": PROTO["schema"]},
            {},
            "several messages, so name one: shop.Refund, shop.Order",
        ),
        (PROTO, {PROTO["schema"]: 'syntax = "proto3"; import "gone.proto";'}, "cannot be compiled: gone.proto"),
        (PROTO | {"schema": "a.txt"}, {"a.txt": ORDER}, "is not a descriptor set"),
        ({"key_format": "long", "redact": {"key.id": "drop"}}, {}, "a key in long has no fields"),
    ],
)
def test_a_wrong_setting_or_file_is_named(start, settings, files, error):
    with pytest.raises(UsageError, match=error):
        start(settings, files=files)


def test_what_messagepack_has_beyond_json_is_shown_found_and_kept_by_redaction(start):
    at, extension = datetime(2020, 1, 1, tzinfo=UTC), msgspec.msgpack.Ext(5, b"ab")
    value = {"at": at, 1: b"\xff", b"email": "PRIVATE", 2: "PRIVATE", "list": [extension, float("nan")], "born": at}
    rules = {"value.email": "mask", 'value["2"]': "drop", "value.born": "hash"}
    sampler = EVERYTHING | {"where": {"value.at": "2020-01-01T00:00:00Z", 'value["1"]': "/w=="}}
    snapshot = start({"format": "msgpack", "redact": rules}, sampler).feed(messages([pack(value)])).snapshot()
    born = hashed("2020-01-01T00:00:00Z")
    assert offsets_of(snapshot) == [0]
    assert shown(snapshot)[0]["value"] == {
        "at": "2020-01-01T00:00:00Z",
        "1": "/w==",
        "email": "***",
        "list": ["YWI=", "NaN"],
        "born": born,
    }
    del value[2]
    assert snapshot.entries[0].record.value == pack(value | {b"email": "***", "born": born})
