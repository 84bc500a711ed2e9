"""Converts parsed JSON values to an Arrow array of a given type, and finds those that do not fit it exactly."""

from collections.abc import Callable, Sequence
from itertools import chain
from types import NoneType
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from reservoird.common.arrays import Ints
from reservoird.outputs.typed_parquet import schema_scalars
from reservoird.outputs.typed_parquet.columns import is_json
from reservoird.outputs.typed_parquet.json_column import Containers, JsonColumn
from reservoird.outputs.typed_parquet.notes import ValueNotes, to_bits
from reservoird.outputs.typed_parquet.schema_columns import SHOWN_AS

_encode = msgspec.json.Encoder().encode
_PYTHON_TYPES = {pa.null().id: NoneType, pa.bool_().id: bool, pa.string().id: str, pa.int64().id: int}


class Converted(NamedTuple):
    """An array. It is of no use if there are misfits: convert the values again, with None in their place."""

    array: pa.Array
    misfits: Sequence[int]  # as indexes
    notes: ValueNotes | None = None


def fits_int64(number: int) -> bool:
    return -(2**63) <= number < 2**63


def fits_double(number: int) -> bool:
    return -(2**53) <= number <= 2**53


def is_plain(kind: pa.DataType, schema_encoding: str | None, shown_as: bytes | None) -> bool:
    """Whether JSON has this type's values as they are. The others are for `schema_scalars`."""
    if pa.types.is_float64(kind):
        return not schema_encoding
    return kind.id in _PYTHON_TYPES and not (shown_as and pa.types.is_string(kind))


def shown_as_of(field: pa.Field) -> bytes | None:
    return field.metadata.get(SHOWN_AS) if field.metadata else None


def convert(
    column: JsonColumn, kind: pa.DataType, schema_encoding: str | None, shown_as: bytes | None = None
) -> Converted:
    """The column's values come from `exact_json`. `schema_encoding` is None unless the type is from a schema."""
    if pa.types.is_struct(kind):
        return _struct(column, kind, schema_encoding)
    if pa.types.is_map(kind):
        return _map(column, kind, schema_encoding, shown_as)
    if pa.types.is_list(kind):
        return _list(column, kind, schema_encoding, shown_as)
    values, types = column.values, column.types
    if is_json(kind):
        return Converted(pa.array([None if each is None else _encode(each) for each in values], kind), ())
    if not is_plain(kind, schema_encoding, shown_as):
        array, misfits = schema_scalars.to_arrow(values, kind, schema_encoding or "", shown_as)
        has_fractions = pa.types.is_float64(kind) or (pa.types.is_decimal(kind) and kind.scale)
        return Converted(array, misfits, _whole_numbers(column) if has_fractions and int in types else None)
    if pa.types.is_float64(kind):
        if types <= {float}:
            return Converted(pa.array(values, kind), ())
        converted = _checked(
            values, kind, lambda each: type(each) is float or (type(each) is int and fits_double(each))
        )
        return converted._replace(notes=_whole_numbers(column))
    wanted: Any = _PYTHON_TYPES[kind.id]
    if not types <= {wanted}:
        return _checked(values, kind, lambda each: type(each) is wanted and (wanted is not int or fits_int64(each)))
    try:
        return Converted(pa.array(values, kind), ())
    except (OverflowError, pa.ArrowInvalid):
        return _checked(values, kind, fits_int64)


def _checked(values: list[Any], kind: pa.DataType, fits: Callable[[Any], bool]) -> Converted:
    misfits = [index for index, each in enumerate(values) if each is not None and not fits(each)]
    return Converted(pa.nulls(len(values), kind) if misfits else pa.array(values, kind), misfits)


def _whole_numbers(column: JsonColumn) -> ValueNotes:
    return ValueNotes(whole=to_bits(column.where(int).tolist()))


def _others(column: JsonColumn, containers: Containers, wanted: type) -> tuple[pa.Array | None, list[int]]:
    """Returns the mask of the values that are not the wanted container, and the indexes of those that are not null."""
    if containers.is_other is None:
        return None, []
    others = [] if column.types <= {wanted} else np.flatnonzero(containers.is_other).tolist()
    return pa.array(containers.is_other), [index for index in others if column.values[index] is not None]


def _struct(column: JsonColumn, kind: pa.StructType, schema_encoding: str | None) -> Converted:
    mask, misfits = _others(column, column.objects, dict)
    names = {name: number for number, name in enumerate(column.keys)}
    if unknown := names.keys() - kind.names:
        misfits += [index for index, each in enumerate(column.objects.padded) if not unknown.isdisjoint(each)]
    shapes = {shape: number for number, shape in enumerate(column.shapes)}
    notes = ValueNotes(list(names), [list(map(names.__getitem__, shape)) for shape in shapes], b"", [None] * len(names))
    if len(shapes) > 1:
        notes.shape_of = np.fromiter(map(shapes.__getitem__, column.shape_of), "<u4").tobytes()
    arrays = []
    for field in kind:
        if (name := field.name) not in names:
            arrays.append(pa.nulls(len(column.values), field.type))
            continue
        member = convert(column.member(name), field.type, schema_encoding, shown_as_of(field))
        arrays.append(member.array)
        misfits += member.misfits
        notes.inside[names[name]] = member.notes
    return Converted(pa.StructArray.from_arrays(arrays, fields=list(kind), mask=mask), misfits, notes)


def _list(column: JsonColumn, kind: pa.ListType, schema_encoding: str | None, shown_as: bytes | None) -> Converted:
    mask, misfits = _others(column, column.lists, list)
    items, offsets = convert(column.items, kind.value_type, schema_encoding, shown_as), _offsets(column.lengths)
    array = pa.ListArray.from_arrays(offsets, items.array, kind, mask=mask)
    return Converted(array, misfits + _containing(items.misfits, offsets), items.notes)


def _map(column: JsonColumn, kind: pa.MapType, schema_encoding: str | None, shown_as: bytes | None) -> Converted:
    (mask, misfits), objects = _others(column, column.objects, dict), column.objects.padded
    keys, offsets = pa.array(list(chain.from_iterable(objects)), pa.string()), _offsets(list(map(len, objects)))
    members = JsonColumn(list(chain.from_iterable(map(dict.values, objects))))
    items = convert(members, kind.item_type, schema_encoding, shown_as)
    array = pa.MapArray.from_arrays(offsets, keys, items.array, kind, mask=mask)
    return Converted(array, misfits + _containing(items.misfits, offsets), items.notes)


def _offsets(lengths: Ints | list[int]) -> pa.Array:
    offsets = np.zeros(len(lengths) + 1, np.int32)
    offsets[1:] = np.cumsum(lengths)
    return pa.array(offsets)


def _containing(items: Sequence[int], offsets: pa.Array) -> list[int]:
    """Returns the index of each item's list or map."""
    return list((np.searchsorted(offsets.to_numpy(), items, "right") - 1).tolist()) if items else []
