"""Avro, Protobuf and JSON Schema in the engine: how values look, what paths find, and what is skipped."""

import base64
import contextlib
import json
import random
from decimal import Decimal

import pytest

from reservoird.common.errors import Unavailable
from reservoird.decoding.codec import Codec
from reservoird.formats.avro.reader import AvroReader
from reservoird.formats.base import Schema
from reservoird.formats.protobuf.reader import ProtobufReader
from reservoird.records.paths import BROKEN, Path, walk
from tests.support.all_field_types import AVRO, AVRO_VALUE, PROTO_SCHEMA, PROTO_VALUE, logical, proto, proto_class
from tests.support.engine import EVERY_TYPE, manifest_of, message, messages, offsets_of
from tests.support.schema_engine import avro, avro_schema, engine, frame, hashed, redactor, shown
from tests.support.schemas import avro_record

ORDER = avro_record("Order", user="string", amount="long")
WEIGHTED = {"type": "weighted", "size": 1000, "weight": "value.amount"}


def order(amount, number=1):
    return frame(avro(ORDER, {"user": "u", "amount": amount}), number)


def test_how_avro_values_are_shown():
    snapshot = engine(schemas=[avro_schema(AVRO)]).feed(messages([frame(avro(AVRO, AVRO_VALUE))])).snapshot()
    (line,) = shown(snapshot, parse_float=str)
    assert line["value_encoding"] == "avro"
    assert line["value"] == {
        "text": "PRIVATE é",
        "count": 2**62,
        "single": "0.1",
        "double": "NaN",
        "flag": True,
        "blob": "/wA=",
        "price": "12345678901234567890.10",
        "fee": "-1.500",
        "at": "2020-01-01T00:00:01.005Z",
        "local": "2020-01-01T12:00:00.000000",
        "day": "1969-12-31",
        "clock": "01:02:03.000",
        "token": "00000000-0000-0000-0000-000000000005",
        "color": "GREEN",
        "either": 7,
        "owner": {"email": "PRIVATE-owner"},
        "people": [{"email": "PRIVATE-0"}, {"email": "PRIVATE-1"}],
        "tags": {"a": "PRIVATE-tag", "b": "2.5"},
    }


@pytest.mark.parametrize(
    ("shape", "body", "expected"),
    [
        ("string", b"\x02k", "k"),
        ("bytes", b"raw", b"raw"),  # Confluent's serializers write no length
        (["null", "long"], b"\x00", None),
        (logical("long", "timestamp-millis"), avro("long", 2**62), 2**62),
        (logical("int", "date"), avro("int", 2**30), 2**30),
        (logical("long", "unheard-of"), b"\x02", 1),
        (logical("fixed", "decimal", name="F", size=2, precision=1, scale=2), b"\x30\x39", Decimal("123.45")),
        ("string", b"\x02kk", BROKEN),
    ],
)
def test_odd_avro_schemas(shape, body, expected):
    assert AvroReader(avro_schema(shape)).decode(body) == expected


def test_a_deep_record_of_a_recursive_avro_schema_does_not_crash():
    reader = AvroReader(avro_schema(avro_record("Link", next=["null", "Link"])))
    assert reader.decode(b"\2\0") == {"next": {"next": None}}
    assert reader.decode(b"\2" * 1_000_000 + b"\0") is BROKEN


def test_how_protobuf_values_are_shown():
    bodies = [
        proto(**PROTO_VALUE),
        proto(color=9),
        b"\2\2" + proto_class("Another")(name="n").SerializeToString(),
        b"\4\0\0" + proto_class("Everything.Person")(email="e").SerializeToString(),
    ]
    full, empty, second, nested = shown(engine(schemas=[PROTO_SCHEMA]).feed(messages(map(frame, bodies))).snapshot())
    assert full["value_encoding"] == "protobuf"
    assert full["value"] == PROTO_VALUE | {
        "blob": "/wA=",
        "at": "2020-01-01T00:00:01Z",
        "wrapped": "PRIVATE-wrapped",
        "seats": {"4": {"email": "PRIVATE-seat"}},
    }
    zeros = {"text": "", "count": 0, "single": 0, "blob": "", "people": [], "names": [], "tags": {}, "seats": {}}
    assert empty["value"] == zeros | {"color": 9}
    assert (second["value"], nested["value"]) == ({"name": "n"}, {"email": "e"})


