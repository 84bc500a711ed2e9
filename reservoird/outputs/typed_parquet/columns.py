"""The columns of a typed Parquet file, and the types that its encoder and decoder agree on."""

from collections.abc import Iterable

import pyarrow as pa

TIME = pa.timestamp("ms", "UTC")
FIRST_MS, LAST_MS = -62_135_596_800_000, 253_402_300_799_999  # the years 1 and 9999; beyond them, readers fail
AS_TEXT = ("text", "base64")  # the encodings whose payloads are shown as one string
PLACEHOLDER = pa.field("_empty", pa.null())
_HEADER = pa.struct([("name", pa.string()), ("value", pa.string()), ("encoding", pa.string())])


def file_schema(value: pa.DataType) -> pa.Schema:
    return pa.schema(
        [
            ("snapshot", pa.string()),
            ("window_start", TIME),
            ("window_end", TIME),
            ("topic", pa.string()),
            ("partition", pa.int32()),
            ("offset", pa.int64()),
            ("timestamp", TIME),
            ("weight", pa.float64()),
            ("size", pa.int64()),
            ("key", pa.string()),
            ("key_encoding", pa.string()),
            ("value", value),
            ("value_raw", pa.string()),
            ("value_encoding", pa.string()),
            ("headers", pa.list_(_HEADER)),
            ("group", pa.string()),
        ]
    )


def struct_type(fields: Iterable[pa.Field]) -> pa.StructType:
    """Parquet has no struct without fields, so an object that is always empty gets one that is always null."""
    return pa.struct(list(fields) or [PLACEHOLDER])


def is_json(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.JsonType)
