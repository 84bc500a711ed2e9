"""Converts parsed JSON values to an Arrow array of a given type, and finds those that do not fit it exactly."""

from collections.abc import Callable, Sequence
from itertools import chain, repeat
from operator import is_
from types import NoneType
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from reservoird.outputs.typed_parquet import schema_scalars
from reservoird.outputs.typed_parquet.columns import is_json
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
    values: list[Any], kind: pa.DataType, schema_encoding: str | None, shown_as: bytes | None = None
) -> Converted:
    """Works a column at a time, so that Python does little for each value. `values` come from an ExactParser."""
    if pa.types.is_struct(kind):
        return _struct(values, kind, schema_encoding)
    if pa.types.is_list(kind) or pa.types.is_map(kind):
        return _list_or_map(values, kind, schema_encoding, shown_as)
    if is_json(kind):
        return Converted(pa.array([None if each is None else _encode(each) for each in values], kind), ())
    types = set(map(type, values)) - {NoneType}
    if not is_plain(kind, schema_encoding, shown_as):
        array, misfits = schema_scalars.to_arrow(values, kind, schema_encoding or "", shown_as)
        has_fractions = pa.types.is_float64(kind) or (pa.types.is_decimal(kind) and kind.scale)
        return Converted(array, misfits, _whole_numbers(values) if has_fractions and int in types else None)
    if pa.types.is_float64(kind):
        if types <= {float}:
            return Converted(pa.array(values, kind), ())
        converted = _checked(
            values, kind, lambda each: type(each) is float or (type(each) is int and fits_double(each))
        )
        return converted._replace(notes=_whole_numbers(values))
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


def _whole_numbers(values: list[Any]) -> ValueNotes:
    return ValueNotes(whole=to_bits(list(map(is_, map(type, values), repeat(int)))))


def _containers(values: list[Any], wanted: type) -> tuple[list[Any], pa.Array | None, list[int]]:
    """Returns the values with an empty container in place of any other, the mask of those places, and the misfits."""
    if (types := set(map(type, values))) <= {wanted}:
        return values, None, []
    empty = wanted()
    containers = [each if type(each) is wanted else empty for each in values]
    is_other = np.frombuffer(bytes(map(is_, containers, repeat(empty))), bool)
    others = [] if types <= {wanted, NoneType} else np.flatnonzero(is_other).tolist()
    return containers, pa.array(is_other), [index for index in others if values[index] is not None]


def _struct(values: list[Any], kind: pa.StructType, schema_encoding: str | None) -> Converted:
    objects, mask, misfits = _containers(values, dict)
    shape_of = list(map(tuple, objects if mask is None else (each for each in values if type(each) is dict)))
    shapes = {shape: number for number, shape in enumerate(dict.fromkeys(shape_of))}
    names = {name: number for number, name in enumerate(dict.fromkeys(chain.from_iterable(shapes)))}
    if unknown := {name for name in names if kind.get_field_index(name) < 0}:
        misfits += [index for index, each in enumerate(objects) if not unknown.isdisjoint(each)]
    notes = ValueNotes(list(names), [list(map(names.__getitem__, shape)) for shape in shapes], b"", [None] * len(names))
    if len(shapes) > 1:
        notes.shape_of = np.array(list(map(shapes.__getitem__, shape_of)), "<u4").tobytes()
    arrays = []
    for field in kind:
        if (name := field.name) not in names:
            arrays.append(pa.nulls(len(values), field.type))
            continue
        member = convert(list(map(dict.get, objects, repeat(name))), field.type, schema_encoding, shown_as_of(field))
        arrays.append(member.array)
        misfits += member.misfits
        notes.inside[names[name]] = member.notes
    return Converted(pa.StructArray.from_arrays(arrays, fields=list(kind), mask=mask), misfits, notes)


def _list_or_map(
    values: list[Any], kind: pa.DataType, schema_encoding: str | None, shown_as: bytes | None
) -> Converted:
    is_map = pa.types.is_map(kind)
    containers, mask, misfits = _containers(values, dict if is_map else list)
    offsets = np.cumsum([0, *map(len, containers)], dtype=np.int32)
    flat = list(chain.from_iterable(map(dict.values, containers) if is_map else containers))
    items = convert(flat, kind.item_type if is_map else kind.value_type, schema_encoding, shown_as)
    if items.misfits:
        misfits += (np.searchsorted(offsets, items.misfits, "right") - 1).tolist()
    if is_map:
        keys = pa.array(list(chain.from_iterable(containers)), pa.string())
        array = pa.MapArray.from_arrays(pa.array(offsets), keys, items.array, kind, mask=mask)
    else:
        array = pa.ListArray.from_arrays(pa.array(offsets), items.array, kind, mask=mask)
    return Converted(array, misfits, items.notes)
