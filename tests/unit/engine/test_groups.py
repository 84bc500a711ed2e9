"""`per` and `max_groups`."""

import random

import pytest

from tests.support.engine import EVERY_TYPE, Engine, manifest_of, messages, order


def seen_by_group(snapshot):
    return {repr(group["group"]): group["seen"] for group in manifest_of(snapshot)["groups"]}


def test_each_group_has_its_own_sample_and_weights():
    engine = Engine({"type": "uniform", "size": 4, "per": "value.g"})
    snapshot = engine.feed(messages([{"g": "big"}] * 100 + [{"g": "small"}] * 2)).snapshot()
    assert [(entry.group, entry.weight) for entry in snapshot.entries] == [(b'"big"', 25)] * 4 + [(b'"small"', 1)] * 2


@pytest.mark.parametrize("batch_size", [1, 2, 100])
def test_which_values_are_one_group(batch_size):
    values = [1, 1.0, True, "1", None, {"a": 1, "b": 2}, {"b": 2, "a": 1}]
    some = messages([*({"g": value} for value in values), {}, b"{"])
    engine = Engine({"type": "uniform", "size": 4, "per": "value.g"})
    for at in range(0, len(some), batch_size):
        engine.feed(some[at : at + batch_size])
    snapshot = engine.snapshot()
    assert seen_by_group(snapshot) == {"1": 2, "True": 1, "'1'": 1, "None": 2, "{'a': 1, 'b': 2}": 2}
    assert snapshot.manifest["skipped"] == {"undecodable": 1}


def test_several_paths_make_one_group_of_each_combination():
    values = [{"a": "x,y", "b": "z"}, {"a": "x", "b": "y,z"}, {"a": "x"}, {"a": "x", "b": None}]
    snapshot = Engine({"type": "uniform", "size": 4, "per": ["value.a", "value.b"]}).feed(messages(values)).snapshot()
    assert seen_by_group(snapshot) == {"['x,y', 'z']": 1, "['x', 'y,z']": 1, "['x', None]": 2}


@pytest.mark.parametrize("name", EVERY_TYPE)
def test_a_thousand_values_under_three_groups_stay_bounded_and_add_up(name):
    rng = random.Random(0)
    values = [order(rng) | {"amount": 1, "g": n % 1000} for n in range(2000)]
    engine = Engine(EVERY_TYPE[name] | {"per": "value.g", "max_groups": 3}, partitions=2)
    snapshot = engine.feed(messages(values), 0).feed(messages(values[::-1]), 1).snapshot()
    seen = seen_by_group(snapshot)
    assert seen.pop("'__other__'") == 3988
    assert list(seen.values()) == [4, 4, 4]
    assert snapshot.manifest["seen"] == 4000
    assert engine.processor.status.overflow == 3988
    items = sum(map(len, engine.store.data.values()))
    assert items <= 2 * (2 + 4 * 2 * (engine.spec.settings.most_records() + 1))


def test_the_overflow_is_still_reported_after_a_restart():
    engine = Engine({"type": "uniform", "size": 2, "per": "value.g", "max_groups": 3})
    engine.feed(messages({"g": n} for n in range(50))).commit()
    engine.restart()
    engine.commit()
    assert engine.processor.status.overflow == 47


def test_the_weights_of_the_overflow_add_up_to_its_records():
    engine = Engine({"type": "uniform", "size": 5, "per": "value.g", "max_groups": 2})
    snapshot = engine.feed(messages({"g": n % 20} for n in range(400))).snapshot()
    assert [entry.weight for entry in snapshot.entries if entry.group == b'"__other__"'] == [72] * 5
