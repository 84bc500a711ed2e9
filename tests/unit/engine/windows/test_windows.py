"""Which window a record falls in, when it is late, and when a window closes."""

import pytest

from reservoird.engine.windows.idleness_tracker import IdlenessTracker
from reservoird.engine.windows.watermark import sealed_through
from reservoird.engine.windows.watermark_state import NEVER
from tests.support.engine import DAY, MIDNIGHT, MINUTE, NOW, SECOND, Engine, message, offsets_of, stamped


def windowed(partitions=1, **settings):
    return Engine({"type": "uniform", "size": 2, "window": "1m", "grace": "0s", "idle": "10s"} | settings, partitions)


def seconds(*numbers, start=MIDNIGHT):
    return [start + number * SECOND for number in numbers]


def seen_by_minute(engine):
    return {(each.window.start - MIDNIGHT) // MINUTE: each.manifest["seen"] for each in engine.snapshots()}


def late(engine):
    return engine.processor.status.skipped["late"]


class Time:
    """Drives an IdlenessTracker."""

    def __init__(self, engine, now=NOW):
        self.engine, self.tracker, self.now, self.passed = engine, IdlenessTracker(engine.processor), now / 1000, 0

    def tick(self, after=0, behind=(), ended=(), closed=NEVER):
        """Returns the time up to which windows are closed."""
        self.passed += after
        at = {"checked_at": self.passed, "monotonic": self.passed, "now": self.now + self.passed}
        self.tracker.tick({}, behind=set(behind), ended=set(ended), closed=closed, **at)
        return min(
            sealed_through(self.engine.spec.settings, checkpoint.watermark)
            for checkpoint in self.engine.processor.checkpoints.values()
        )


def test_a_window_holds_its_start_and_not_its_end():
    times = [MIDNIGHT - 1, MIDNIGHT, MIDNIGHT + MINUTE - 1, MIDNIGHT + MINUTE]
    assert [offsets_of(each) for each in windowed().feed(stamped(times)).snapshots()] == [[0], [1, 2], [3]]


def test_each_window_has_its_own_weights():
    snapshots = windowed().feed(stamped([MIDNIGHT] * 1000 + seconds(60, 61))).snapshots()
    assert [[entry.weight for entry in each.entries] for each in snapshots] == [[500, 500], [1, 1]]


def test_a_sliding_window_counts_each_record_in_every_window_that_covers_it():
    engine = windowed(window="3m", slide="1m").feed(stamped(seconds(0, 60, 61, 600)))
    assert seen_by_minute(engine) == {-2: 1, -1: 3, 0: 3, 1: 2, 8: 1, 9: 1, 10: 1}


@pytest.mark.parametrize(("reached", "expected"), [(89, 0), (90, 1)])
def test_a_record_is_late_once_its_partition_has_passed_the_grace(reached, expected):
    engine = windowed(grace="30s").feed(stamped(seconds(0, 30, 60, *[reached] * 5, 59)))
    assert late(engine) == expected
    assert seen_by_minute(engine)[0] == 3 - expected


def test_a_partition_days_ahead_makes_nothing_late_in_another():
    engine = windowed(2).feed(stamped(seconds(*range(10), start=MIDNIGHT + 3 * DAY)), 1)
    time = Time(engine)
    time.tick(behind={0})
    assert time.tick(after=3600, behind={0}) < MIDNIGHT
    engine.feed(stamped(seconds(*range(120))), 0)
    assert seen_by_minute(engine) == {0: 60, 1: 60, 3 * 24 * 60: 10}


@pytest.mark.parametrize("place", [0, 1, 2, 50, 99])
def test_a_stray_a_year_ahead_makes_nothing_late(place):
    times = seconds(*range(100))
    times.insert(place, MIDNIGHT + 365 * DAY)
    engine = windowed().feed(stamped(times))
    assert seen_by_minute(engine) == {0: 60, 1: 40, 365 * 24 * 60: 1}


def test_a_stray_just_before_a_silence_makes_nothing_late():
    engine = windowed(2).feed(stamped([*seconds(0, 1, 2), MIDNIGHT + 365 * DAY]))
    time = Time(engine)
    time.tick()
    assert time.tick(after=20) == MIDNIGHT
    engine.feed(stamped(seconds(30), first=4), 0).feed(stamped(seconds(30)), 1)
    assert seen_by_minute(engine)[0] == 5


def test_records_that_where_leaves_out_still_move_time_on():
    engine = windowed(where={"value.error": True})
    engine.feed([message(0, {"error": True}), *stamped(seconds(*range(60, 70)), first=1)])
    assert Time(engine).tick() == MIDNIGHT + MINUTE


def test_an_empty_partition_holds_windows_open_only_until_it_is_idle():
    engine = windowed(2).feed(stamped(seconds(*range(130))))
    time = Time(engine)
    time.tick()
    assert time.tick(after=9) < MIDNIGHT
    engine.feed(stamped(seconds(130), first=130))
    assert time.tick(after=1) == MIDNIGHT + 2 * MINUTE
    assert late(engine.feed(stamped(seconds(119, 120)), 1)) == 1


def test_the_last_window_of_a_quiet_topic_closes_as_time_passes():
    time = Time(windowed(2).feed(stamped(seconds(0, 1, 2, 3))))
    time.tick()
    assert time.tick(after=10) == MIDNIGHT
    assert time.tick(after=40) == MIDNIGHT
    assert time.tick(after=10) == MIDNIGHT + MINUTE


def test_a_restart_does_not_begin_the_silence_of_a_long_window_again():
    engine = windowed(window="1h").feed(stamped(seconds(0, 1, 2, 3)))
    for closed in (MIDNIGHT, MIDNIGHT + 60 * MINUTE):
        time = Time(engine)
        time.tick()
        time.tick(after=10)
        engine.commit()
        assert time.tick(after=2000) == closed
        engine.commit()
        engine.restart()


def test_silence_never_takes_a_watermark_past_the_present():
    engine = windowed().feed(stamped(seconds(50, 50, 50)))
    time = Time(engine, now=MIDNIGHT)
    time.tick()
    time.tick(after=10)
    assert time.tick(after=49) == MIDNIGHT
    assert time.tick(after=1) == MIDNIGHT + MINUTE


def test_an_outage_is_not_silence():
    time = Time(windowed().feed(stamped(seconds(0, 1, 2, 3))))
    time.tick()
    time.tracker.restart_silence()
    time.tick(after=3600)
    assert time.tick(after=9) == MIDNIGHT


def test_a_partition_added_later_reopens_no_window():
    engine = windowed()
    Time(engine).tick(behind={0}, closed=MIDNIGHT + MINUTE)
    assert seen_by_minute(engine.feed(stamped(seconds(59, 60)))) == {1: 1}


def test_a_partition_far_ahead_waits_until_the_slowest_has_nearly_caught_up():
    minutes = stamped(MIDNIGHT + n * MINUTE for n in range(700))
    engine = windowed(2).feed(minutes[:5], 0).feed(minutes, 1)
    time = Time(engine)
    for reached, ahead in [(10, {1}), (300, {1}), (600, set())]:
        engine.feed(minutes[:reached], 0)
        time.tick(behind={0, 1})
        assert (time.tracker.ahead, time.tracker.slowest) == (ahead, {0})


def test_nobody_waits_for_a_partition_that_has_nothing_to_read():
    engine = windowed(2).feed(stamped(MIDNIGHT + n * MINUTE for n in range(700)), 1)
    time = Time(engine)
    time.tick(behind={1})
    assert time.tracker.ahead == set()


@pytest.mark.parametrize(("settings", "left"), [({}, [3, 4]), ({"window": "2m", "slide": "1m"}, [2, 3, 4])])
def test_released_panes_leave_the_state_with_their_records(settings, left):
    engine = windowed(size=10, **settings).feed(stamped(MIDNIGHT + n // 4 * MINUTE for n in range(20)))
    engine.commit()
    engine.processor.discard_panes(MIDNIGHT + 3 * MINUTE)
    engine.commit()
    panes = [f"pane/{MIDNIGHT + minute * MINUTE}" for minute in left]
    assert set(engine.store.items(engine.spec.state_key(0))) == {"head", *panes, *map(str, range(4 * left[0], 20))}
