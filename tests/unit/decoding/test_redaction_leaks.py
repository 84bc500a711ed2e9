"""No shape of a payload and no spelling of a path lets a redacted value through."""

import base64
import json
import logging
import random

import msgspec
import pytest
from msgspec.structs import replace

from reservoird.common.errors import Unavailable
from reservoird.config.validation import _reveals_redacted
from reservoird.decoding.codec import Codec
from reservoird.engine import stored
from reservoird.engine.redaction_upgrade import has_schemas
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.formats.base import Schema
from reservoird.formats.json.fields import JsonFields, read_one
from reservoird.records.paths import MISSING, Path, walk
from reservoird.records.redaction_rules import RulePath
from tests.support.engine import EVERY_TYPE, MIDNIGHT, NOW, manifest_of, message, messages, settings_of
from tests.support.schema_engine import EVERYTHING, avro, avro_schema, engine, frame, hashed, redactor, rules, shown
from tests.support.schemas import avro_record

M = "marked@example.com"
H = hashed(M)
INNER = json.dumps({"email": M})
AVRO = avro_record("R", after=["null", "string"], raw="bytes", tags={"type": "map", "values": "string"})
PROTO = 'syntax = "proto3"; message M { string after = 1; bytes raw = 2; }'
SCHEMAS = [avro_schema(AVRO), Schema("PROTOBUF", PROTO), Schema("JSON", "{}")]


def compact(value):
    return json.dumps(value, separators=(",", ":"))


def sampled(value, given, keep=(), sampler=None, schemas=None, **parts):
    made = engine(EVERYTHING | (sampler or {}), schemas, redactor(given, keep))
    return made.feed([message(0, value, **parts)])


def groups_of(snapshot):
    return {compact(group["group"]): group["seen"] for group in manifest_of(snapshot)["groups"]}


@pytest.mark.parametrize(
    ("value", "path", "expected"),
    [
        ({"after": INNER}, "after.email", {"after": compact({"email": H})}),
        ({"after": "\ufeff \n" + INNER}, "after.email", {"after": compact({"email": H})}),
        ({"after": json.dumps(INNER)}, "after.email", {"after": json.dumps(compact({"email": H}))}),
        ({"after": INNER.replace("em", "\\u0065m")}, "after.email", {"after": compact({"email": H})}),
        (
            {"after": f'{{"email":"{M}","email":1.0}}'},
            "after.email",
            {"after": f'{{"email":"{H}","email":"{hashed(1)}"}}'},
        ),
        ({"after": '{"id": 1}'}, "after.email", {"after": '{"id": 1}'}),
        ({"after": INNER[:-1]}, "after.email", {"after": "***"}),
        ({"after": INNER[:-1].replace("em", "\\u0065m")}, "after.email", {"after": "***"}),
        ({"after": f"{{email={M}}}"}, "after.email", {"after": "***"}),
        ({"after": '{"id": 1'}, "after.email", {"after": '{"id": 1'}),
        ({"after": "[INFO] email sent"}, "after.email", {"after": "[INFO] email sent"}),
        ({"after": "[12:00] email sent"}, "after.email", {"after": "[12:00] email sent"}),
        (INNER, "email", compact({"email": H})),
        ({"user.email": M, "user.id": 1}, "user.email", {"user.email": H, "user.id": 1}),
        ({"a": {"b.c": {"d": M}}, "a.b": {"c.d": M}}, "a.b.c.d", {"a": {"b.c": {"d": H}}, "a.b": {"c.d": H}}),
        ({"user.email": M, "username": "x"}, "user", {"user.email": H, "username": "x"}),
        ({"by": {"a": [M, "x"], "b": M}}, "by[*][0]", {"by": {"a": [H, "x"], "b": H}}),
        ({"by": {"a": {"b": M}}}, "by[*][*]", {"by": {"a": {"b": H}}}),
        ({"cards.0.owner": M, "cards.1.owner": "x"}, "cards[0].owner", {"cards.0.owner": H, "cards.1.owner": "x"}),
        ({"cards.12.owner": M}, "cards.owner", {"cards.12.owner": H}),
        ({"emails": M}, "emails[*]", {"emails": H}),
        ({"emails": json.dumps([M])}, "emails[*]", {"emails": compact([H])}),
        ({"cards": {"owner": M, "n": 1}}, "cards[0].owner", {"cards": {"owner": H, "n": 1}}),
        (
            {"email": M, "a": [{"b.email": M}, INNER]},
            ".email",
            {"email": H, "a": [{"b.email": H}, compact({"email": H})]},
        ),
    ],
    ids=repr,
)
def test_wide_matches(value, path, expected):
    made = sampled(value, {f"value.{path}": "hash"})
    assert shown(made.snapshot())[0]["value"] == expected
    kinds = [warning.kind for warning in made.spec.codec.redactor.warnings()]
    assert ("redact_unparsed" in kinds) == (expected == {"after": "***"})


