"""Converts the column `value` back to the parsed JSON of record lines. It is the inverse of `value_arrays`."""

from collections.abc import Callable, Iterator
from itertools import islice, repeat
from typing import Any

import numpy as np
import pyarrow as pa

from reservoird.outputs.typed_parquet import schema_scalars
from reservoird.outputs.typed_parquet.columns import is_json
from reservoird.outputs.typed_parquet.notes import ValueNotes, from_bits
from reservoird.outputs.typed_parquet.value_arrays import is_plain, shown_as_of


class ValueReader:
    """Reads the arrays of one file. Without notes, it takes a null field for an absent one."""

    def __init__(self, schema_encoding: str | None, parse_json: Callable[[bytes], Any]) -> None:
        self._schema_encoding = schema_encoding
        self._parse_json = parse_json

    def read(self, array: pa.Array, notes: ValueNotes | None, shown_as: bytes | None = None) -> list[Any]:
        kind = array.type
        if pa.types.is_struct(kind):
            return self._objects(array, notes)
        if pa.types.is_map(kind) or pa.types.is_list(kind) or pa.types.is_large_list(kind):
            return self._lists_or_maps(array, notes, shown_as)
        if is_json(kind):
            return [None if text is None else self._parse_json(text.encode()) for text in array.to_pylist()]
        is_from_a_tool = pa.types.is_signed_integer(kind) or pa.types.is_large_string(kind)
        if is_from_a_tool or is_plain(kind, self._schema_encoding, shown_as):
            values = list(array.to_pylist())
        else:
            values = schema_scalars.to_shown(array, self._schema_encoding or "", shown_as)
        if notes and notes.whole:
            marked = zip(values, array.to_pylist(), from_bits(notes.whole, len(values)), strict=True)
            return [int(exact) if is_whole and exact == int(exact) else each for each, exact, is_whole in marked]
        return values

    def _objects(self, array: pa.StructArray, notes: ValueNotes | None) -> list[Any]:
        inside = dict(zip(notes.names, notes.inside, strict=True)) if notes else {}
        columns = {
            field.name: self.read(member, inside.get(field.name), shown_as_of(field))
            for field, member in zip(array.type, array.flatten(), strict=True)
            if field.name in inside or member.null_count < len(member)
        }
        unnoted = [name for name in columns if name not in inside]
        shapes = [[notes.names[number] for number in shape] for shape in notes.shapes] if notes else [[]]
        shape_of = iter(np.frombuffer(notes.shape_of, "<u4").tolist()) if notes and notes.shape_of else repeat(0)
        objects: list[Any] = [None] * len(array)
        for row in np.flatnonzero(array.is_valid().to_numpy(zero_copy_only=False)).tolist():
            objects[row] = members = {name: columns[name][row] for name in shapes[next(shape_of)]}
            members.update((name, columns[name][row]) for name in unnoted if columns[name][row] is not None)
        return objects

    def _lists_or_maps(self, array: pa.Array, notes: ValueNotes | None, shown_as: bytes | None) -> list[Any]:
        offsets = array.offsets.to_numpy()
        flat = array.values[offsets[0] : offsets[-1]]
        items: Iterator[Any]
        container: Callable[[Any], Any]
        if pa.types.is_map(array.type):
            pairs = zip(flat.field(0).to_pylist(), self.read(flat.field(1), notes, shown_as), strict=True)
            items, container = iter(pairs), dict
        else:
            items, container = iter(self.read(flat, notes, shown_as)), list
        containers = [container(islice(items, length)) for length in np.diff(offsets).tolist()]
        return [each if valid else None for each, valid in zip(containers, array.is_valid().to_pylist(), strict=True)]
