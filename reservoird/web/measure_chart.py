"""Works out the figures' texts and the chart's shapes for `templates/measures.html`."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

_WIDTH, _HEIGHT, _PADDING = 600, 100, 6  # the page stretches it


def figure(value: float, measure: str | None = None) -> str:
    """A round number, or a percentage if the measure is a share."""
    if measure and measure.lower().startswith("share"):
        return f"{100 * value:.3g}%" if not 0.9995 <= value < 1 else ">99.9%"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def short_time(iso: str) -> str:
    return iso.replace("T", " ").replace(":00Z", "Z")


class Step(NamedTuple):
    """One closed window in the chart. `top` and `bottom` are the ends of its margin, if it has one."""

    left: float
    width: float
    y: float
    top: float | None
    bottom: float | None
    figures: Mapping[str, Any]


class Chart(NamedTuple):
    """Time runs to the right. A window without a figure leaves a gap."""

    steps: list[Step]
    lowest: float
    highest: float
    width: int = _WIDTH
    height: int = _HEIGHT


def chart(recent: Sequence[Mapping[str, Any]]) -> Chart | None:
    """Takes `recent` as the API gives it. None unless there are two windows to compare."""
    drawn = [each for each in recent if each["estimate"] is not None]
    if len(drawn) < 2:
        return None
    # A rough margin can be so wide that it would flatten everything else, so it may run off the chart.
    numbers = [each[bound] for each in drawn for bound in ("estimate", *(() if each["rough"] else ("low", "high")))]
    numbers = [number for number in numbers if number is not None]
    lowest, highest = min(0.0, *numbers), max(0.0, *numbers)
    y_of = _scale(lowest, highest)
    ends = [_seconds(each["window"]["end"]) for each in drawn]
    length = ends[0] - _seconds(drawn[0]["window"]["start"])
    step = min(length, *(later - end for end, later in pairwise(ends)))  # sliding windows overlap
    per_second = _WIDTH / (ends[-1] - ends[0] + step)
    steps = [
        Step(
            round((end - ends[0]) * per_second, 2),
            max(1.0, round(step * per_second, 2)),
            y_of(each["estimate"]),
            None if each["high"] is None else y_of(each["high"]),
            None if each["low"] is None else y_of(each["low"]),
            each,
        )
        for end, each in zip(ends, drawn, strict=True)
    ]
    return Chart(steps, lowest, highest)


def _scale(lowest: float, highest: float) -> Callable[[float], float]:
    span = highest / 2 - lowest / 2 or 1.0  # in halves, which cannot overflow

    def y_of(value: float) -> float:
        y = _HEIGHT - _PADDING - (value / 2 - lowest / 2) / span * (_HEIGHT - 2 * _PADDING)
        return round(min(max(y, 0.0), _HEIGHT), 2)

    return y_of


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