@pytest.mark.parametrize("form", ["avro", "protobuf"])
def test_a_path_finds_what_the_whole_value_has_there(form):
    if form == "avro":
        reader, value = AvroReader(avro_schema(AVRO)), AVRO_VALUE | {"double": 1.0}
        bodies = [avro(AVRO, value), avro(AVRO, value | {"owner": None, "local": None})]
    else:
        reader, value = ProtobufReader(PROTO_SCHEMA), PROTO_VALUE | {"maybe": 0}
        bodies = [proto(**value), proto()]
    deeper = ["owner.email", "people[1].email", "people[2]", "tags.a", "seats.4.email", "free.n", "at.seconds", "no"]
    paths = [Path.parse(f"value.{text}").steps for text in (*value, *deeper)]
    for batch in (bodies, [*bodies, b"\0\xff"]):
        expected = {steps: [walk(reader.decode(body), steps) for body in batch] for steps in paths}
        assert reader.columns(batch, paths) == expected
        assert {steps: reader.columns(batch, [steps])[steps] for steps in paths} == expected


def test_filters_weights_and_times_read_decimals_timestamps_and_bytes():
    values = [AVRO_VALUE | {"price": Decimal(n)} for n in range(5)]
    where = {"value.price": {"gte": 2}, "value.fee": -1.5, "value.blob": "/wA=", "value.day": "1969-12-31"}
    sampler = {"type": "proportional", "size": 1, "weight": "value.price", "where": where, "per": "value.color"}
    sampled = engine(sampler | {"window": "1s", "time": "value.at"}, [avro_schema(AVRO)])
    snapshot = sampled.feed(messages(frame(avro(AVRO, value)) for value in values)).snapshot()
    (line,) = shown(snapshot)
    assert (line["weight"] * line["value"]["price"], line["group"]) == (pytest.approx(2 + 3 + 4), "GREEN")
    assert snapshot.manifest["window"]["start"].startswith("2020-01-01T00:00:01")


@pytest.mark.parametrize("kind", EVERY_TYPE)
def test_a_mix_of_formats_and_versions_is_sampled_as_its_json_is(kind):
    rng = random.Random(0)
    values = [{"user": f"u{rng.randrange(20)}", "amount": rng.randrange(9)} for _ in range(200)]
    swapped = avro_record("Order", amount="int", user=["null", "string"])
    schemas = [avro_schema(ORDER), avro_schema(swapped), Schema("JSON", "{}")]
    writers = [
        lambda n, value: message(n, frame(avro(ORDER, value))),
        lambda n, value: message(n, avro(swapped, value), headers=[("__value_schema_id", frame(b"", 2))]),
        lambda n, value: message(n, frame(json.dumps(value).encode(), 3)),
        message,
    ]
    mixed = (
        engine(EVERY_TYPE[kind], schemas).feed([rng.choice(writers)(*each) for each in enumerate(values)]).snapshot()
    )
    plain = engine(EVERY_TYPE[kind]).feed(messages(values)).snapshot()
    assert [(line["weight"], line["value"]) for line in shown(mixed)] == [
        (e["weight"], e["value"]) for e in shown(plain)
    ]
    assert all(mixed.manifest[name] == plain.manifest[name] for name in ("seen", "skipped", "estimates"))


def test_unknown_ids_and_broken_records_are_skipped_for_a_field_and_otherwise_kept_as_bytes():
    unusable = [Schema("AVRO", "{"), Schema("XML", ""), avro_schema({"type": "array", "items": "null"})]
    bad = [order(1, 99), order(1)[:-1], order(1) + b"\0", frame(b""), *(order(1, number) for number in (2, 3, 4))]
    records, schemas = messages([order(1), None, *bad]), [avro_schema(ORDER), *unusable]
    weighted = engine(WEIGHTED, schemas).feed(records).snapshot()
    assert (offsets_of(weighted), weighted.manifest["skipped"]) == ([0], {"undecodable": len(bad), "missing_field": 1})
    lines = shown(engine(schemas=schemas).feed(records).snapshot())
    assert [line["value_encoding"] for line in lines] == ["avro", None, *["base64"] * len(bad)]
    assert [base64.b64decode(line["value"]) for line in lines[2:]] == bad


