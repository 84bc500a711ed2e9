"""Standing warnings: when they stand and clear, what they advise, and what they must not show."""

import gzip
import logging

import msgspec
import pytest

from reservoird.common.units import iso
from reservoird.engine import stored
from reservoird.engine.diagnostics.standing_warning import StandingWarning, WarningLog
from reservoird.engine.snapshot import Window
from reservoird.engine.snapshot_builder import SnapshotBuilder
from tests.support.engine import HOUR, MIDNIGHT, MINUTE, NOW, Engine, message, messages

WEIGHTED = {"type": "weighted", "size": 5, "weight": "value.w"}
TIMED = {"type": "uniform", "size": 5, "window": "1m", "grace": "0s", "time": "value.at"}
GOOD, BAD = {"w": 1}, {"PRIVATE": 1}


def standing(engine):
    engine.commit()
    return engine.processor.diagnostics.standing(engine.processor.checkpoints)


def builder(engine):
    engine.commit()
    return SnapshotBuilder(
        engine.store, engine.spec, stored.read_checkpoints(engine.store, engine.spec, engine.partitions)
    )


@pytest.mark.parametrize(
    "sampler",
    [
        {"type": "uniform", "where": {"value.order.amuont": {"gt": 0}}},
        {"type": "uniform", "per": "value.order.amuont"},
        {"type": "uniform", "window": "1m", "time": "value.order.amuont"},
        {"type": "weighted", "weight": "value.order.amuont"},
        {"type": "by_key", "field": "value.order.amuont"},
    ],
)
def test_a_path_that_never_matches_is_named_and_only_the_log_gets_the_fields_that_there_are(sampler):
    engine = Engine({"size": 5, **sampler})
    assert standing(engine) == []
    (warning,) = standing(engine.feed(messages([{"order": {"amount": 1, "sku": "secret"}}] * 2)))
    assert "value.order.amuont" in warning.text
    fields = ". The records have value.order.amount, value.order.sku; did you mean value.order.amount?"
    assert engine.processor.diagnostics.private_text(warning) == warning.text + fields
    assert all(b"sku" not in items[stored.CHECKPOINT_ITEM] for items in engine.store.data.values())
    engine.restart()
    assert standing(engine) == [warning]


@pytest.mark.parametrize(
    ("bad", "good", "warns"), [(2, 10, False), (3, 10, True), (5, 95, False), (6, 94, True), (750, 250, True)]
)
def test_skips_warn_from_three_records_and_over_five_percent(bad, good, warns):
    warnings = Engine(WEIGHTED).feed(messages([BAD] * bad + [GOOD] * good)).snapshot().manifest["warnings"]
    expected = f"the sampler skips {bad / (bad + good):.0%} of recent records, as missing_field at value.w"
    assert warnings == [expected] * warns


@pytest.mark.parametrize("step", [7, 400, 5000])
def test_only_recent_records_count_whatever_the_batches_and_restarts(step):
    some, engine = messages([BAD] * 600 + [GOOD] * 950), Engine(WEIGHTED)
    for at in range(0, 1500, step):
        engine.feed(some[at : min(at + step, 1500)]).commit()
        engine.restart()
    assert "skips 10% " in engine.snapshot().manifest["warnings"][0]
    assert engine.feed(some[1500:]).snapshot().manifest["warnings"] == []


def test_a_narrow_filter_neither_hides_skips_nor_magnifies_undecodable_records():
    sampler, rest = WEIGHTED | {"where": {"value.k": 1}}, [{"k": 0}] * 900
    assert standing(Engine(sampler).feed(messages([*rest, *[b"{"] * 9, *[{"k": 1, "w": 1}] * 9]))) == []
    (warning,) = standing(Engine(sampler).feed(messages([*rest, *[{"k": 1}] * 9, *[{"k": 1, "w": 1}] * 9])))
    assert "skips 50% of recent records that pass its filter" in warning.text


def test_a_few_skips_do_not_hide_a_misspelt_filter():
    engine = Engine({"type": "uniform", "size": 5, "where": {"value.emial": 1}})
    filtered, skipped = standing(engine.feed(messages([{"email": 1}] * 27 + [b"{"] * 3)))
    assert engine.processor.diagnostics.private_text(filtered).endswith("did you mean value.email?")
    assert skipped.text.startswith("skips 10% of recent records, as undecodable")


def test_the_manifest_has_the_warnings_of_another_replicas_partition():
    engine = Engine(WEIGHTED, partitions=2)
    engine.processor, other = engine.open_stream([0]), engine.open_stream([1])
    engine.feed(messages([b'{"w": 1, "n": "Jos\xe9"} x'] * 30), 1, other).commit(other)
    (warning,) = engine.feed(messages([GOOD] * 10)).snapshot().manifest["warnings"]
    assert "skips 75%" in warning and "Latin-1" in warning


def test_one_record_on_any_replica_ends_the_null_group_warning_for_good():
    engine = Engine({"type": "uniform", "size": 5, "per": "value.w"}, partitions=2)
    engine.processor, other = engine.open_stream([0]), engine.open_stream([1])
    some = messages([BAD] * 9)
    assert [warning.kind for warning in standing(engine.feed(some[:5]))] == ["null_group"]
    engine.feed(messages([GOOD]), 1, other).commit(other)
    assert standing(engine) == engine.snapshot().manifest["warnings"] == []
    engine.restart()
    assert standing(engine.feed(some[5:])) == []


