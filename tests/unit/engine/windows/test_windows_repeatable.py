"""Every type, with groups and windows, gives one result however the records reach it."""

import random

import pytest

from reservoird.engine import stored
from reservoird.samplers import TYPES
from tests.support.engine import EVERY_TYPE, MIDNIGHT, MINUTE, SECOND, Engine, manifest_of, message, order

GROUPS = {"whole": {}, "per": {"per": "value.country"}, "overflow": {"per": "value.country", "max_groups": 3}}
WINDOWS = {
    "forever": {},
    "tumbling": {"window": "2m", "grace": "10s"},
    "sliding": {"window": "2m", "slide": "1m", "grace": "10s"},
}
CASES = [
    pytest.param(sampler | groups | window, id=f"{name}-{grouping}-{timing}")
    for name, sampler in EVERY_TYPE.items()
    for grouping, groups in GROUPS.items()
    for timing, window in WINDOWS.items()
    if (name, timing) != ("recency_biased", "sliding")
]


def make_log(rng, count):
    """Five minutes, a little out of order, with late records and holes between the offsets."""
    offsets = sorted(rng.sample(range(count * 5 // 4), count))
    delays = rng.choices([0, 5 * SECOND, 3 * MINUTE], [20, 5, 1], k=count)
    times = [MIDNIGHT + max(0, n * 5 * MINUTE // count - delay) for n, delay in enumerate(delays)]
    return [message(offset, order(rng), time) for offset, time in zip(offsets, times, strict=True)]


LOGS = [make_log(random.Random(count), count) for count in (300, 120, 9, 0)]


def disturb(engine, rng):
    """Two owners read in random batches, checkpoint, crash, and hand partitions to each other."""
    processors = [engine.open_stream([0, 3]), engine.open_stream([1, 2])]

    def unread(processor, partition):
        return [each for each in LOGS[partition] if each.offset() >= processor.checkpoints[partition].next]

    while work := [
        (n, p) for n, processor in enumerate(processors) for p in processor.checkpoints if unread(processor, p)
    ]:
        owner, partition = rng.choice(work)
        processor, draw = processors[owner], rng.random()
        if draw < 0.7:
            at = len(LOGS[partition]) - len(unread(processor, partition))
            again = rng.choice([0, 0, 3])  # as when another sampler of the topic is further behind
            engine.feed(LOGS[partition][max(0, at - again) : at + rng.choice([1, 7, 40])], partition, processor)
        elif draw < 0.82:
            engine.commit(processor)
        elif draw < 0.9:
            processors[owner] = engine.open_stream(list(processor.checkpoints))
        else:
            engine.commit(processor)
            processor.release(partition)
            processors[1 - owner].restore(partition, 0)
    for processor in processors:
        engine.commit(processor)
    engine.restart()


def result(engine):
    return [(manifest_of(snapshot), snapshot.entries) for snapshot in engine.snapshots()]


def test_the_cases_cover_every_type():
    assert {sampler["type"] for sampler in EVERY_TYPE.values()} == set(TYPES)


@pytest.mark.parametrize("sampler", CASES)
def test_a_disturbed_run_equals_a_calm_one(sampler):
    sampler = sampler | {"where": {"value.user": {"ne": "u0"}}}
    calm = Engine(sampler, len(LOGS))
    for partition, log in enumerate(LOGS[:-1]):
        calm.feed(log, partition)
    expected = result(calm)
    assert all(manifest["seen"] for manifest, _ in expected)
    assert ("late" in expected[0][0]["skipped"]) == ("window" in sampler)

    disturbed = Engine(sampler, len(LOGS))
    disturb(disturbed, random.Random(repr(sampler)))
    assert result(disturbed) == expected

    for partition, checkpoint in disturbed.processor.checkpoints.items():
        panes = (stored.read_pane(disturbed.store, disturbed.spec, partition, start) for start in checkpoint.panes)
        held = stored.held_offsets(state for pane in panes for state in pane.values())
        items = disturbed.store.items(disturbed.spec.state_key(partition))
        assert {int(item) for item in items if item.isdigit()} == held, "the state keeps records that left the sample"