def test_strings_bytes_and_maps_under_a_schema():
    given, text = (
        {"value.after.email": "hash", "value.raw.email": "hash", "value.tags.a.b": "mask"},
        compact({"email": H}),
    )
    body = avro(AVRO, {"after": INNER, "raw": INNER.encode(), "tags": {"a.b": M}})
    (entry,) = sampled(frame(body), given, schemas=SCHEMAS).snapshot().entries
    assert entry.record.value == frame(avro(AVRO, {"after": text, "raw": text.encode(), "tags": {"a.b": "***"}}))

    def proto(text):
        return frame(b"\0" + b"".join(bytes([tag, len(text)]) + text.encode() for tag in (10, 18)), 2)

    (entry,) = sampled(proto(INNER), given, schemas=SCHEMAS).snapshot().entries
    assert entry.record.value == proto(text)


def test_headers_match_in_any_case_and_may_hold_json():
    headers = [("authorization", M.encode()), ("ctx", INNER.encode()), ("other", b"x")]
    made = sampled({}, {"headers.Authorization": "mask", "headers.Ctx.email": "drop"}, headers=headers)
    assert made.snapshot().entries[0].record.headers == [("authorization", b"***"), ("ctx", b"{}"), ("other", b"x")]


@pytest.mark.parametrize("per", ["value.after.email", "value.user.email"])
def test_keep_matches_only_exactly_and_so_do_its_groups(per):
    value = {"after": INNER, "user.email": M, "emails": M, "cards": {"owner": M}, "other": {M: {"id": M}}, "id": M}
    keep = ["value.after.email", "value.user.email", "value.emails[*]", "value.cards[0].owner", "headers.A"]
    snapshot = sampled(value, {"value..id": "hash"}, keep, {"per": per}, headers=[("a", M.encode())]).snapshot()
    assert (shown(snapshot)[0]["value"], snapshot.entries[0].record.headers) == ({"cards": {}, "id": H}, [])
    assert groups_of(snapshot) == {"null": 1}
    assert groups_of(sampled(INNER, {}, ["value.email"], {"per": "value.email"}).snapshot()) == {"null": 1}
    nested = {"after": {"email": "x"}, "user": {"email": "x"}}
    assert groups_of(sampled(nested, {}, keep, {"per": per}).snapshot()) == {'"x"': 1}


def test_any_depth_is_only_for_hiding():
    for text in ("value..email", 'key.a..["b.c"][*]'):
        assert str(RulePath.parse(text)) == text
    for parse, text in [
        (Path.parse, "value..a"),
        *((RulePath.parse, t) for t in ("headers..a", "value...a", "value..")),
    ]:
        with pytest.raises(ValueError, match=r"only under redact|cannot read"):
            parse(text)
    with pytest.raises(msgspec.ValidationError, match="keep cannot take"):
        rules(keep=["value..a"])
    with pytest.raises(msgspec.ValidationError, match="keep cannot take"):
        rules({"value..a": "keep"})


