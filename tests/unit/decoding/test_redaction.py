"""What each rule does in each format, and that what cannot be redacted is left out without bias."""

import hmac
import json
import statistics
import uuid
from decimal import Decimal

import pytest
from msgspec.structs import replace

from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.formats.base import Reference, Schema
from reservoird.records.paths import Path
from tests.support.all_field_types import AVRO, AVRO_VALUE, PROTO_SCHEMA, PROTO_VALUE, proto, proto_class
from tests.support.engine import EVERY_TYPE, manifest_of, message, messages
from tests.support.schema_engine import avro, avro_schema, engine, frame, from_avro, hashed, redactor, rules, shown
from tests.support.schemas import avro_record


def redacted(value, given=None, keep=(), schemas=None, **parts):
    """The record as state holds it, or None if it is left out."""
    snapshot = engine(schemas=schemas, redact=redactor(given, keep)).feed([message(0, value, **parts)]).snapshot()
    assert snapshot.manifest["skipped"] == ({} if snapshot.entries else {"unredactable": 1})
    return snapshot.entries[0].record if snapshot.entries else None


X = hashed("x")


@pytest.mark.parametrize(
    ("text", "given", "expected"),
    [
        ('{"a":"x","b":0.10,"c":12345678901234567890123}', "a: drop", '{"b":0.10,"c":12345678901234567890123}'),
        ('{"a":{"b":[1]},"c":NaN}', "a: mask", '{"a":"***","c":NaN}'),
        ('{"a":"x","b":"\\ud800\\n"}', "a: hash", f'{{"a":"{X}","b":"\\ud800\\n"}}'),
        ('{"a":null}', "a: hash", '{"a":null}'),
        ('{"a":"x","a":"y","\\u0061":"z"}', "a: mask", '{"a":"***","a":"***","a":"***"}'),
        ('{"a":{"b":"x"},"a":{"b":"y","c":1}}', "a.b: drop", '{"a":{},"a":{"c":1}}'),
        ('{"a":[{"b":"x"},{"b":"x"},3]}', "a[*].b: hash", f'{{"a":[{{"b":"{X}"}},{{"b":"{X}"}},3]}}'),
        ('{"a":[[{"b":"x"}]]}', "a.b: drop", '{"a":[[{}]]}'),
        ('{"a":{"b":"x","c":1}}', "a[*].b: drop", '{"a":{"c":1}}'),
        ('{"a":{"k":"x","l":"y"}}', "a[*]: mask", '{"a":{"k":"***","l":"***"}}'),
        ('{"a":["x","y","z"]}', "a[1]: drop", '{"a":["x","z"]}'),
        ('[{"a":"x"}]', "a: drop", "[{}]"),
        ('\ufeff{"a":"x"}', "a: drop", "{}"),
    ],
)
def test_json(text, given, expected):
    path, action = given.split(": ")
    assert redacted(text.encode(), {f"value.{path}": action}).value == expected.encode()


@pytest.mark.parametrize(
    "payload",
    [b'{"a":"x"', b"a=x", b"", b'{"a":"\xff"}', b'"a=x"', b"{} {}", b"[" * 100_000, frame(b'{"a":"x"}')],
    ids=lambda payload: repr(payload[:20]),
)
def test_what_cannot_be_parsed_is_left_out(payload):
    assert redacted(payload, {"value.a": "drop"}) is None


def test_keep_drops_all_else_but_what_is_masked_or_hashed():
    value = {"id": 1, "email": "x", "new": "x", "items": [{"sku": "s", "card": "x"}, "x"], "user": {"a": 1, "b": "x"}}
    keep, given = (
        ["value.id", "value.items[*].sku", "value.user", "headers.a"],
        {"value.email": "hash", "value.user.b": "drop"},
    )
    record = redacted(value, given, keep, key=b"x", headers=[("a", b"1"), ("b", b"x")])
    assert json.loads(record.value) == {"id": 1, "email": X, "items": [{"sku": "s"}], "user": {"a": 1}}
    assert (record.key, record.headers) == (None, [("a", b"1")])


