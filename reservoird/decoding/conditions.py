"""The conditions under a sampler's `where`, and the code that tests them. RecordFilter applies them to each batch."""

import base64
import math
import operator
import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType

from reservoird.common.arrays import Mask
from reservoird.common.units import Typed
from reservoird.decoding.column import Column
from reservoird.records.paths import BROKEN, MISSING
from reservoird.records.scalars import exact_number, identity, to_float

Operand: TypeAlias = str | int | float | bool | None
Bound: TypeAlias = str | int | float
_ORDERS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_EXACT_IN_FLOAT = 2.0**53


class Regex(Typed):
    """A setting that holds a regular expression."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "format": "regex"}

    def __init__(self, compiled: re.Pattern[str]) -> None:
        self.compiled = compiled

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            return cls(re.compile(text))
        except (re.error, RecursionError, OverflowError) as error:
            raise ValueError(f"not a regular expression: {error}") from None

    def __str__(self) -> str:
        return self.compiled.pattern


class Condition(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Tests on one path, all of which must pass. A single value is short for `eq`, and a list is short for `in`."""

    shorthand: ClassVar[dict[str, str]] = {"scalar": "eq", "list": "in"}

    eq: Annotated[Operand, Meta(description="Equals this.")] | UnsetType = UNSET
    ne: Annotated[Operand, Meta(description="Exists and differs from this.")] | UnsetType = UNSET
    gt: Annotated[Bound, Meta(description="Is above this.")] | UnsetType = UNSET
    gte: Annotated[Bound, Meta(description="Is at or above this.")] | UnsetType = UNSET
    lt: Annotated[Bound, Meta(description="Is below this.")] | UnsetType = UNSET
    lte: Annotated[Bound, Meta(description="Is at or below this.")] | UnsetType = UNSET
    among: Annotated[tuple[Operand, ...], Meta(description="Equals one of these.")] | UnsetType = msgspec.field(
        default=UNSET, name="in"
    )
    not_in: Annotated[tuple[Operand, ...], Meta(description="Exists and equals none of these.")] | UnsetType = UNSET
    exists: Annotated[bool, Meta(description="`true`: exists and is not null. `false`: the opposite.")] | UnsetType = (
        UNSET
    )
    matches: Annotated[Regex, Meta(description="Contains a match of this regular expression.")] | UnsetType = UNSET


def parse_operand(text: str, booleans: bool) -> str | int | float | bool:
    """Parses an unquoted value in a filter. It is a number or a boolean only if JSON would read it as one."""
    if booleans and text.lower() in ("true", "false"):
        return text.lower() == "true"
    number = exact_number(re.sub(r"^(-?)\.", r"\g<1>0.", text))
    return text if number is None or (isinstance(number, float) and math.isinf(number)) else number


class Filter:
    """A Condition made ready to run. `holds` tests one value, and `mask` tests a whole column."""

    def __init__(self, condition: Condition) -> None:
        self._bounds = [
            (compare, bound) for name, compare in _ORDERS.items() if (bound := getattr(condition, name)) is not UNSET
        ]
        tests = [_ordered(compare, bound) for compare, bound in self._bounds]
        if condition.eq is not UNSET:
            tests.append(_one_of([condition.eq]))
        if condition.among is not UNSET:
            tests.append(_one_of(condition.among))
        if condition.ne is not UNSET:
            tests.append(_none_of([condition.ne]))
        if condition.not_in is not UNSET:
            tests.append(_none_of(condition.not_in))
        if condition.exists is not UNSET:
            tests.append(lambda value: (value is not MISSING and value is not None) == condition.exists)
        if condition.matches is not UNSET:
            tests.append(_matching(condition.matches.compiled))
        self._tests = tests
        self._only_numeric_bounds = len(tests) == len(self._bounds) and all(
            not isinstance(bound, str) and abs(bound) < _EXACT_IN_FLOAT for _, bound in self._bounds
        )

    def holds(self, value: Any) -> bool:
        if isinstance(value, bytes):  # as a snapshot shows them
            value = base64.b64encode(value).decode()
        return value is not BROKEN and all(test(value) for test in self._tests)

    def mask(self, column: Column) -> Mask:
        passing: Mask
        if self._only_numeric_bounds and column.types <= {int, float} and not np.isnan(column.numbers).any():
            passing = np.ones(len(column.values), np.bool_)
            for compare, bound in self._bounds:
                passing &= compare(column.numbers, bound)
        else:
            passing = column.apply(self.holds, np.bool_)
        return passing


def _one_of(operands: Iterable[Operand]) -> Callable[[Any], bool]:
    """Returns a test for equality with any operand.

    An unquoted `500` or `true` also matches that text, since keys and headers are text. A quoted one matches only text.
    """
    texts = {operand for operand in operands if isinstance(operand, str)}
    numbers = {operand for operand in operands if type(operand) in (int, float)}
    booleans = {str(operand).lower() for operand in operands if isinstance(operand, bool)}
    null = any(operand is None for operand in operands)

    def test(value: Any) -> bool:
        if value is None or value is MISSING:
            return null
        if isinstance(value, str) and value in texts:
            return True
        if booleans and isinstance(value, bool | str) and str(value).lower() in booleans:
            return True
        return bool(numbers) and exact_number(value) in numbers

    return test


def _none_of(operands: Iterable[Operand]) -> Callable[[Any], bool]:
    among = _one_of(operands)
    return lambda value: value is not MISSING and not among(value)


def _ordered(compare: Callable[[Any, Any], bool], bound: Bound) -> Callable[[Any], bool]:
    if isinstance(bound, str):
        return lambda value: isinstance(value, str) and compare(value, bound)

    def test(value: Any) -> bool:
        number = exact_number(value)
        return compare(to_float(value) if number is None else number, bound)

    return test


def _matching(pattern: re.Pattern[str]) -> Callable[[Any], bool]:
    def test(value: Any) -> bool:
        if isinstance(value, bool) or (not isinstance(value, str) and exact_number(value) is not None):
            value = identity(value).decode()
        return isinstance(value, str) and pattern.search(value) is not None

    return test
