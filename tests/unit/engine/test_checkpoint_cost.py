"""A checkpoint looks at, and stores, only the partitions that changed. The sample is the same for it."""

import random

import pytest

from reservoird.engine import stored
from reservoird.engine.groups import Groups
from tests.support.engine import EVERY_TYPE, Engine, manifest_of, message, messages, order

PARTITIONS, GROUPS = 20, 10


def filled(sampler):
    engine = Engine({"per": "value.g", **sampler}, PARTITIONS)
    for partition in engine.partitions:
        engine.feed(messages({"g": group, "user": f"{partition}"} for group in range(GROUPS)), partition)
    engine.commit()
    return engine


@pytest.fixture
def dumped(monkeypatch):
    """The partitions whose samplers were dumped."""
    partitions, dump = [], Groups.dump
    monkeypatch.setattr(Groups, "dump", lambda self, partition: partitions.append(partition) or dump(self, partition))
    return partitions


@pytest.mark.parametrize("kind", ["uniform", "r", "replace", "time_decay", "by_key"])
def test_one_record_costs_its_partition_and_the_one_that_it_displaces(kind, dumped):
    engine, entered = filled(EVERY_TYPE[kind]), 0
    for offset in range(GROUPS, GROUPS + 60):
        engine.feed([message(offset, {"g": offset % GROUPS, "user": f"new{offset}"})], 3)
        dumped.clear()
        changes = engine.processor.changes()
        assert 3 in dumped and len(dumped) <= 2
        assert {key.partition for key in changes} == set(dumped)
        entered += str(offset) in changes[engine.spec.state_key(3)]
        engine.commit()
    assert entered


def test_a_restart_stores_nothing_again(dumped):
    engine = filled(EVERY_TYPE["uniform"])
    engine.feed([message(offset, {"g": offset % GROUPS}) for offset in range(GROUPS, 3 * GROUPS)], 3).commit()
    engine.restart()
    dumped.clear()
    assert engine.processor.changes() == {}
    assert not dumped


@pytest.mark.parametrize("kind", EVERY_TYPE)
@pytest.mark.parametrize("groups", [{}, {"per": "value.country", "max_groups": 4}], ids=["plain", "overflowing"])
def test_many_small_checkpoints_store_what_one_large_one_does(kind, groups):
    rng, sampler = random.Random(1), EVERY_TYPE[kind] | groups
    often, once, ends = Engine(sampler, 5), Engine(sampler, 5), [0] * 5
    for turn in range(150):
        partition = rng.randrange(5 if turn < 40 else 2)  # the others fall silent, and only lose records
        record = [message(ends[partition], order(rng))]
        ends[partition] += 1
        once.feed(record, partition)
        often.feed(record, partition).commit()
        if turn % 37 == 0:
            often.restart()

    got, expected = often.snapshot(), once.snapshot()
    assert got.entries == expected.entries
    assert manifest_of(got) == manifest_of(expected)
    assert _records(often) == _records(once)
    assert (often.processor.status.size, often.processor.status.overflow) == (
        once.processor.status.size,
        once.processor.status.overflow,
    )


def _records(engine):
    items = {(key.partition, item) for key in engine.store.state_keys() for item in engine.store.items(key)}
    return {each for each in items if each[1] not in (stored.CHECKPOINT_ITEM, stored.pane_item(0))}