@pytest.mark.parametrize(
    ("rule", "setting", "path", "refused"),
    [
        ("value[*].email", "per", "value.op", False),
        ("value..email", "per", "value.op", False),
        ("value..email", "weight", "value.a.amount", False),
        ("headers.A", "per", "headers.a", False),
        ("value..email", "per", "value.a.email", True),
        ("value..email", "per", "value", True),
        ("value.a.email", "per", "value.a", True),
        ("value.a.b", "weight", 'value["a.b"]', True),
        ('value["a.b"]', "weight", "value.a.b", True),
        ("value.a[0]", "weight", "value.a", True),
    ],
)
def test_a_rule_blocks_only_what_it_can_change_and_is_named(rule, setting, path, refused):
    settings = settings_of({"type": "weighted", "size": 1, "weight": "size", setting: path})
    errors = [why for _, why in _reveals_redacted(settings, rules({rule: "drop"}))]
    assert [f"the rule for {rule} " in why for why in errors] == [True] * refused


def test_a_group_with_fields_is_redacted_and_a_plain_one_is_not():
    sampler = EVERYTHING | {"per": "value.op", "where": {"value.op": {"ne": "d"}}}
    made = engine(sampler, redact=redactor({"value[*].email": "mask"}))
    snapshot = made.feed(messages([{"op": "c"}, {"op": {"email": M}}, {"op": [INNER]}])).snapshot()
    assert set(groups_of(snapshot)) == {'"c"', '{"email":"***"}', compact(['{"email":"***"}'])}
    assert manifest_of(snapshot)["settings"]["where"] == {"value.op": {"ne": "d"}}


def warnings_of(values, given, **parts):
    made = engine(redact=redactor(given)).feed([message(n, value, **parts) for n, value in enumerate(values)])
    return made.spec.codec.redactor.warnings()


@pytest.mark.parametrize(
    ("values", "rule", "place"),
    [
        ([{"before": {"email": "a"}, "after": {"email": "b"}}], "value.after.email", "value.before.email"),
        ([{"email": "a"}, {"payload": {"email": "b"}}], "value.email", "value.payload.email"),
        ([{"email": "a", "by": {M: INNER.replace(M, "b")}}], "value.email", "value.by[*].email"),
    ],
)
def test_a_field_of_the_same_name_in_the_clear_gets_a_warning(values, rule, place):
    ((kind, public, private),) = warnings_of(values, {rule: "mask"})
    assert kind == "redact_field_elsewhere" and place not in public and "value..email" in public
    assert private.startswith(f"{place} is in the clear") and "value..email" in private
    assert warnings_of(values, {"value..email": "mask"}) == []


@pytest.mark.parametrize(
    "copy", [f"to {M}.", *(base64.b64encode(f"{'x' * n}{M}!".encode()).decode() for n in range(3))]
)
def test_a_redacted_value_that_stands_elsewhere_gets_a_warning(copy):
    found = warnings_of([{"email": M, "note": copy}], {"value.email": "drop"}, key=copy.encode())
    assert {warning.kind for warning in found} == {"redact_value_elsewhere"} and M not in str(found)
    assert {warning.private.split(" in ")[1].split(",")[0] for warning in found} == {"key", "value.note"}


def hide(rng, names, leaf):
    """The leaf under these names, in a random mix of nesting, dotted keys and strings. A sampler finds it there."""
    if not names:
        return leaf
    count = rng.randint(1, len(names))
    inner = hide(rng, names[count:], leaf)
    while not isinstance(inner, int) and inner != leaf and rng.random() < 0.35:
        inner = rng.choice(["", " ", "\ufeff"]) * isinstance(inner, dict) + json.dumps(inner)
    return {"n": 1, ".".join(names[:count]): inner}


