"""Seeded property tests of our parsers and of redaction. RESERVOIRD_FUZZ=N tries N fresh examples of each instead."""

import contextlib
import functools
import json
import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from reservoird.common.errors import StateError
from reservoird.common.units import Duration
from reservoird.engine import stored
from reservoird.engine.snapshot import SampledRecord
from reservoird.formats import framing
from reservoird.formats.avro.reader import AvroReader
from reservoird.formats.base import Schema
from reservoird.formats.json.schema_reader import JsonReader
from reservoird.formats.protobuf.reader import ProtobufReader
from reservoird.outputs import jsonl
from reservoird.records.paths import BROKEN, EVERY, Path, walk
from reservoird.records.record import Record
from reservoird.records.redaction_rules import RulePath, Unredactable
from reservoird.state.store import MemoryStore, StateKey, seal
from tests.support.all_field_types import AVRO, AVRO_VALUE, PROTO_SCHEMA, PROTO_VALUE, proto, proto_class
from tests.support.engine import EVERY_TYPE, Engine, messages
from tests.support.schema_engine import avro, avro_schema, engine, from_avro, hashed, redactor, rules, strict_lines

EXAMPLES = int(os.environ.get("RESERVOIRD_FUZZ", 0))
fuzz = settings(
    max_examples=EXAMPLES or 100,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def made_of(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=8).map("".join)


@st.composite
def damaged(draw, data):
    """With up to three stretches replaced."""
    runs = st.sampled_from([b"\xff" * 9 + b"\1", b"\xfe" * 8 + b"\x7f", b"\xff" * 20, b"\0" * 4])
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(st.binary(max_size=2) | runs) + data[at + draw(st.sampled_from([0, 1, 2, 999])) :]
    return data


@fuzz
@given(
    st.sampled_from(["value", "key", "headers", ""]),
    made_of(".", ".a", "[", "]", "[0]", "[*]", '["', '"]', "\\", "\\ud800"),
)
def test_a_path_is_refused_or_reads_back_the_same(root, rest):
    try:
        path = RulePath.parse(root + rest)
    except ValueError:
        return
    again = RulePath.parse(str(path))
    assert (again.root, again.steps) == (path.root, path.steps)


@fuzz
@given(st.lists(st.text() | st.integers(0, 999), max_size=6).map(tuple))
def test_every_field_can_be_named(steps):
    assert Path.parse(str(Path("value", steps))).steps == steps


@fuzz
@given(made_of("1", "90", "0.5", "1e3", "9" * 40, " ", "-", "ms", "s", "min", "M", "h", "w"), st.integers(0, 10**12))
def test_a_duration_is_refused_or_reads_back_the_same(text, ms):
    assert Duration.parse(str(Duration(ms))).ms == ms
    try:
        duration = Duration.parse(text)
    except ValueError:
        return
    assert Duration.parse(str(duration)).ms == duration.ms >= 0


FRAMISH = st.none() | st.builds(bytes.__add__, st.sampled_from([b"", b"\0" * 4, b"\1" * 16]), st.binary(max_size=6))
HEADERS = st.none() | st.lists(st.tuples(st.sampled_from(["a", "__value_schema_id"]), FRAMISH), max_size=2)


@fuzz
@given(st.lists(st.tuples(FRAMISH, HEADERS), max_size=3))
def test_framing_loses_no_byte_and_is_the_same_in_bulk(records):
    frames = [framing.unframe("value", *record) for record in records]
    ids, bodies = framing.unframe_all("value", [each[0] for each in records], [each[1] for each in records])
    assert list(zip(ids, bodies, strict=True)) == [f[:2] if f else (None, None) for f in frames] or not (
        ids or any(frames)
    )
    for frame, (payload, _) in zip(frames, records, strict=True):
        if frame:
            assert frame.payload(frame.body) == payload
            assert isinstance(framing.read_id(frame.id), int | str)
            with contextlib.suppress(ValueError):
                indexes, start = framing.read_indexes(frame.body)
                assert min(indexes) >= 0 and 0 < start <= len(frame.body)


@fuzz
@given(st.binary(max_size=20), st.data())
def test_damage_to_a_sealed_value_is_noticed(value, data):
    sealed = data.draw(damaged(seal(value)))
    with pytest.raises(StateError) if sealed != seal(value) else contextlib.nullcontext():
        assert MemoryStore().unseal(sealed, StateKey("t", "s", 0), "head") == value


@functools.cache
def filled(kind):
    made = Engine(EVERY_TYPE[kind]).feed(messages({"user": n % 5, "amount": n} for n in range(20)))
    made.commit()
    return made


@fuzz
@given(st.sampled_from(sorted(EVERY_TYPE)), st.data())
def test_a_damaged_item_of_state_is_read_or_refused_as_damaged(kind, data):
    spec, unit, store = filled(kind).spec, filled(kind).spec.state_key(0), MemoryStore()
    items = filled(kind).store.data[unit]
    item = data.draw(st.sampled_from(sorted(items)))
    store.apply({unit: {item: data.draw(damaged(items[item]))}})
    try:
        if item == stored.CHECKPOINT_ITEM:
            assert isinstance(stored.read_checkpoint(store, spec, 0).next, int)
        elif item.isdigit():
            assert stored.read_record(store, spec, 0, int(item)).size >= 0
        else:
            assert all(isinstance(state.offsets, bytes) for state in stored.read_pane(store, spec, 0, 0).values())
    except StateError as error:
        assert "is damaged" in str(error)


ODD_JSON = b'{"a": [1e999, -0, "\\ud83d\\ude00\\u2028", {"b": null}],\r\n"\xc3\xa9": 0.10}'


@functools.cache
def plain_engine():
    return engine()


@fuzz
@given(damaged(ODD_JSON) | st.binary(max_size=8))
def test_any_payload_makes_one_line_of_strict_json(payload):
    record = Record(0, payload, payload, [("h", payload)])
    assert len(strict_lines(b"".join(jsonl.lines(plain_engine().spec, [SampledRecord(0, 0, 1.0, b"", record)])))) == 1


@functools.cache
def example(form):
    """A reader, a valid body, and a consumer's way to read one."""
    if form == "avro":
        return AvroReader(avro_schema(AVRO)), avro(AVRO, AVRO_VALUE), functools.partial(from_avro, AVRO)
    if form == "protobuf":
        body = proto(**PROTO_VALUE, inner={"text": "PRIVATE-inner"})
        return ProtobufReader(PROTO_SCHEMA), body, lambda body: proto_class().FromString(body[1:])
    value = {
        "text": "PRIVATE",
        "people": [{"email": "PRIVATE-0"}, [{"email": "PRIVATE-1"}]],
        "tags": {"a": "PRIVATE-tag"},
    }
    return JsonReader(Schema("JSON", "{}")), json.dumps(value).encode(), json.loads


def places(value, steps=()):
    yield steps, value
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*steps, step))


