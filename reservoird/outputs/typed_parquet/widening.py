"""Gives an array that is already converted the fields that later records have added."""

import pyarrow as pa


def widen(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """Raises ValueError unless the type only adds fields, or gives a type to fields that were always null."""
    if array.type == kind:
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if pa.types.is_list(array.type) and pa.types.is_list(kind):
        return pa.ListArray.from_arrays(array.offsets, widen(array.values, kind.value_type), kind, mask=array.is_null())
    if pa.types.is_struct(array.type) and pa.types.is_struct(kind):
        members = dict(zip(array.type.names, array.flatten(), strict=True))
        if members.keys() <= set(kind.names):
            arrays = [widen(members.get(field.name, pa.nulls(len(array))), field.type) for field in kind]
            return pa.StructArray.from_arrays(arrays, fields=list(kind), mask=array.is_null())
    raise ValueError("its values must be converted again")
