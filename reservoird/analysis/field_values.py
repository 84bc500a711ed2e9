"""Finds the fields of a sample's record lines, and which value each line has in each."""

from array import array
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from reservoird.common.arrays import Ints
from reservoird.records.paths import Path, Steps

_MOST_FIELDS = 200
_DEEPEST = 8
_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}
CONTAINERS = ("list", "object")  # only their type is noted

_Place = tuple[str, Steps]


class FieldValues(NamedTuple):
    """One field over all the lines."""

    path: str
    values: list[tuple[str, Any]]  # each distinct value, after its type
    rows: Ints  # the lines in which the field is there and not null
    codes: Ints  # for each of those lines, its value's place in `values`


class _Field:
    def __init__(self) -> None:
        self.code_of: dict[tuple[str, Any], int] = {}
        self.rows = array("q")
        self.codes = array("q")


class FieldCollector:
    """Takes lines one at a time, so that the caller need not keep their payloads."""

    def __init__(self) -> None:
        self.has_more_fields = False
        self._fields: dict[_Place, _Field] = {}
        self._lines = 0

    def add(self, line: Mapping[str, Any]) -> None:
        for place, kind, value in _fields_of(line):
            if (field := self._fields.get(place)) is None:
                if len(self._fields) >= _MOST_FIELDS:
                    self.has_more_fields = True
                    continue
                field = self._fields[place] = _Field()
            if kind:
                typed = (kind, None if kind in CONTAINERS else value)
                field.rows.append(self._lines)
                field.codes.append(field.code_of.setdefault(typed, len(field.code_of)))
        self._lines += 1

    def fields(self) -> Iterator[FieldValues]:
        """Yields them in the order in which they first appeared."""
        for place, field in self._fields.items():
            rows, codes = (np.frombuffer(each, np.int64) for each in (field.rows, field.codes))
            yield FieldValues(str(Path(*place)), list(field.code_of), rows, codes)


def _leaves(root: str, steps: Steps, value: Any) -> Iterator[tuple[_Place, str, Any]]:
    if isinstance(value, dict) and value and len(steps) < _DEEPEST:
        for name, member in value.items():
            yield from _leaves(root, (*steps, name), member)
    elif value is not None or steps:
        yield (root, steps), _TYPES.get(type(value), ""), value


def _fields_of(line: Mapping[str, Any]) -> Iterator[tuple[_Place, str, Any]]:
    """Yields each field's place, type and value. The type of a null is empty."""
    for side in ("key", "value"):
        is_bytes = line.get(f"{side}_encoding") == "base64"
        for place, kind, value in _leaves(side, (), line.get(side)):
            yield place, "bytes" if is_bytes else kind, value
    for name, header in {header["name"]: header for header in line.get("headers") or ()}.items():
        kind = "bytes" if header.get("encoding") == "base64" else _TYPES.get(type(header["value"]), "")
        yield ("headers", (name,)), kind, header["value"]
