"""Between checkpoints, a sampler holds few records beside those of its sample."""

import tracemalloc

from tests.support.engine import MIDNIGHT, SECOND, Engine, message, offsets_of


def test_a_sampler_that_takes_every_record_for_a_moment_holds_few_copies():
    engine, payload = Engine({"type": "time_decay", "size": 2, "half_life": "1s"}), b"x" * 50_000
    for offset in range(1000):  # each is so much newer that it enters
        engine.feed([message(offset, payload, MIDNIGHT + offset * 60 * SECOND)])

    parts = [part for pane in engine.processor._panes for part in pane._parts.values()]
    copies = [offset for part in parts for offset in part.unsaved]

    assert 2 <= len(copies) < 100
    assert offsets_of(engine.snapshot()) == [998, 999]


def test_large_records_that_are_dropped_are_not_kept_as_examples_for_every_partition():
    engine = Engine({"type": "weighted", "size": 2, "weight": "value.amuont"}, partitions=50)
    tracemalloc.start()
    try:
        for partition in engine.partitions:
            engine.feed([message(offset, {"amount": 1, "text": "x" * 100_000}) for offset in range(5)], partition)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()

    assert held < 5_000_000  # of the 25 MB that were read
    (warning,) = engine.snapshot().warnings
    assert "did you mean value.amount?" in engine.processor.diagnostics.private_text(warning)
