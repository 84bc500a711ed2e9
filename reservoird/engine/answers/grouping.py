"""Splits a sample's lines into groups as `per` would, and picks the largest groups to show."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from reservoird.common.arrays import Floats, Ints, Mask
from reservoird.common.counting import counted
from reservoird.decoding.question_syntax import Measure
from reservoird.engine.answers.line_columns import LineColumns
from reservoird.engine.answers.scope import rounded_percent
from reservoird.records.paths import Path

_SURELY_APART = 4.0  # standard errors


class Group(NamedTuple):
    """The lines that have the same values at the paths of `by`."""

    label: bytes  # as canonical JSON
    rows: Ints

    @property
    def value(self) -> Any:
        return json.loads(self.label)


def groups_of(columns: LineColumns, by: Sequence[Path], selected: Mask) -> list[Group]:
    rows = np.flatnonzero(selected)
    parts = []
    for path in by:
        labels, places = columns.column(path).labels
        parts.append([labels[place] for place in places[rows].tolist()])
    members = defaultdict(list)
    for row, label in zip(rows.tolist(), zip(*parts, strict=True), strict=True):
        members[label].append(row)
    return [
        Group(label[0] if len(by) == 1 else b"[%b]" % b",".join(label), np.array(own, np.int64))
        for label, own in members.items()
    ]


class Ranking:
    """Orders groups by an estimated sum, or else by their records, and cuts the list at `top`."""

    def __init__(self, groups: list[Group], weights: Floats, summed: tuple[Measure, Floats] | None, top: int) -> None:
        """`summed` is the sum to order by, with each line's value."""
        self._ranked_by = summed[0] if summed else None
        self._weights = weights
        with np.errstate(over="ignore", invalid="ignore"):
            self._terms = weights * np.where(np.isfinite(summed[1]), summed[1], 0) if summed else weights
            ranked = sorted(groups, key=lambda group: (-self._size(group), group.label))
            self.shown, self.hidden = ranked[:top], ranked[top:]
            self._hidden_sizes = np.array(list(map(self._size, self.hidden)))
        # Groups of which one or two records were drawn tell how many the sample missed (Chao 1987).
        drawn = [group.rows for group in groups if len(group.rows) <= 2]
        by_chance = [rows for rows in drawn if weights[rows].min() > 1]
        sizes = Counter(map(len, by_chance))
        self._unseen_groups = sizes[1] * max(0, sizes[1] - 1) / (2 * (sizes[2] + 1))
        # Those drawn once tell how many records the missed groups have (Good 1953).
        self._unseen_records = sum(float(weights[rows[0]]) - 1 for rows in by_chance if len(rows) == 1)

    def _size(self, group: Group) -> float:
        return abs(float(self._terms[group.rows].sum()))

    def candidates(self, group: Group) -> float:
        """Returns among how many groups this one was picked, for each group that is shown.

        A group near the cut is shown partly because luck made it look large, so its margin must reach lower (Benjamini
        and Yekutieli 2005). Only groups that could be as large count, so one far above the cut gets 1.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            error = float(np.sqrt((self._terms[group.rows] ** 2 * (1 - 1 / self._weights[group.rows])).sum()))
        least = self._size(group) - _SURELY_APART * error
        rivals = int((self._hidden_sizes > least).sum()) + (self._unseen_groups if least < 0 else 0)
        return 1 + rivals / len(self.shown)

    def describe(self) -> Iterator[str]:
        """Yields sentences about the groups that have no row."""
        shown, hidden = (sum(self._weights[each.rows].sum() for each in part) for part in (self.shown, self.hidden))
        if self.hidden:
            order = f"the largest {self._ranked_by}" if self._ranked_by else "the most records"
            yield (
                f"Shown: the {counted(len(self.shown), 'group')} with {order}. All other groups have "
                f"{rounded_percent(hidden / (shown + hidden))} of the records; raise --top to see the "
                f"{len(self.hidden):,} in this sample."
            )
        if self._unseen_groups and (unseen := self._unseen_records / (shown + hidden)) >= 0.01:
            yield f"About {rounded_percent(unseen)} of the records are in groups too small to be in this sample."