def test_keys_headers_and_tombstones():
    headers = [("a", b"x"), ("a", b"x"), ("a", None), ("b", b"x"), ("c.d", b"x"), ("e", b"open")]
    given = {"key": "hash", "value.a": "drop", "headers.a": "hash", "headers.b": "mask", "headers.c.d": "drop"}
    record = redacted(None, given, key=b"x", headers=headers)
    assert (record.key, record.value) == (X.encode(), None)
    assert record.headers == [("a", X.encode()), ("a", X.encode()), ("a", None), ("b", b"***"), ("e", b"open")]
    assert redacted(b"", {"key.id": "hash"}, key=b'{"id":"x"}').key == b'{"id":"%b"}' % X.encode()
    assert redacted(b"\xff", {"value": "mask"}).value == b"***"


def test_a_schema_id_in_a_header_stays_but_nothing_else_under_that_name():
    headers = [("__value_schema_id", frame(b"PRIVATE")), ("a", b"x"), ("__value_schema_id", frame(b""))]
    record = redacted(b"\2x", {"headers": "drop", "value": "mask"}, schemas=[avro_schema("string")], headers=headers)
    assert (record.value, record.headers) == (b"\6***", headers[2:])


def test_the_hash_is_hmac_sha_256_and_one_for_a_number_and_its_text():
    assert hashed("17") == str(uuid.UUID(bytes=hmac.digest(b"secret", b"17", "sha256")[:16]))
    record = redacted({"a": 17, "b": "17", "c": 17.0}, {"value[*]": "hash", "key": "hash"}, key=b"17")
    assert {*json.loads(record.value).values(), record.key.decode()} == {hashed("17")}
    assert redactor(secret="other").hash("17") != hashed("17")


def redacted_avro(given=None, keep=(), **changes):
    record = redacted(frame(avro(AVRO, AVRO_VALUE | {"double": 1.0} | changes)), given, keep, [avro_schema(AVRO)])
    return record and record.value[5:]


@pytest.mark.parametrize(
    ("path", "action", "changes"),
    [
        ("text", "drop", {"text": ""}),
        ("text", "mask", {"text": "***"}),
        ("text", "hash", {"text": hashed("PRIVATE é")}),
        ("blob", "hash", {"blob": hashed(b"\xff\x00").encode()}),
        ("count", "mask", {"count": 0}),
        ("price", "mask", {"price": Decimal(0)}),
        ("fee", "drop", {"fee": Decimal(0)}),
        ("at", "drop", {"at": 0}),
        ("local", "mask", {"local": None}),
        ("token", "mask", {"token": uuid.UUID(int=0)}),
        ("token", "hash", {"token": hashed(str(uuid.UUID(int=5)))}),
        ("color", "drop", {"color": "RED"}),
        ("either", "hash", {"either": hashed(7)}),
        ("owner", "drop", {"owner": None}),
        ("owner.email", "mask", {"owner": ("Person", {"email": "***"})}),
        ("people[*].email", "mask", {"people": [{"email": "***"}] * 2}),
        ("people[0]", "drop", {"people": [{"email": "PRIVATE-1"}]}),
        ("tags.a", "drop", {"tags": {"b": 2.5}}),
        ("tags[*]", "mask", {"tags": {"a": "***", "b": "***"}}),
    ],
)
def test_avro(path, action, changes):
    assert redacted_avro({f"value.{path}": action}) == avro(AVRO, AVRO_VALUE | {"double": 1.0} | changes)


@pytest.mark.parametrize(
    "branch",
    [
        {"either": ("string", "RED")},
        {"either": ("Color", "RED")},
        {"either": ("int", 7)},
        {"either": ("bytes", b"four")},
        {"either": ("Fee", b"four")},
        {"owner": ("map", {"email": "e"})},
    ],
    ids=str,
)
def test_an_avro_union_keeps_its_branch(branch):
    assert redacted_avro({"value.text": "drop"}, **branch) == avro(
        AVRO, AVRO_VALUE | {"double": 1.0, "text": ""} | branch
    )


def test_keep_in_avro():
    body = redacted_avro(keep=["value.count"])
    assert b"PRIVATE" not in body and from_avro(AVRO, body)["count"] == 2**62


@pytest.mark.parametrize("path", ["count", "color", "price", "people"])
def test_a_hash_that_avro_cannot_hold_leaves_the_record_out_and_says_why(path, caplog):
    assert redacted_avro({f"value.{path}": "hash"}) is None
    assert f"no room for text at value.{path}" in caplog.text


@pytest.fixture(scope="module")
def protobuf_library():
    return engine(schemas=[PROTO_SCHEMA]).spec.codec.schema_cache


