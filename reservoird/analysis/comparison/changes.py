"""Compares two samples, and lists the fields that changed."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np

from reservoird.analysis.comparison import significance
from reservoird.analysis.comparison.advancing import RecordOrder, is_named_like_gauge, is_named_like_id
from reservoird.analysis.comparison.fields import Field, fields_of
from reservoird.analysis.comparison.ignored_paths import IgnoredPaths
from reservoird.analysis.comparison.share_tests import Kind, ShareGroup, ShareTest, groups_of, plain
from reservoird.analysis.comparison.side import Side
from reservoird.analysis.comparison.side_pair import SidePair
from reservoird.common.arrays import Floats
from reservoird.records.paths import Path

EXAMPLE_SHARE = 0.1
_MOST_SHIFTS = 10
_CUT_CLAIM = 0.1  # a shift of a number moves the shares at several cuts, so each needs less of the budget


class Shift(msgspec.Struct, omit_defaults=True):
    """One share, from 0 to 1, before and after. It is that of a `value`, a `type`, or the numbers `above` a cut."""

    before: float
    after: float
    value: Any = None
    type: str | None = None
    above: float | None = None


class Change(msgspec.Struct, omit_defaults=True):
    """What happened to one field. `before` and `after` are those of its largest shift."""

    path: str
    kind: Kind
    before: float
    after: float
    size: float  # the share of all records that the largest shift moved
    shifts: list[Shift]
    medians: list[float] | None = None  # before and after, for numbers
    of_length: bool = False  # it is the length of a list that shifted


class Comparison(msgspec.Struct):
    """The changes, the largest first, and what the comparison could not have found."""

    changes: list[Change]
    fields: int
    advancing: list[str]  # times, counters and ids, whose values were left out
    too_rare: list[str]  # fields on one side only, in too few records to call them added or removed
    detectable: float | None  # a share that rises from EXAMPLE_SHARE to this is found 9 times in 10
    warnings: list[str]


def compare(before: Side, after: Side, ignore: Iterable[Path] = ()) -> Comparison:
    """Raises NothingToCompare if a side has no records."""
    pair, ignored = SidePair(before, after), IgnoredPaths(ignore)
    orders = [RecordOrder(side) for side in pair.sides]
    fields = list(fields_of(pair.sides, ignored))
    groups = [group for field in fields for group in groups_of(field)]
    advancing = [group for group in groups if group.of in ("times", "ids")]
    claimed = [(group, claims_of(pair, group)) for group in groups if group.tests]
    all_claims = sum(sum(claims) for _, claims in claimed)

    changes = []
    for group, claims in claimed:
        tests = zip(group.tests, claims, strict=True)
        shifted = [test for test, claim in tests if pair.differs(group, test, significance.least_z(claim, all_claims))]
        if shifted and _advances(group, orders):
            advancing.append(group)
        elif shifted:
            changes.append(_change(pair, group, shifted))
    changes.sort(key=lambda change: (-change.size, change.path))
    changed = {change.path for change in changes}
    shifted_values = {change.path for change in changes if change.kind == "values"}
    one_sided = [group.field.name for group in groups if group.kind in ("added", "removed")]
    return Comparison(
        changes,
        sum(map(_is_leaf, fields)),
        [path for path in dict.fromkeys(group.field.name for group in advancing) if path not in shifted_values],
        [path for path in one_sided if path not in changed],
        significance.detectable(EXAMPLE_SHARE, pair.typical_sizes, all_claims),
        [*pair.warnings, *ignored.warnings()],
    )


def _is_leaf(field: Field) -> bool:
    return any(kind in side.by_type for side in field.sides for kind in ("boolean", "number", "text", "bytes"))


def claims_of(pair: SidePair, group: ShareGroup) -> list[float]:
    """Returns each test's claim on the allowed false alarms."""
    sizes = [
        size * min(1.0, len(rows) / len(side.lines))
        for size, rows, side in zip(pair.typical_sizes, group.rows, pair.sides, strict=True)
    ]
    closenesses = []
    for test in group.tests:
        pooled = np.dot(pair.shares(group, test), sizes) / sum(sizes)
        closenesses.append(significance.closeness(pooled, sizes) * (_CUT_CLAIM if test.is_above else 1))
    return significance.claims(closenesses)


def _advances(group: ShareGroup, orders: Sequence[RecordOrder]) -> bool:
    """Whether the field moves on within each side as it does between them."""
    if group.kind != "values" or group.of in ("lengths", "times") or is_named_like_gauge(group.field.path):
        return False
    sides = list(zip(orders, group.rows, group.data, strict=True))
    if group.of == "numbers" and all(o.follows(rows, data) or o.counts_up(rows, data) for o, rows, data in sides):
        return True
    values = group.values
    shared = set(values[0]) & set(values[1])
    if all(2 * sum(value in shared for value in side) > len(side) for side in values):
        return False
    if is_named_like_id(group.field.path) and all(5 <= len(set(side)) <= len(side) / 2 for side in values):
        return True
    return all(order.comes_and_goes(rows, own) for (order, rows, _), own in zip(sides, values, strict=True))


def _change(pair: SidePair, group: ShareGroup, shifted: Sequence[ShareTest]) -> Change:
    shifts = _shifts(pair, group, shifted)[:_MOST_SHIFTS]
    reach = max(
        side.weights[np.unique(rows)].sum() / side.weights.sum()
        for side, rows in zip(pair.sides, group.rows, strict=True)
    )
    first = shifts[0]
    size = round(float(abs(first.after - first.before) * reach), 12)
    change = Change(group.field.name, group.kind, first.before, first.after, size, shifts)
    change.of_length = group.of == "lengths"
    if group.of != "categories" and any(test.is_above for test in shifted):
        sides = zip(pair.sides, group.rows, group.data, strict=True)
        change.medians = [_median(data, side.weights_of(rows)) for side, rows, data in sides]
    return change


def _shifts(pair: SidePair, group: ShareGroup, shifted: Sequence[ShareTest]) -> list[Shift]:
    """Returns the largest first, and of two as large the rarer value. Of the cuts, only the largest is kept."""
    shifts = []
    for test in [*shifted, *(test.rest for test in shifted if test.rest)]:
        before, after = (round(share, 12) for share in pair.shares(group, test))
        if test.is_above:
            shifts.append(Shift(before, after, above=plain(test.operand)))
        elif group.kind == "type":
            shifts.append(Shift(before, after, type=test.label))
        else:
            shifts.append(Shift(before, after, _printable(test.label)))
    shifts.sort(key=lambda s: (-round(abs(s.after - s.before), 9), s.above is not None, s.after + s.before, -s.after))
    cut = shifts[0] if group.of == "categories" else next((s for s in shifts if s.above is not None), None)
    return [shift for shift in shifts if shift.above is None or shift is cut]


def _printable(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    return value.decode() if isinstance(value, bytes) else value


def _median(numbers: Floats, weights: Floats) -> float:
    order = np.argsort(numbers)
    below = np.cumsum(weights[order])
    return plain(float(numbers[order][below.searchsorted(below[-1] / 2)]))