def test_samplers_find_a_field_in_any_shape_whatever_else_is_decoded():
    rng, steps = random.Random(1), ("a", "b", "c")
    values = [hide(rng, steps, n) for n in range(300)] + [
        {},
        {"a": None},
        {"a": "{"},
        {"a.b.c": 0, "a": {"b": {"c": 1}}},
    ]
    payloads = [json.dumps(value).encode() for value in values] + [b'{"a":null,"a\\u002eb.c":2}']
    expected = [*range(300), MISSING, MISSING, MISSING, 1, 2]
    for others in ([], [("a",)], [("a.b", "n"), ("a", "b")], [()]):
        assert JsonFields([steps, *others]).columns(payloads)[steps] == expected
    assert [read_one(payload, steps) for payload in payloads] == expected
    assert [walk(json.loads(payload), steps) for payload in payloads] == expected


@pytest.mark.parametrize("seed", range(60))
def test_a_marked_value_is_in_no_output_state_log_or_metric(seed, caplog):
    caplog.set_level(logging.DEBUG)
    rng, names = random.Random(seed), ["after", "user", "email"]
    side, form = rng.choice(["value", "key"]), rng.choice(["json", "avro", "protobuf", "json schema"])
    rule = rng.choice(["after.user.email", ".email", "after[0].user.email[*]", "after..email", "after[*].email"])
    per = side + rng.choice([".after", ".after.user.email", '["after.user"].email', '.after["user.email"]', ".n"])
    given = {f"{side}.{rule}": rng.choice(["drop", "mask", "hash"]), "headers.Auth": "hash"}
    made = engine(EVERYTHING | {"per": [per, "headers.auth"]}, SCHEMAS, redactor(given))
    records = []
    for offset in range(20):
        leaf = rng.choice([M, [M], {"x": M}])
        if form in ("json", "json schema"):
            payload = json.dumps(hide(rng, names, leaf)).encode()
            payload = payload if form == "json" else frame(payload, 3)
        else:
            text = json.dumps(hide(rng, names[1:], leaf))[: rng.choice([120, -1])][:120]
            payload = frame(avro(AVRO, {"after": text, "raw": b"", "tags": {}}))
            payload = payload if form == "avro" else frame(b"\0\n" + bytes([len(text)]) + text.encode(), 2)
        records.append(message(offset, **{side: payload}, headers=[("auth", M.encode())]))
    snapshot = made.feed(records).snapshot()
    assert len(snapshot.entries) == 20
    status = made.processor.status
    warnings = made.spec.codec.redactor.warnings()
    for place in (shown(snapshot), manifest_of(snapshot), made.store.data, warnings, caplog.text, vars(status)):
        assert "marked" not in str(place)


def as_released(sampler, stored_records, given, schemas=None):
    """State that holds these records as they are, stamped as made under the rules."""
    made = engine(sampler, schemas).feed(stored_records)
    made.commit()
    old = made.spec
    made.spec = SamplerSpec(
        "t",
        "s",
        old.settings,
        0,
        Codec(old.settings.paths, schema_cache=old.codec.schema_cache, redactor=redactor(given)),
    )
    stamp(made)
    return made


def stamp(made):
    checkpoint = stored.read_checkpoint(made.store, made.spec, 0)
    checkpoint = replace(checkpoint, fingerprint=made.spec.fingerprint, groups_redacted=False, records_redacted=False)
    made.store.commit({made.spec.state_key(0): {stored.CHECKPOINT_ITEM: stored.encode(checkpoint)}}, {})


def unadopted_snapshot(made):
    return SnapshotBuilder(made.store, made.spec, stored.read_checkpoints(made.store, made.spec, [0])).snapshot(
        None, NOW
    )


GIVEN = {"value.after.email": "hash", "value.id": "hash", "headers.Auth": "hash", "headers.Token": "mask"}


def old_records(count=12):
    value = {"after": INNER, "id": H, "user": "u", "amount": 1}
    headers = [[("auth", f"{M}{n % 2}".encode()), ("token", f"{M}{n % 3}".encode())] for n in range(count)]
    return [message(n, value, MIDNIGHT + n * 3_600_000, headers=headers[n]) for n in range(count)]


