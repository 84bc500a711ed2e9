"""A burst of records from a fast clock makes no other record late, and real jumps in time still count."""

import random

import msgspec
import numpy as np
import pytest

from reservoird.engine import stored
from reservoird.engine.windows import time_jumps
from reservoird.engine.windows.watermark import advance_watermark
from reservoird.engine.windows.watermark_state import NEVER, Watermark
from tests.support.engine import HOUR, MIDNIGHT, MINUTE, SECOND, settings_of, stamped
from tests.unit.engine.windows.test_windows import Time, late, seconds, seen_by_minute, windowed

GRACES = [0, 2 * SECOND, MINUTE]
SETTINGS = {ms: settings_of({"type": "uniform", "size": 1, "window": "1s", "grace": f"{ms // 1000}s"}) for ms in GRACES}


def advance(grace, clock, times):
    return advance_watermark(SETTINGS[grace], clock, np.array(times, np.int64))[0].tolist()


def in_batches(rng, grace, times):
    """Which records are late, and the last clock, with a restart after each batch."""
    clock, lates = Watermark(), []
    while len(lates) < len(times):
        lates += advance(grace, clock, times[len(lates) :][: rng.choice([1, 2, 7, 60, 1000])])
        clock = msgspec.msgpack.decode(msgspec.msgpack.encode(clock), type=Watermark)
    return lates, clock


