"""Counts what one field of JSON records holds, and chooses its Arrow type from the counts."""

from collections import Counter, defaultdict

import msgspec
import numpy as np
import pyarrow as pa

from reservoird.common.arrays import Ints, Mask
from reservoird.outputs.typed_parquet import id_keys
from reservoird.outputs.typed_parquet.columns import struct_type
from reservoird.outputs.typed_parquet.json_column import JsonColumn
from reservoird.outputs.typed_parquet.value_arrays import fits_double, fits_int64

MOST_ODD = 0.25  # of the records. If more do not fit a field's type, the field may become JSON instead
_DEEPEST = 16
_MOST_COLUMNS = 2000
_MOST_EMPTY_CELLS = 2_000_000  # in one batch; only a long list of objects with differing keys has as many
_KINDS = {dict: "object", list: "list", str: "text", bool: "boolean", float: "fraction", msgspec.Raw: "digits"}
# The kinds of value that each type holds. A "long" is too large for a double, and "digits" for any number type.
_HOLDS = {
    "struct": ("object",),
    "list": ("list",),
    "int64": ("integer", "long"),
    "double": ("integer", "fraction"),
    "string": ("text",),
    "bool": ("boolean",),
}
_UNITE_WITH_JSON = {"integer", "long", "fraction", "digits", "boolean"}


class FieldTally:
    """One place in the records, such as `value.items[].price`, with the tallies of the places inside it."""

    def __init__(self, depth: int = 0, in_list: bool = False) -> None:
        self._depth, self._in_list = depth, in_list
        self.records = Counter[str]()  # by kind of value, the records that have one here
        self._objects = 0
        self._with_new_keys = 0
        self._keys = Counter[str]()  # the objects that have each
        self._members: dict[str, FieldTally] = {}
        self._items: FieldTally | None = None
        self._columns = 1
        self._is_too_large = False

    def add(self, column: JsonColumn, rows: Ints | None = None) -> None:
        """Inside a list, `rows` has the number of each value's record within the batch."""
        for each in column.types:
            if each is int:
                self._add_integers(column, rows)
            else:
                self._count(_KINDS[each], column.where(each), rows)
        if self._depth >= _DEEPEST and not column.types.isdisjoint((dict, list)):
            self._give_up()
        if dict in column.types and not self._is_too_large:
            self._add_objects(column, rows)
        if list in column.types and not self._is_too_large:
            self._add_lists(column, np.arange(len(column.values)) if rows is None else rows)
        self._limit_columns()

    def _count(self, kind: str, chosen: Mask, rows: Ints | None) -> None:
        if count := int(np.count_nonzero(chosen)):
            self.records[kind] += count if rows is None else 1 + int(np.count_nonzero(np.diff(rows[chosen])))

    def _add_integers(self, column: JsonColumn, rows: Ints | None) -> None:
        numbers = column.values if column.has_only(int) else [each for each in column.values if type(each) is int]
        if fits_double(min(numbers)) and fits_double(max(numbers)):
            return self._count("integer", column.where(int), rows)
        fitting = np.array([fits_int64(n) + fits_double(n) if type(n) is int else -1 for n in column.values])
        for types, kind in enumerate(("digits", "long", "integer")):
            self._count(kind, fitting == types, rows)

    def _add_objects(self, column: JsonColumn, rows: Ints | None) -> None:
        for keys, count in column.shapes.items():
            known = len(self._keys)
            for key in keys:
                self._keys[key] += count
            self._objects += count
            self._with_new_keys += len(self._keys) > known
            if len(self._keys) > id_keys.MOST_KEYS:
                return self._give_up()
        cells = len(column.keys) * len(column.values)
        if cells > _MOST_EMPTY_CELLS + sum(len(keys) * count for keys, count in column.shapes.items()):
            return self._give_up()
        columns = 0
        for key in column.keys:
            if key not in self._members:
                self._members[key] = FieldTally(self._depth + 1, self._in_list)
            self._members[key].add(column.member(key), rows)
            columns += self._members[key]._columns
            if self._depth and columns > 2 * _MOST_COLUMNS:  # as for ids inside ids, which would fill the memory
                return self._give_up()

    def _add_lists(self, column: JsonColumn, rows: Ints) -> None:
        self._items = self._items or FieldTally(self._depth + 1, True)
        self._items.add(column.items, np.repeat(rows, column.lengths))

    def _give_up(self) -> None:
        """Forgets what is inside, which will be JSON."""
        self._is_too_large, self._columns = True, 1
        self._keys, self._members, self._items = Counter(), {}, None

    def _limit_columns(self) -> None:
        inside = [*self._members.values(), *filter(None, [self._items])]
        while (columns := sum(each._columns for each in inside)) > _MOST_COLUMNS:
            max(inside, key=lambda each: each._columns)._give_up()
        self._columns = max(1, columns)

    def arrow_type(self) -> pa.DataType:
        """A field that was only ever null has the type null, which readers unite with any type in another file."""
        if not (total := self.records.total()):
            return pa.null()
        fitting = {name: sum(self.records[kind] for kind in kinds) for name, kinds in _HOLDS.items()}
        best = max(fitting, key=fitting.__getitem__)
        # Outside a list, the commonest kind wins, since DuckDB cannot unite JSON with another file's text or struct.
        may_be_json = self._in_list or self.records.keys() <= _UNITE_WITH_JSON or self.records["digits"] > fitting[best]
        if may_be_json and total - fitting[best] > MOST_ODD * total:
            return pa.json_()
        if best not in ("struct", "list"):
            return pa.type_for_alias(best)
        if self._is_too_large:
            return pa.json_()
        return pa.list_(self._items.arrow_type()) if best == "list" and self._items else self._struct_type()

    def _struct_type(self) -> pa.DataType:
        if id_keys.are_ids(self._keys, self._objects, self._with_new_keys):
            return pa.json_()
        few = MOST_ODD * self._objects
        spellings = defaultdict(list)
        for key, count in self._keys.items():
            if key and "\0" not in key:  # DuckDB and pandas cannot take the others as names
                spellings[key.encode().lower()].append(key)
            elif count > few:
                return pa.json_()
        # DuckDB ignores case, and renames the second of `id` and `ID`. A fixed order keeps that alike in all files.
        names = []
        for alike in spellings.values():
            commonest = max(alike, key=self._keys.__getitem__)
            names += sorted((key for key in alike if key == commonest or self._keys[key] > few), reverse=True)
        return struct_type(pa.field(name, self._members[name].arrow_type()) for name in names)