@pytest.mark.parametrize("kind", EVERY_TYPE)
def test_old_state_is_redacted_once_whoever_reads_it_and_whenever_it_crashes(kind):
    made = as_released(EVERY_TYPE[kind] | {"per": ["headers.auth", "headers.token", "value.id"]}, old_records(), GIVEN)
    by_another_replica = unadopted_snapshot(made)
    assert groups_of(by_another_replica) == {compact([hashed(f"{M}{n}"), "***", H]): 6 for n in range(2)}
    for line in shown(by_another_replica):
        assert (line["value"]["after"], line["value"]["id"]) == (compact({"email": H}), H)
    made.restart()
    made.processor.changes()
    for _ in range(2):
        made.restart()
        snapshot = made.snapshot()
        assert (snapshot.entries, manifest_of(snapshot)) == (
            by_another_replica.entries,
            manifest_of(by_another_replica),
        )
        assert "marked" not in str(made.store.data)


@pytest.mark.parametrize(
    ("given", "is_changed"), [({"value.after.email": "mask"}, True), ({"value.absent": "mask"}, False)]
)
def test_a_snapshot_is_new_to_the_outputs_only_if_old_state_had_leaks(given, is_changed):
    made = as_released(EVERYTHING, messages([compact({"after": INNER}).encode()]), given)  # compact, as stored
    checkpoints = {
        0: replace(stored.read_checkpoint(made.store, made.spec, 0), groups_redacted=True, records_redacted=True)
    }
    released = SnapshotBuilder(made.store, made.spec, checkpoints).content_id(None)
    content_id = unadopted_snapshot(made).manifest["content_id"]
    assert (content_id != released) == is_changed
    for _ in range(2):
        made.restart()
        assert made.snapshot().manifest["content_id"] == content_id


def test_records_are_not_hashed_again_after_an_older_replica_rewrote_the_head():
    made = as_released(EVERYTHING, old_records(), GIVEN)
    made.restart()
    before = made.feed(old_records(14)).snapshot().entries
    stamp(made)
    made.restart()
    assert made.snapshot().entries == before


def test_sealed_panes_are_redacted_too():
    made = as_released(EVERYTHING | {"window": "1h", "per": "headers.auth"}, old_records(), GIVEN)
    made.restart()
    assert [len(snapshot.entries) for snapshot in made.snapshots()] == [1] * 12
    assert "marked" not in str(made.store.data)


def test_old_records_whose_elements_have_moved_become_stubs():
    made = as_released(EVERYTHING, messages([{"a": [INNER]}]), {"value.a[0]": "drop", "value.a[1].email": "mask"})
    made.restart()
    assert made.snapshot().manifest["skipped"] == {"unredactable": 1} and "marked" not in str(made.store.data)


def test_old_records_wait_for_the_registry():
    is_up = []

    def fetch(_):
        if not is_up:
            raise Unavailable("down")
        return SCHEMAS[0]

    made = as_released(
        EVERYTHING, messages([frame(avro(AVRO, {"after": INNER, "raw": b"", "tags": {}}))]), GIVEN, fetch
    )
    made.restart()
    made.commit()
    assert not has_schemas(made.store, made.spec, made.processor.checkpoints)
    is_up.append(True)
    assert shown(made.snapshot())[0]["value"]["after"] == compact({"email": H})
    assert "marked" not in str(made.store.data)


@pytest.mark.parametrize(
    ("rule", "path", "value"),
    [
        ("value.a", 'value["a.b"]', {"a.b": 7654321}),
        ('value["a.b"]', "value.a.b", {"a.b": 7654321}),
        ("value.a[0]", "value.a.b", {"a": {"b": 7654321}}),
        ("value.a[0].b", "value.a.b", {"a": {"b": 7654321}}),
    ],
)
def test_another_spelling_is_refused_as_a_weight_since_the_rule_hides_it(rule, path, value):
    assert "7654321" not in str(shown(sampled(value, {rule: "mask"}).snapshot()))
    ((_, error),) = _reveals_redacted(
        settings_of({"type": "weighted", "size": 1, "weight": path}), rules({rule: "mask"})
    )
    assert f"(the rule for {rule} covers it); use another path, or narrow that rule" in error
