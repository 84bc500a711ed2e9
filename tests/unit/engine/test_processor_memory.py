"""Between checkpoints, the copies of records that have left the sample are freed."""

from tests.support.engine import MIDNIGHT, SECOND, Engine, message, offsets_of


def test_a_sampler_that_takes_every_record_for_a_moment_holds_few_copies():
    engine, payload = Engine({"type": "time_decay", "size": 2, "half_life": "1s"}), b"x" * 50_000
    for offset in range(1000):  # each is so much newer that it enters
        engine.feed([message(offset, payload, MIDNIGHT + offset * 60 * SECOND)])

    parts = [part for pane in engine.processor._panes for part in pane._parts.values()]
    copies = [offset for part in parts for offset in part.unsaved]

    assert 2 <= len(copies) < 100
    assert offsets_of(engine.snapshot()) == [998, 999]
