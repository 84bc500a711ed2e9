"""Turns a field into shares that may differ between the sides: of nulls, of each type, and of values."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from reservoird.analysis.comparison import advancing
from reservoird.analysis.comparison.fields import Field, FieldSide, Values
from reservoird.analysis.comparison.significance import could_be_significant
from reservoird.common.arrays import Floats, Ints, Mask
from reservoird.records import scalars

Kind: TypeAlias = Literal["added", "removed", "type", "nulls", "values"]

_CUTS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99)
_MOST_CODES = 12  # numbers with no more different values are codes, such as a status, and have no order
_COMMON_NUMBER = 0.05
_LARGEST = 1e300


class ShareTest(NamedTuple):
    """The share of entries whose datum is equal to `operand`, or above it."""

    operand: float
    is_above: bool = False
    label: Any = None  # the value or type that an equal datum stands for

    def hits(self, data: Floats) -> Mask:
        mask: Mask = data > self.operand if self.is_above else data == self.operand
        return mask


@dataclass(frozen=True)
class ShareGroup:
    """Tests on the same entries, which are reported as one change."""

    field: Field
    kind: Kind
    rows: Sequence[Ints]  # for each side, the record of each entry
    data: Sequence[Floats]
    tests: list[ShareTest]
    of: Literal["categories", "numbers", "lengths", "times"] = "categories"
    values: Sequence[list[Any]] = ()  # for each side, the value of each entry


def groups_of(field: Field) -> Iterator[ShareGroup]:
    """A group of `times` has no tests. It only says that the values were left out."""
    if not all(len(side.parents) for side in field.sides):
        return
    yield _presence(field)
    kinds = [kind for kind in field.sides[0].by_type | field.sides[1].by_type if kind != "null"]
    if len(kinds) > 1:
        rows = [np.concatenate([side.of(kind).rows for kind in kinds]) for side in field.sides]
        codes = [np.repeat(np.arange(len(kinds)), [len(side.of(k).rows) for k in kinds]) for side in field.sides]
        data = [side.astype(np.float64) for side in codes]
        yield ShareGroup(field, "type", rows, data, _equality_tests(data, kinds))
    for kind in kinds:
        both = [side.of(kind) for side in field.sides]
        if could_be_significant(sum(len(side.rows) for side in both) // 2, [len(side.rows) for side in both]):
            if kind == "list":
                yield _numbers(field, both, [np.array(list(map(len, s.values)), np.float64) for s in both], True)
            elif kind in ("boolean", "number", "text", "bytes"):
                yield _values(field, kind, both)


def _presence(field: Field) -> ShareGroup:
    """A field that one side never has, not even as null, was added or removed. Otherwise missing counts as null."""
    before, after = (bool(side.by_type) for side in field.sides)
    kind: Kind = "nulls" if before and after else "added" if after else "removed"
    rows, data = zip(*(_has_field(side, with_nulls=kind != "nulls") for side in field.sides), strict=True)
    testable = could_be_significant(int(sum(side.sum() for side in data)), list(map(len, data)))
    return ShareGroup(field, kind, rows, data, [ShareTest(0.0 if kind == "nulls" else 1.0)] if testable else [])


def _has_field(side: FieldSide, with_nulls: bool) -> tuple[Ints, Floats]:
    """Returns an entry for each parent: its record, and 1 if it has the field."""
    having = side.rows(with_nulls)
    if len(having) == len(side.parents):
        return having, np.ones(len(having))
    counts = np.bincount(side.parents)
    lacking = np.repeat(np.arange(len(counts)), counts - np.bincount(having, minlength=len(counts)))
    return np.concatenate([having, lacking]), np.repeat([1.0, 0.0], [len(having), len(lacking)])


def _values(field: Field, kind: str, both: Sequence[Values]) -> ShareGroup:
    if kind != "boolean" and advancing.is_named_like_calendar(field.path):
        return _times(field)
    if kind == "number":
        return _numbers(field, both, [_floats(side.values) for side in both])
    counts = Counter(both[0].values) + Counter(both[1].values)
    if kind == "text" and all(scalars.exact_number(text) is not None for text in counts):
        numbers = [_floats(side.values) for side in both]
        if len(counts) > _MOST_CODES or advancing.time_unit(numbers[0]):
            return _numbers(field, both, numbers)
    sizes = [len(side.rows) for side in both]
    common = [value for value, count in counts.items() if count > 1 and could_be_significant(count, sizes)]
    if kind == "text":
        times = {text for text in common if advancing.holds_time(text)}
        if times or all(advancing.holds_time(side.values[0]) for side in both):
            # A time may stand beside other values, such as "never". All times then count as one value with no test.
            if not (common := [text for text in common if text not in times]):
                return _times(field)
    codes = {value: float(code) for code, value in enumerate(common)}
    data = [np.array([codes.get(value, -1.0) for value in side.values]) for side in both]
    rows, values = zip(*both, strict=True)
    return ShareGroup(field, "values", rows, data, _equality_tests(data, common), "categories", values)


def _times(field: Field) -> ShareGroup:
    return ShareGroup(field, "values", (), (), [], "times")


def _equality_tests(data: Sequence[Floats], labels: Sequence[Any]) -> list[ShareTest]:
    """`data` has indexes into `labels`, or -1 for any other value."""
    pooled, sizes = np.concatenate(data), list(map(len, data))
    counts = np.bincount(pooled[pooled >= 0].astype(np.int64), minlength=len(labels)).tolist()
    tests = [ShareTest(code, False, label) for code, label in enumerate(labels)]
    tests = [test for test, count in zip(tests, counts, strict=True) if could_be_significant(count, sizes)]
    if len(tests) == 2 and sum(counts[int(test.operand)] for test in tests) == len(pooled):  # one is the other's rest
        return [min(reversed(tests), key=lambda test: (test.label is not True, counts[int(test.operand)]))]
    return tests


def _floats(values: list[Any]) -> Floats:
    try:
        numbers = np.array(values, np.float64)
    except OverflowError:
        numbers = np.array([float(max(-_LARGEST, min(_LARGEST, value))) for value in values])
    return np.nan_to_num(numbers, nan=_LARGEST).clip(-_LARGEST, _LARGEST)


def _numbers(field: Field, both: Sequence[Values], data: Sequence[Floats], are_lengths: bool = False) -> ShareGroup:
    units = [advancing.time_unit(side) for side in data]
    if units[0] and units[0] == units[1]:  # a time that turns from seconds to milliseconds has changed
        return _times(field)
    pooled, sizes = np.sort(np.concatenate(data)), list(map(len, data))
    distinct, counts = np.unique(pooled, return_counts=True)
    are_codes = len(distinct) <= _MOST_CODES
    common = counts >= (1 if are_codes else _COMMON_NUMBER * len(pooled))
    tests = [
        ShareTest(number, False, plain(number))
        for number, count in zip(distinct[common].tolist(), counts[common].tolist(), strict=True)
        if could_be_significant(count, sizes)
    ]
    if len(distinct) == 2:
        tests = sorted(tests, key=lambda test: np.count_nonzero(pooled == test.operand))[:1]
    elif are_lengths or not advancing.is_named_like_id(field.path):
        for cut in sorted({float(pooled[int(share * (len(pooled) - 1))]) for share in _CUTS}):
            above = len(pooled) - int(pooled.searchsorted(cut, "right"))
            # At either end of a few codes, a cut says the same as the test of the first or last code.
            if could_be_significant(above, sizes) and not (are_codes and cut in (distinct[0], distinct[-2])):
                tests.append(ShareTest(cut, True))
    of: Literal["categories", "numbers", "lengths"] = "categories" if are_codes else "numbers"
    rows, values = zip(*both, strict=True)
    return ShareGroup(field, "values", rows, data, tests, "lengths" if are_lengths else of, values)


def plain(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < 2**63 else number