def test_a_closed_window_keeps_its_warnings_while_an_open_one_follows():
    times = [MIDNIGHT] * 10 + ["never"] * 10 + [MIDNIGHT + MINUTE + 50 * n for n in range(1210)]
    some, engine = messages([{"at": time} for time in times]), Engine(TIMED)
    first, second = Window(MIDNIGHT, MIDNIGHT + MINUTE, True), Window(MIDNIGHT + MINUTE, MIDNIGHT + 2 * MINUTE, False)
    before = builder(engine.feed(some[:25]))
    (warning,) = before.snapshot(first, NOW).manifest["warnings"]
    assert "skips 50% of this window's records, as bad_time" in warning and "time_format" in warning
    assert "skips 40% of recent records" in before.snapshot(second, NOW).manifest["warnings"][0]
    engine.restart()
    after = builder(engine.feed(some[25:]))
    assert after.snapshot(first, NOW).manifest["warnings"] == [warning]
    assert after.snapshot(second._replace(complete=True), NOW).manifest["warnings"] == []


def test_a_closed_window_keeps_a_warning_that_is_cured_later():
    some, engine = messages([{"at": MIDNIGHT + 10_000 * n} for n in range(20)]), Engine(TIMED)
    engine.processor.diagnostics.start_warning = "ignores start"
    engine.feed(some[:10]).commit()
    engine.restart()
    warnings = [snapshot.manifest["warnings"] for snapshot in engine.feed(some[10:]).snapshots()]
    assert warnings == [["the sampler ignores start"], [], [], []]


def test_a_warning_alone_makes_a_new_snapshot():
    engine = Engine(WEIGHTED).feed(messages([GOOD]))
    calm = builder(engine).content_id(None)
    engine.processor.diagnostics.start_warning = "ignores start"
    assert builder(engine).content_id(None) != calm
    engine.restart()
    assert builder(engine).content_id(None) == calm


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ({"w": "BOI="}, "decimal.format"),
        ({"w": {"scale": 2, "value": "BOI="}}, "decimal.handling.mode"),
        ({"w": "PRIVATE kg"}, "text where a number is needed"),
        ({"w": -1}, "above 0"),
        ([GOOD], "value[0].w"),
        (None, "tombstones"),
        (b"PRIVATE line", "plain text"),
        (b'{"PRIVATE": ', "not valid JSON"),
        (gzip.compress(b'{"w": 1}', mtime=0), "gzip"),
        (b"\xc3\x01" + bytes(range(8)) + b"\x02", "single-object Avro"),
        (b"\x03\x00" + bytes(range(16)) + b"\x02", "AWS Glue"),
        (bytes(8) + b"\x07\x0ePRIVATE", "Apicurio"),
        (b"\0\0\0\0\x07\x0ePRIVATE", "set schema_registry"),
        ('{"w": 1}'.encode("utf-16"), "UTF-16"),
        ('{"w": 1}'.encode("utf-16-be"), "UTF-16"),
        (msgspec.msgpack.encode({"w": 1, "PRIVATE": 2}), "format: msgpack"),
        (b"\x08\x96\x01\x12\x07PRIVATE", "Avro or Protobuf"),
    ],
)
def test_a_hint_says_what_was_found_and_quotes_nothing(value, advice):
    (warning,) = standing(Engine(WEIGHTED).feed(messages([value] * 4)))
    assert advice in warning.text
    assert "PRIVATE" not in warning.text and "BOI" not in warning.text


@pytest.mark.parametrize(("width", "advice"), [(8, "key_format: long"), (4, "key_format: int")])
@pytest.mark.parametrize("number", [100, 200])
def test_a_binary_key_that_no_filter_matches_names_its_format(width, advice, number):
    engine = Engine({"type": "uniform", "size": 5, "where": {"key": number}})
    (warning,) = standing(engine.feed([message(0, {}, key=number.to_bytes(width))]))
    assert advice in warning.text


def test_a_field_inside_an_envelope_is_suggested():
    engine = Engine(WEIGHTED).feed(messages([{"schema": {}, "payload": GOOD}]))
    (warning,) = standing(engine)
    assert engine.processor.diagnostics.private_text(warning).endswith("did you mean value.payload.w?")


@pytest.mark.parametrize(
    ("times", "kind", "advice"),
    [
        ([19844] * 5, "implausible_time", "time_format"),
        (["202405011200"] * 5, "implausible_time", "time_format"),
        (["01/05/2024"] * 5, "skipped_records", "time_format"),
        ([iso(NOW + 9 * HOUR).removesuffix("Z")] * 7 + [NOW] * 3, "skipped_records", "time_zone"),
        ([*range(NOW - 7, NOW)] + [iso(NOW - 5 * HOUR).removesuffix("Z")] * 3, "skipped_records", "time_zone"),
        ([*range(NOW - 7, NOW)] + [NOW - HOUR] * 3, "skipped_records", "raise grace"),
    ],
)
def test_a_misread_time_names_its_cure(times, kind, advice):
    (warning,) = standing(Engine(TIMED).feed(messages([{"at": time} for time in times])))
    assert warning.kind == kind and advice in warning.text


@pytest.mark.parametrize(("time", "settings"), [("1975-05-01T00:00:00Z", {}), (1844, {"time_format": "epoch_days"})])
def test_an_old_time_that_is_meant_is_not_implausible(time, settings):
    assert standing(Engine(TIMED | settings).feed(messages([{"at": time}] * 5))) == []


def test_the_log_has_a_warning_once_while_its_numbers_move_and_then_its_end(caplog):
    caplog.set_level(logging.INFO)
    log = WarningLog("t")
    for text in ("skips 9%", "skips 8%"):
        log.update([("s", StandingWarning("skipped_records", "late", text), None)])
    log.update([])
    assert caplog.messages == ["t/s skips 9%", "t/s: the warning skipped_records has cleared"]
