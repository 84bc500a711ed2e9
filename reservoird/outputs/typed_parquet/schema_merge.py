"""Merges the types of the schema versions that one snapshot holds."""

from collections.abc import Sequence

import pyarrow as pa

from reservoird.outputs.typed_parquet.columns import struct_type
from reservoird.outputs.typed_parquet.schema_columns import MOST_DIGITS


def merge(versions: Sequence[pa.DataType]) -> pa.DataType:
    """Returns a type with the fields of all. Where they conflict, the first wins, so give the commonest first."""
    first, *_ = versions = [each for each in versions if not pa.types.is_null(each)] or [pa.null()]
    alike = [each for each in versions if each.id == first.id]
    if pa.types.is_struct(first):
        fields: dict[str, list[pa.Field]] = {}
        for field in (field for each in alike for field in each):
            fields.setdefault(field.name, []).append(field)
        return struct_type(map(_merge_fields, fields.values()))
    if pa.types.is_map(first):
        return pa.map_(pa.string(), merge([each.item_type for each in alike]))
    if pa.types.is_list(first):
        return pa.list_(merge([each.value_type for each in alike]))
    if pa.types.is_decimal(first):
        scale, whole = max(each.scale for each in alike), max(each.precision - each.scale for each in alike)
        return pa.decimal128(whole + scale, scale) if whole + scale <= MOST_DIGITS else first
    if pa.types.is_binary(first) and pa.string() in versions:  # text such as "abcd" would pass for base64
        return pa.string()
    return pa.float64() if first == pa.int64() and pa.float64() in versions else first


def _merge_fields(fields: list[pa.Field]) -> pa.Field:
    first = next((field for field in fields if not pa.types.is_null(field.type)), fields[0])
    return first.with_type(merge([field.type for field in fields]))
