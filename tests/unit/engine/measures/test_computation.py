"""The measures in a snapshot's manifest."""

import json
import random

import pytest

from reservoird.engine.answers.answer import answer
from reservoird.engine.measures import computation
from reservoird.outputs import jsonl
from tests.support.engine import EVERY_TYPE, Engine, messages, order

MEASURES = {"mean": "mean(value.amount)", "p90": "p90(value.amount)", "share": "share(value.country=c1)"}


def manifest_of(snapshot):
    return json.loads(jsonl.manifest(snapshot, ""), parse_constant=pytest.fail)


def measured(values, measures, **sampler):
    engine = Engine({"type": "uniform", "size": 100, "measures": measures} | sampler)
    return manifest_of(engine.feed(messages(values)).snapshot())


def test_a_sample_of_everything_is_exact():
    values = [{"a": {"b": n}, "c.d": n, "status": 500 if n < 2 else 200} for n in range(10)]
    measures = {"n": "count", "ab": "sum(value.a.b)", "cd": "mean(value.c.d)", "bad": "share(value.status>=500)"}
    manifest = measured(values, measures)
    assert manifest["measures"]["n"] == {"estimate": 10, "low": 10, "high": 10, "sampled": 10, "rough": False}
    assert [each["estimate"] for each in manifest["measures"].values()] == pytest.approx([10, 45, 4.5, 0.2])
    assert manifest["warnings"] == []


@pytest.mark.parametrize("per", [{}, {"per": "value.country"}])
@pytest.mark.parametrize("kind", sorted(EVERY_TYPE.keys() - {"distinct"}))
def test_the_figures_are_those_of_estimate_on_the_snapshot(kind, per):
    rng = random.Random(1)
    engine = Engine(EVERY_TYPE[kind] | per | {"measures": MEASURES})
    snapshot = engine.feed(messages([order(rng) for _ in range(400)])).snapshot()
    manifest, lines = manifest_of(snapshot), list(map(json.loads, jsonl.lines(engine.spec, snapshot.entries)))
    rows = answer(manifest, lines, list(engine.spec.settings.measures.values())).rows
    for row, figures in zip(rows, manifest["measures"].values(), strict=True):
        assert figures == {name: getattr(row, name) for name in ("estimate", "low", "high", "sampled", "rough")}
    assert (manifest["measures"]["share"]["estimate"] is None) == (not lines)


@pytest.mark.parametrize("size", [3, 100])
def test_odd_payloads_leave_the_manifest_valid_and_the_other_measures_whole(size):
    odd = [b'{"a": NaN}', b'{"a": 1e999}', b'{"a": %s}' % (b"9" * 5000), b"[" * 5000 + b"]" * 5000, b"\xff", None]
    odd += [b'{"a": 1.7e308}', b'{"a": 1.7e308}', b'{"a": "\\ud800"}', b'{"a":' * 900 + b"1" + b"}" * 900]
    measures = {"n": "count", "sum": "sum(value.a)", "mean": "mean(value.a)", "p": "p99(value.a)"}
    manifest = measured(odd * 3, measures, size=size)
    assert manifest["measures"]["n"]["estimate"] == pytest.approx(30)
    assert not [warning for warning in manifest["warnings"] if "could not compute" in warning]


def test_a_path_that_no_record_has_is_a_warning():
    measures = {"typo": "share(value.stauts>=500)", "text": "mean(value.name)", "fine": "share(value.name)"}
    manifest = measured([{"status": 500, "name": "private"}], measures)
    typo, text = manifest["warnings"]
    assert 'the measure "typo", but no sampled record has value.stauts' in typo
    assert 'the measure "text", but no sampled record has a number at value.name' in text
    assert manifest["measures"]["text"]["estimate"] is None


def test_a_measure_that_fails_spoils_no_other(monkeypatch):
    def fail_on_sums(manifest, columns, measures, real=computation.answer_from):
        if measures[0].kind == "sum":
            raise ValueError("a private value")
        return real(manifest, columns, measures)

    monkeypatch.setattr(computation, "answer_from", fail_on_sums)
    manifest = measured([{"a": 1}], {"broken": "sum(value.a)", "n": "count"})
    assert manifest["measures"]["broken"] == {"estimate": None, "low": None, "high": None, "sampled": 0, "rough": True}
    assert manifest["measures"]["n"]["estimate"] == 1
    assert manifest["warnings"] == ['the sampler could not compute the measure "broken" (ValueError)']