@pytest.mark.parametrize(
    ("path", "action", "changes"),
    [
        ("text", "drop", {"text": None}),
        ("text", "hash", {"text": hashed("PRIVATE é")}),
        ("blob", "mask", {"blob": b"***"}),
        ("count", "mask", {"count": None}),
        ("at", "mask", {"at": None}),
        ("wrapped", "hash", {"wrapped": {"value": hashed("PRIVATE-wrapped")}}),
        ("free.email", "mask", {"free": {"email": "***", "n": 1.5}}),
        ("word", "mask", {"word": "***"}),
        ("number", "mask", {}),
        ("owner", "drop", {"owner": None}),
        ("people.email", "mask", {"people": [{"email": "***"}] * 2}),
        ("people[0]", "drop", {"people": [{"email": "PRIVATE-1"}]}),
        ("names[*]", "hash", {"names": [hashed("PRIVATE-name")]}),
        ("tags.a", "drop", {"tags": {"b": "open"}}),
        ("seats[*].email", "mask", {"seats": {4: {"email": "***"}}}),
        ("count", "hash", None),
        ("names", "hash", None),
    ],
)
def test_protobuf(path, action, changes, protobuf_library):
    sampled = engine(schemas=[], redact=redactor({f"value.{path}": action}))
    sampled.spec.codec.schema_cache = protobuf_library
    unknown_field = b"\xfa\x01\x07PRIVATE"
    entries = sampled.feed(messages([frame(proto(**PROTO_VALUE) + unknown_field)])).snapshot().entries
    expected = [] if changes is None else [proto_class()(**PROTO_VALUE | changes)]
    assert [proto_class().FromString(entry.record.value[6:]) for entry in entries] == expected


def test_a_required_protobuf_field_cannot_be_dropped():
    schemas = [Schema("PROTOBUF", 'syntax = "proto2"; message M { required string a = 1; }')]
    assert redacted(frame(b"\0\n\1x"), {"value.a": "drop"}, schemas=schemas) is None


def test_json_that_was_valid_under_its_schema_must_stay_so():
    person = Schema("JSON", '{"required": ["email"], "properties": {"age": {"type": "integer"}}}')
    schemas = [Schema("JSON", '{"properties": {"p": {"$ref": "person"}}}', (Reference("person", "s", person),))]
    valid, invalid = frame(b'{"p":{"email":"x","age":3}}'), frame(b'{"p":{"email":"x","age":"3"}}')
    assert redacted(valid, {"value.p.email": "mask"}, schemas=schemas).value == valid.replace(b"x", b"***")
    assert redacted(valid, {"value.p.email": "drop"}, schemas=schemas) is None
    assert redacted(valid, {"value.p.age": "mask"}, schemas=schemas) is None
    assert redacted(invalid, {"value.p.email": "drop"}, schemas=schemas).value == frame(b'{"p":{"age":"3"}}')


@pytest.mark.parametrize("payload", [frame(b"\2x", 9), frame(b"\4x"), frame(b"\2xPRIVATE")])
def test_an_unknown_id_or_a_broken_record_is_left_out(payload):
    assert redacted(payload, {"value.a": "drop"}, schemas=[avro_schema(avro_record("R", a="string"))]) is None


@pytest.mark.parametrize("kind", EVERY_TYPE)
def test_records_left_out_change_neither_the_others_nor_their_weights(kind):
    values = [{"user": f"u{n % 30}", "amount": 1 + n % 7} for n in range(300)]
    records = [message(n, value, key=b"not JSON" if n % 2 else b"{}") for n, value in enumerate(values)]
    whole = engine(EVERY_TYPE[kind]).feed(records).snapshot()
    sampled = engine(EVERY_TYPE[kind], redact=redactor({"key.a": "drop"})).feed(records[:150])
    sampled.commit()
    sampled.restart()
    snapshot = sampled.feed(records[150:]).snapshot()
    marked = [entry._replace(record=replace(entry.record, widely_redacted=True)) for entry in whole.entries]
    assert snapshot.entries == [entry for entry in marked if entry.offset % 2 == 0]
    lost = [entry.offset for entry in whole.entries if entry.offset % 2]
    assert snapshot.manifest["left_out"] == [{"partition": 0, "offset": n, "reason": "unredactable"} for n in lost]
    assert (snapshot.manifest["seen"], snapshot.manifest["skipped"].get("unredactable", 0)) == (300, len(lost))