@pytest.mark.parametrize(("form", "used"), [("auto", [0, 1]), ("avro", [0]), ("protobuf", []), ("json", [1])])
def test_a_named_format_takes_no_other(form, used):
    sampled = engine(WEIGHTED, [avro_schema(ORDER)], value_format=form).feed(messages([order(1), {"amount": 1}]))
    assert offsets_of(sampled.snapshot()) == used


@pytest.mark.parametrize("kind", ["uniform", "r", "z", "replace", "time_decay", "every_nth"])
def test_a_sampler_that_names_no_field_decodes_only_what_it_keeps(kind, monkeypatch):
    decoded, decode = [], AvroReader._decode
    monkeypatch.setattr(AvroReader, "_decode", lambda *all_: decoded.append(all_[1]) or decode(*all_))
    sampled = engine(EVERY_TYPE[kind], [avro_schema(ORDER)])
    records = messages(map(order, range(5000)))
    for start in range(0, len(records), 500):
        sampled.feed(records[start : start + 500])
    snapshot = sampled.snapshot()
    assert decoded == []
    assert [line["value"]["amount"] for line in shown(snapshot)] == offsets_of(snapshot)
    assert len(decoded) == len(snapshot.entries) > 0


@pytest.mark.parametrize("kind", EVERY_TYPE)
def test_a_failing_registry_changes_no_sample(kind):
    def sample(failures):
        def fetch(number):
            if failures and failures.pop():
                raise Unavailable("down")
            return avro_schema(ORDER)

        sampled = engine(EVERY_TYPE[kind], fetch, redactor({"value.user": "hash"}))
        records = messages(order(1 + n % 5, 1 + n // 100) for n in range(3000))
        for start in range(0, len(records), 300):
            while sampled.processor.checkpoints[0].next <= start:
                with contextlib.suppress(Unavailable):
                    sampled.feed(records[start : start + 300])
        assert not failures
        return sampled.snapshot()

    disturbed, calm = sample([True, False, True]), sample([])
    assert (disturbed.entries, manifest_of(disturbed)) == (calm.entries, manifest_of(calm))


def down(_):
    raise Unavailable("down")


NUMBER_KEYS = [number.to_bytes(8) for number in (17, 1 << 24, 99 << 24)]  # these seem to name the ids 0, 1 and 99


def keyed(keys):
    return [message(offset, {"amount": 1}, key=key) for offset, key in enumerate(keys)]


@pytest.mark.parametrize("schemas", [[avro_schema("string")], down])
def test_binary_keys_that_look_like_frames_stop_nothing(schemas):
    lines = shown(engine(WEIGHTED, schemas, redactor({"value.email": "drop"})).feed(keyed(NUMBER_KEYS)).snapshot())
    assert [base64.b64decode(line["key"]) for line in lines] == NUMBER_KEYS


def test_a_registry_that_is_down_is_asked_about_such_keys_only_once():
    asked = []
    shown(engine(schemas=lambda number: down(asked.append(number))).feed(keyed(NUMBER_KEYS)).snapshot())
    assert len(asked) == 1


@pytest.mark.parametrize("value", [order(1), None])
def test_a_key_beside_a_schema_or_a_tombstone_waits_for_the_registry(value):
    sampled = engine(schemas=lambda number: avro_schema(ORDER) if number == 1 else down(number))
    snapshot = sampled.feed([message(0, value, key=frame(b"\2k", 2))]).snapshot()
    with pytest.raises(Unavailable):
        shown(snapshot)


def test_keys_in_a_named_format_wait_for_the_registry():
    snapshot = engine(schemas=down, key_format="avro").feed(keyed(NUMBER_KEYS)).snapshot()
    with pytest.raises(Unavailable):
        shown(snapshot)


def test_binary_keys_can_be_counted_and_hashed_beside_real_frames():
    keys, sampler = [*NUMBER_KEYS, frame(b"\x02k")], {"type": "uniform", "size": 9, "per": "key"}
    lines = shown(engine(sampler, [avro_schema("string")], redactor({"key": "hash"})).feed(keyed(keys)).snapshot())
    assert (
        [line["key"] for line in lines] == [line["group"] for line in lines] == [*map(hashed, NUMBER_KEYS), hashed("k")]
    )
    assert [line["key_encoding"] for line in lines] == ["text", "text", "text", "avro"]


def test_a_topic_without_a_registry_or_rules_adds_nothing_to_its_fingerprint():
    assert Codec([Path.parse("value.a")]).fingerprint([Path.parse("value.a")]) == {}