def draw_rules(data, value):
    """Up to four, on places that the value has, by their steps. Some steps are spelt as wildcards."""
    known = [steps for steps, _ in places(value)]
    actions = st.sampled_from(["drop", "mask", "hash", "keep"])
    chosen = data.draw(st.dictionaries(st.sampled_from(known), actions, min_size=1, max_size=4))
    spelt = {}
    for steps, action in chosen.items():
        wild = action != "keep" and data.draw(st.booleans())
        spelt[str(RulePath("value", tuple(EVERY if wild and isinstance(s, int) else s for s in steps)))] = action
    return chosen, spelt


FORMS = pytest.mark.parametrize("form", ["avro", "protobuf", "json"])


@FORMS
@fuzz
@given(data=st.data())
def test_no_private_value_survives_its_rule_and_a_consumer_reads_the_rest(form, data):
    reader, body, consume = example(form)
    chosen, spelt = draw_rules(data, value := reader.decode(body))
    scope = rules(spelt).scope().enter("value")
    if scope.action == "drop":
        return
    try:
        result = reader.redact(body, scope, hashed)
    except Unredactable as error:
        assert "hash" in spelt.values() and "no room" in str(error)
        return
    consume(result)
    for steps, text in places(value):
        above = {action for at, action in chosen.items() if steps[: len(at)] == at}
        hidden = above - {"keep"} or ("keep" in spelt.values() and not above)
        if isinstance(text, str) and text.startswith("PRIVATE-") and hidden:
            assert text.encode() not in result
    if rules(spelt).effect_on(Path("value", ("text",))) is None:
        assert walk(reader.decode(result), ("text",)) == value["text"]


@FORMS
@fuzz
@given(data=st.data())
def test_damaged_bytes_are_read_or_called_broken(form, data):
    reader, body, _ = example(form)
    chosen, spelt = draw_rules(data, reader.decode(body))
    body = data.draw(damaged(body))
    value, columns = reader.decode(body), reader.columns([body], list(chosen))
    if form != "json":  # where a field can be read although another is broken
        assert all((column[0] is BROKEN) == (value is BROKEN) for column in columns.values())
    if view := reader.show(body):
        assert len(strict_lines(jsonl.one_line(view.json))) == 1
    with contextlib.suppress(Unredactable):
        assert (
            reader.decode(reader.redact(body, rules(spelt).scope().enter("value"), hashed)) is not BROKEN
            or value is BROKEN
        )


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("abc"), inner),
    max_leaves=8,
)


@fuzz
@given(st.dictionaries(st.sampled_from("abc"), JSON_VALUES))
def test_a_rule_changes_nothing_beside_its_field(value):
    made = redactor({"value.a": "drop"})
    record = made.redact(Record(0, None, json.dumps(value).encode(), []), {}, plain_engine().spec.codec.formats)
    assert json.loads(record.value) == {name: item for name, item in value.items() if name != "a"}