def test_the_weights_estimate_the_records_that_can_be_redacted():
    records, totals = messages({} if n % 4 == 0 else b"broken" for n in range(400)), []
    sampled = engine({"type": "uniform", "size": 20}, redact=redactor({"value.a": "drop"}))
    for seed in range(200):
        sampled.spec = SamplerSpec("t", "s", sampled.spec.settings, seed, sampled.spec.codec)
        sampled.restart()
        totals.append(sum(entry.weight for entry in sampled.feed(records).snapshot().entries))
    assert statistics.mean(totals) == pytest.approx(100, abs=4 * statistics.stdev(totals) / len(totals) ** 0.5)


def test_filters_see_the_original_and_their_literals_are_masked():
    where = {"value.a": {"in": ["PRIVATE"], "exists": True}, "value.u.b": {"matches": "PRIV"}, "value.c": 1}
    sampled = engine(
        {"type": "uniform", "size": 9, "where": where}, redact=redactor({"value.a": "hash", "value.u": "drop"})
    )
    values = [{"a": a, "u": {"b": "PRIVATE"}, "c": 1} for a in ("other", "PRIVATE")]
    snapshot = sampled.feed(messages(values)).snapshot()
    assert [line["value"] for line in shown(snapshot)] == [{"a": hashed("PRIVATE"), "c": 1}]
    masked = {"value.a": {"in": "***", "exists": True}, "value.u.b": {"matches": "***"}, "value.c": {"eq": 1}}
    assert manifest_of(snapshot)["settings"]["where"] == masked


@pytest.mark.parametrize("kind", ["by_key", "fraction_by_field", "distinct"])
def test_field_and_per_see_the_hash(kind):
    sampler = EVERY_TYPE[kind] | {"per": "value.team"}
    raw = [{"user": f"PRIVATE{n % 30}", "team": f"PRIVATE{n % 2}"} for n in range(90)]
    sampled = engine(sampler, redact=redactor({"value.user": "hash", "value.team": "hash"})).feed(messages(raw))
    beforehand = engine(sampler).feed(messages({name: hashed(text) for name, text in value.items()} for value in raw))
    assert shown(sampled.snapshot()) == [line | {"size": None} for line in shown(beforehand.snapshot())]
    assert manifest_of(sampled.snapshot())["groups"] == manifest_of(beforehand.snapshot())["groups"]
    assert "PRIVATE" not in str(sampled.store.data)


@pytest.mark.parametrize(
    ("path", "effect"),
    [
        ("value.a", "hash"),
        ("value.a.b", "hidden"),
        ("value", "hidden"),
        ("value.items[0].card", "hidden"),
        ("value.items[0].sku", None),
        ("value.other", None),
        ("key", None),
        ("timestamp", None),
    ],
)
def test_the_effect_of_rules_on_a_path(path, effect):
    assert rules({"value.a": "hash", "value.items[*].card": "drop"}).effect_on(Path.parse(path)) == effect


def test_a_rule_that_has_never_matched_is_warned_of_across_restarts_until_it_matches():
    def restart():
        sampled.spec.codec.redactor = redactor({"value.email": "hash", "value.emial": "drop"})
        sampled.restart()

    sampled = engine(redact=redactor({"value.email": "hash", "value.emial": "drop"}))
    warning = "the redact rule for value.emial has matched no record so far"
    assert sampled.snapshot().manifest["warnings"] == []
    assert sampled.feed([message(0, {"email": "x"})]).snapshot().manifest["warnings"] == [warning]
    restart()
    assert sampled.snapshot().manifest["warnings"] == [warning]
    sampled.feed([message(1, {"emial": "x"})])
    assert sampled.snapshot().manifest["warnings"] == []


def test_the_fingerprint_follows_the_rules_and_the_secret_but_not_their_order():
    given = {"value.a": "hash", "value.b": "drop"}
    others = [None, redactor({"value.a": "hash"}), redactor(given, ["key"]), redactor(given, secret="new")]
    first, turned = (engine(redact=redactor(dict(order))) for order in (given.items(), reversed(given.items())))
    assert first.spec.fingerprint == turned.spec.fingerprint
    assert len({first.spec.fingerprint, *(engine(redact=other).spec.fingerprint for other in others)}) == 5
