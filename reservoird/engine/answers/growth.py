"""Decides, for `estimate --within`, whether an answer is near enough, and how large the next sample should be."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from reservoird.engine.answers.answer import Answer, Row
from reservoird.engine.answers.line_columns import Line

# Each look at the margins is a chance to stop on a lucky sample. So the steps are few and large, and aim past the goal.
_LEAST_GROWTH = 1.5
_MOST_GROWTH = 16  # a size that is worked out from a handful of records may be far too large
_SPARE = 1.2
_CURED_BY_MORE = ("few_records", "few_keys", "beyond_sample")


class Grown(NamedTuple):
    """The last answer, and the rows that are still not within the goal, the widest first."""

    answer: Answer
    too_wide: list[Row]


def relative_margin(row: Row) -> float:
    """The wider side of the margin, as a share of the estimate. It is infinite for no estimate, or an inexact 0."""
    if row.estimate is None or row.low is None or row.high is None:
        return math.inf
    side = max(row.estimate - row.low, row.high - row.estimate)
    return side / abs(row.estimate) if row.estimate else 0.0 if row.exact or not side else math.inf


def _shortfall(row: Row, within: float) -> float:
    """How many times more records the row needs. A margin narrows with the square root of the sample's size."""
    times = min(relative_margin(row) / within, 1e9) ** 2
    return max(times, 2.0) if row.why_rough in _CURED_BY_MORE else times


def grow(ask: Callable[[int], tuple[Answer, Sequence[Line]]], size: int, within: float, most: int) -> Grown:
    """Asks with ever larger sizes until every row is `within`, or the sample has `most` records, or all there are.

    A row that is rough for want of records is not within, whatever its margin. One that is rough for its heavy tail may
    be, and keeps its mark: to go on until the mark goes would pick the samples that missed the largest values.
    """
    size = min(size, most)
    while True:
        answer, lines = ask(size)
        if all(line["weight"] == 1 for line in lines):
            return Grown(answer, [])
        too_wide = [row for row in answer.rows if _shortfall(row, within) > 1]
        too_wide.sort(key=lambda row: -_shortfall(row, within))
        largest = most * size // max(size, len(lines))  # under `per`, each group has a sample of that size
        if not too_wide or largest <= size:
            return Grown(answer, too_wide)
        growth = min(max(_SPARE * _shortfall(too_wide[0], within), _LEAST_GROWTH), _MOST_GROWTH)
        size = min(math.ceil(size * growth), largest)
