"""Keeps a few records from a producer with a fast clock from closing windows early.

The watermark never passes `Watermark.trusted`. A record more than `grace` past that time may be a real jump or a wrong
clock, so its time is held in `Watermark.ahead`. The last held time becomes trusted once a record comes that is more
than `grace` past the lowest held time, which no record of one short burst can be. Held times are forgotten when time
moves on at the old level, so separate bursts do not add up.
"""

import numpy as np

from reservoird.common.arrays import Ints
from reservoird.engine.windows.watermark_state import NEVER, Watermark

_UNSET_CLOCK_MS = 10 * 365 * 86_400_000  # a record this far behind its neighbours has a clock that was never set


def trusted(watermark: Watermark, grace: int) -> int:
    """Returns `watermark.trusted`. For an older checkpoint without it, it is worked out from the recent times."""
    if watermark.trusted is None:
        _one_by_one(watermark, watermark.own, grace, watermark.recent, [NEVER] * len(watermark.recent))
        assert watermark.trusted is not None
    return watermark.trusted


def follow(watermark: Watermark, grace: int, times: Ints, medians: Ints) -> Ints:
    """Returns the watermark after each record: the highest median so far, but never past the trusted time."""
    level = trusted(watermark, grace)
    times = np.where(times < medians - _UNSET_CLOCK_MS, medians, times)  # or all the others would pass for bursts
    for shortcut in (_without_jumps, _within_one_jump, _only_jumps):
        if found := shortcut(level, watermark.ahead, grace, times):
            levels, ahead = found
            marks: Ints = np.maximum(np.maximum.accumulate(np.minimum(medians, levels)), watermark.own)
            # With the watermark over `grace` behind the trusted time, a record between them can take the trust back.
            if not np.any(
                (np.append(watermark.own, marks[:-1]) < times) & (times < np.append(level, levels[:-1]) - grace)
            ):
                watermark.own, watermark.trusted, watermark.ahead = int(marks[-1]), int(levels[-1]), ahead
                return marks
    return np.array(_one_by_one(watermark, level, grace, times.tolist(), medians.tolist()), np.int64)


def _one_by_one(watermark: Watermark, level: int, grace: int, times: list[int], medians: list[int]) -> list[int]:
    """Applies the rule to one record at a time. The shortcuts below give the same result faster, for usual batches."""
    own, marks = watermark.own, []
    low, last = watermark.ahead or (NEVER, NEVER)
    for time, median in zip(times, medians, strict=True):
        if own < time < level - grace:  # two wrong times in a row had been taken for a sparse partition
            level, low = own, NEVER
        if time > level:
            if low != NEVER and time > low + grace:
                level, low = last, NEVER
            if time <= level + grace:
                level, low = time, NEVER
            elif low == NEVER or time < low:
                low = last = time
            else:
                last = time
        if median > own and level > own:
            own = median if median < level else level
        marks.append(own)
    watermark.own, watermark.trusted, watermark.ahead = own, level, None if low == NEVER else (low, last)
    return marks


_Held = tuple[int, int] | None
_Found = tuple[Ints, _Held] | None  # the trusted time after each record, and the times held after the last


def _without_jumps(level: int, ahead: _Held, grace: int, times: Ints) -> _Found:
    """The shortcut for steady traffic, in order or not."""
    levels = np.maximum(np.maximum.accumulate(times), level)
    if int(levels[0]) - level > grace or np.any(levels[1:] - levels[:-1] > grace):
        return None
    return levels, ahead if levels[-1] == level else None


def _within_one_jump(level: int, ahead: _Held, grace: int, times: Ints) -> _Found:
    """The shortcut for a burst, or for the first `grace` of a log or after a pause."""
    bounds = (int(times.min()), int(times.max()), *(ahead or ()))
    low, high = min(bounds), max(bounds)
    if low <= level + grace or high - low > grace:
        return None
    return np.full(len(times), level), (low, int(times[-1]))


def _only_jumps(level: int, ahead: _Held, grace: int, times: Ints) -> _Found:
    """The shortcut for a sparse partition, or an ordered one without `grace`: each new time confirms the last."""
    if not ahead:
        return None
    before = np.append(ahead[1], times[:-1])
    jumps = times > before + grace
    if not jumps.any() or not np.all(jumps | (times == before)):
        return None
    return np.maximum.accumulate(np.where(jumps, before, level)), (int(times[-1]), int(times[-1]))