def model(grace, times):
    """The rule, record by record: which records are late, and the last watermark."""
    mark, trusted, held, last, lates = NEVER, NEVER, [], [NEVER] * 4, []
    for time in times:
        if mark < time < trusted - grace:
            trusted, held = mark, []
        if held and time > min(held) + grace:
            trusted, held = held[-1], []
        if time > trusted + grace:
            held.append(time)
        elif time > trusted:
            trusted, held = time, []
        last = [*last[-4:], time]
        mark = max(mark, min(sorted(last)[2], trusted))
        lates.append((time // SECOND + 1) * SECOND + grace <= mark)
    return lates, mark


@pytest.mark.parametrize("grace", GRACES)
def test_any_batches_and_restarts_give_what_the_model_gives(grace):
    rng, late_ones = random.Random(grace), 0
    for _ in range(150):
        now, times = MIDNIGHT, []
        for _ in range(10):
            step = rng.choice([0, 1, grace // 3, grace, grace + 1, HOUR])
            offsets = rng.choice([[0], [0], [0, -grace], [0, 0, -grace - 1], [0, grace + 1], [HOUR], [0, HOUR, -HOUR]])
            for _ in range(rng.choice([1, 2, 3, 20])):
                now += step
                times.append(now + rng.choice(offsets))
        lates, clock = in_batches(rng, grace, times)
        assert (lates, clock.own) == model(grace, times)
        late_ones += sum(lates)
    assert late_ones > 100


@pytest.mark.parametrize("grace", GRACES)
@pytest.mark.parametrize("fast_by", [1, 5 * MINUTE, 300 * HOUR])
def test_bursts_of_any_size_make_no_record_late_however_often_they_come(grace, fast_by):
    rng = random.Random(grace + fast_by)
    for _ in range(30):
        now, times = MIDNIGHT, []
        for _ in range(12):  # the log begins with a burst
            wrong = now + grace + fast_by
            for _ in range(rng.choice([1, 3, 200])):
                times.append(wrong + rng.randint(0, grace))
                if rng.random() < 0.05:
                    times.append(now - rng.randint(0, grace))
            for _ in range(rng.choice([1, 2, 30])):
                now += rng.choice([1, 700, grace + 1, 3 * MINUTE])
                times.append(now)
        lates, clock = in_batches(rng, grace, times)
        assert not any(lates)
        assert MIDNIGHT < clock.own <= now


def test_three_fast_records_in_a_backlog_cost_nothing():
    times = [MIDNIGHT + 300 * n for n in range(10_000)]
    times[250:250] = [times[250] + 5 * MINUTE] * 3
    engine = windowed(grace="1m").feed(stamped(times))
    assert seen_by_minute(engine) == dict.fromkeys(range(50), 200) | {6: 203}


@pytest.mark.parametrize("grace", GRACES)
@pytest.mark.parametrize("gap", [3 * MINUTE, 5 * HOUR])
def test_a_sparse_partition_trails_by_two_records_like_any_other(grace, gap):
    clock = Watermark()
    for n in range(10):
        advance(grace, clock, [MIDNIGHT + n * gap])
        assert clock.own == (MIDNIGHT + (n - 2) * gap if n >= 2 else NEVER)


def test_a_real_jump_counts_once_it_has_lasted_longer_than_grace():
    clock = Watermark()
    advance(MINUTE, clock, seconds(*range(100), *range(1000, 1061)))
    assert [clock.own] == seconds(99)
    assert advance(MINUTE, clock, seconds(1061, 100)) == [False, True]
    assert [clock.own] == seconds(1059)


def test_a_clock_that_runs_from_1970_holds_no_window_open():
    clock = Watermark()
    advance(MINUTE, clock, [n * SECOND + (MIDNIGHT if n % 10 else 0) for n in range(300)])
    assert [clock.own] == seconds(297)


def test_two_strays_in_a_row_leave_a_partition_guarded():
    times = seconds(*range(10), 10**6, 2 * 10**6, *range(10, 20), *[500] * 50, *range(20, 30))
    assert not any(advance(2 * SECOND, Watermark(), times))


@pytest.mark.parametrize("grace", GRACES)
@pytest.mark.parametrize("step", [1, 900, HOUR])
def test_usual_batches_need_no_loop_over_their_records(grace, step, monkeypatch):
    clock = Watermark()
    advance(grace, clock, [MIDNIGHT - step, MIDNIGHT])
    advance(grace, clock, [MIDNIGHT + n * step for n in range(1, 70_000)])
    monkeypatch.delattr(time_jumps, "_one_by_one")
    advance(grace, clock, [MIDNIGHT + n // 2 * step for n in range(140_000, 140_200)])
    assert clock.own >= MIDNIGHT + 70_098 * step


@pytest.mark.parametrize("before", [1, 30])
@pytest.mark.parametrize("where", [0, 1])
def test_a_burst_before_a_silence_does_not_carry_the_idle_partitions_off(before, where):
    engine = windowed(3, grace="2s").feed(stamped(seconds(*range(before))))
    time = Time(engine.feed(stamped(seconds(*[300] * 100), first=before), where))
    time.tick()
    assert time.tick(after=10) == MIDNIGHT
    for partition in range(3):
        engine.feed(stamped(seconds(45), first=200), partition)
    assert late(engine) == 0
    time.tick()
    time.tick(after=10)
    assert time.tick(after=345) == MIDNIGHT + 6 * MINUTE


def test_a_burst_at_the_end_of_a_bounded_run_makes_nothing_late_in_the_next():
    engine = windowed(2).feed(stamped(seconds(*range(70), *[400] * 100)))
    assert Time(engine).tick(ended={0, 1}) == MIDNIGHT + MINUTE
    engine.commit()
    engine.restart()
    assert late(engine.feed(stamped(seconds(70), first=170), 0).feed(stamped(seconds(70)), 1)) == 0


def test_a_batch_that_agrees_with_our_clock_closes_its_window_on_time_after_a_long_pause():
    engine = windowed().feed(stamped(seconds(-9000, -8999, *[5] * 10)))
    time = Time(engine, now=MIDNIGHT + 5 * SECOND)
    time.tick()
    assert time.tick(after=10) == MIDNIGHT
    assert time.tick(after=45) == MIDNIGHT + MINUTE


@pytest.mark.parametrize(("grace", "step"), [(0, 1), (30, 1), (30, 100)])
def test_a_clock_stored_without_the_newer_fields_goes_on_in_the_middle_of_a_window(grace, step):
    times = seconds(*range(0, 200 * step, step))
    calm = windowed(grace=f"{grace}s").feed(stamped(times))
    engine = windowed(grace=f"{grace}s").feed(stamped(times[:90]))
    old = {"own": times[87], "floor": NEVER, "recent": times[86:90], "silent": False, "ended": False, "behind": True}
    engine.commit()
    checkpoint = msgspec.structs.replace(engine.processor.checkpoints[0], watermark=old)
    engine.store.commit({engine.spec.state_key(0): {stored.CHECKPOINT_ITEM: stored.encode(checkpoint)}}, {})
    engine.restart()
    assert stored.read_checkpoint(engine.store, engine.spec, 0).watermark.trusted is None
    for n in range(90, 200):
        assert engine.feed(stamped([times[n]], first=n)).processor.checkpoints[0].watermark.time == times[n - 2]
    assert [each.entries for each in engine.snapshots()] == [each.entries for each in calm.snapshots()]
    assert engine.processor.checkpoints[0].watermark == calm.processor.checkpoints[0].watermark
