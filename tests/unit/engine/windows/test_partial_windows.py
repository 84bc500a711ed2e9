"""Which windows may lack records."""

import pytest

from reservoird.engine.stored import Gap
from tests.support.engine import MIDNIGHT, MINUTE, SECOND, Engine, message, stamped


def windowed(starts, **settings):
    engine = Engine({"type": "uniform", "size": 2, "window": "1m", "grace": "30s"} | settings, len(starts))
    engine.processor = engine.open_stream([])
    for partition, start in enumerate(starts):
        engine.processor.restore(partition, start)
    return engine


def seconds(first, last):
    """A record a second, whose offset is that second."""
    return stamped((MIDNIGHT + n * SECOND for n in range(first, last)), first)


def partial(engine):
    return [
        (each.window.start - MIDNIGHT) // MINUTE for each in engine.snapshots() if each.manifest["window"]["partial"]
    ]


def test_a_log_read_from_offset_zero_has_none():
    assert partial(windowed([0]).feed(seconds(0, 200))) == []


def test_each_partition_that_began_later_makes_the_windows_up_to_there_partial():
    assert partial(windowed([0, 130]).feed(seconds(0, 300)).feed(seconds(130, 300), 1)) == [0, 1, 2]


def test_a_partition_that_has_had_no_record_does_not_make_every_window_partial():
    assert partial(windowed([70, 5]).feed(seconds(70, 300))) == [1]


def test_records_out_of_order_widen_the_doubt():
    times = [MIDNIGHT + (n + (15 if n % 2 else 0)) * SECOND for n in range(50, 200)]
    assert partial(windowed([50]).feed(stamped(times, 50))) == [0, 1]
    assert partial(windowed([50]).feed(seconds(50, 200))) == [0]


def test_filtered_records_show_where_reading_began():
    engine = windowed([10], where={"value.error": True}).feed(seconds(10, 200))
    assert partial(engine.feed([message(200, {"error": True}, MIDNIGHT + 200 * SECOND)])) == []


@pytest.mark.parametrize("reason", ["retention", "truncation"])
@pytest.mark.parametrize("has_spans", [True, False])
def test_a_gap_makes_the_windows_on_both_its_sides_partial(reason, has_spans):
    engine = windowed([10]).feed(seconds(10, 150))
    engine.processor.note_gap(0, Gap(150, 250, reason))
    engine.feed(seconds(250, 400))
    if not has_spans:  # as version 0.1 stored it
        engine.processor.checkpoints[0].missing = None
    assert partial(engine) == [0, 2, 4]


def test_a_gap_in_every_sliding_window_that_covers_it():
    engine = windowed([0], window="2m", slide="1m").feed(seconds(0, 130))
    engine.processor.note_gap(0, Gap(130, 135, "retention"))
    assert partial(engine.feed(seconds(135, 400))) == [1, 2]


def test_old_state_whose_first_windows_have_gone_is_not_taken_for_a_beginning():
    engine = windowed([10]).feed(seconds(10, 200))
    engine.commit()
    engine.processor.discard_panes(MIDNIGHT + 2 * MINUTE)
    engine.processor.checkpoints[0].missing = None
    engine.commit()
    engine.restart()
    assert partial(engine.feed(seconds(200, 300))) == []
