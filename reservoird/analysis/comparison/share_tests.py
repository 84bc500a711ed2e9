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
Subject: TypeAlias = Literal["categories", "numbers", "lengths", "times", "ids"]

_CUTS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99)
_MOST_CODES = 12  # numbers with no more different values are codes, such as a status, and have no order
_COMMON_NUMBER = 0.05
_LARGEST = 1e300


class ShareTest(NamedTuple):
    """The share of entries whose datum is equal to `operand`, or above it."""

    operand: float
    is_above: bool = False
    label: Any = None  # the value or type that an equal datum stands for
    rest: "ShareTest | None" = None  # where there are only two values, the other, which needs no test of its own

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
    of: Subject = "categories"
    values: Sequence[list[Any]] = ()  # for each side, the value of each entry


def groups_of(field: Field) -> Iterator[ShareGroup]:
    """In a group of `times`, only the values that stand in for a time are tested, such as 0 or "never"."""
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
        return ShareGroup(field, "values", (), (), [], "times")
    if kind == "number":
        return _numbers(field, both, [_floats(side.values) for side in both])
    counts = Counter(both[0].values) + Counter(both[1].values)
    if kind == "text" and all(scalars.exact_number(text) is not None for text in counts):
        numbers = [_floats(side.values) for side in both]
        if len(counts) > _MOST_CODES or advancing.are_times(*numbers):
            return _numbers(field, both, numbers)
    sizes = [len(side.rows) for side in both]
    common = [value for value, count in counts.items() if count > 1 and could_be_significant(count, sizes)]
    times = {text for text in common if kind == "text" and advancing.holds_time(text)}
    are_times = kind == "text" and all(advancing.holds_time(side.values[0]) for side in both)
    common = [value for value in common if value not in times]
    codes = {value: float(code) for code, value in enumerate(common)}
    data = [np.array([codes.get(value, -1.0) for value in side.values]) for side in both]
    rows, values = zip(*both, strict=True)
    tests = _equality_tests(data, common)
    return ShareGroup(field, "values", rows, data, tests, "times" if times or are_times else "categories", values)


def _equality_tests(data: Sequence[Floats], labels: Sequence[Any]) -> list[ShareTest]:
    """`data` has indexes into `labels`, or -1 for any other value."""
    pooled, sizes = np.concatenate(data), list(map(len, data))
    counts = np.bincount(pooled[pooled >= 0].astype(np.int64), minlength=len(labels)).tolist()
    codes = [code for code, count in enumerate(counts) if could_be_significant(count, sizes)]
    tests = [ShareTest(code, False, labels[code]) for code in codes]
    return _as_one(*tests) if len(codes) == 2 and counts[codes[0]] + counts[codes[1]] == len(pooled) else tests


def _as_one(first: ShareTest, second: ShareTest) -> list[ShareTest]:
    if isinstance(first.label, bool):
        return [first if first.label else second]
    return [first._replace(rest=second)]


def _floats(values: list[Any]) -> Floats:
    try:
        numbers = np.array(values, np.float64)
    except OverflowError:
        numbers = np.array([float(max(-_LARGEST, min(_LARGEST, value))) for value in values])
    return np.nan_to_num(numbers, nan=_LARGEST).clip(-_LARGEST, _LARGEST)


def _numbers(field: Field, both: Sequence[Values], data: Sequence[Floats], are_lengths: bool = False) -> ShareGroup:
    rows, values = zip(*both, strict=True)
    pooled, sizes = np.sort(np.concatenate(data)), list(map(len, data))
    distinct, counts = np.unique(pooled, return_counts=True)
    are_codes = len(distinct) <= _MOST_CODES
    are_ids = not are_lengths and advancing.is_named_like_id(field.path)
    common = counts >= (2 if are_codes or are_ids else _COMMON_NUMBER * len(pooled))
    tests = [
        ShareTest(number, False, plain(number))
        for number, count in zip(distinct[common].tolist(), counts[common].tolist(), strict=True)
        if could_be_significant(count, sizes)
    ]
    if advancing.are_times(*data):
        return ShareGroup(field, "values", rows, data, [test for test in tests if test.operand <= 0], "times")
    if len(distinct) == len(tests) == 2:
        tests = _as_one(*tests)
    elif not are_ids:
        for cut in sorted({float(pooled[int(share * (len(pooled) - 1))]) for share in _CUTS}):
            above = len(pooled) - int(pooled.searchsorted(cut, "right"))
            # At either end of a few codes, a cut says the same as the test of the first or last code.
            if could_be_significant(above, sizes) and not (are_codes and cut in (distinct[0], distinct[-2])):
                tests.append(ShareTest(cut, True))
    of: Subject = "categories" if are_codes else "ids" if are_ids else "numbers"
    return ShareGroup(field, "values", rows, data, tests, "lengths" if are_lengths else of, values)


def plain(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < 2**63 else number
