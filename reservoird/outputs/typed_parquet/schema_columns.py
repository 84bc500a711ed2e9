"""The columns that the types of Avro and Protobuf become, and the limits on their number."""

from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa

# In the metadata of a struct's field: its text, or that of its items, stands for something else in JSON Lines.
SHOWN_AS = b"reservoird.shown_as"
MOST_DIGITS = 38  # of a decimal; DuckDB reads a longer one as a double
_MOST_COLUMNS = 2000
_DEEPEST = 16


class SchemaColumn(NamedTuple):
    """An Arrow type, with the SHOWN_AS for the field that will hold it."""

    arrow: pa.DataType
    shown_as: bytes | None = None


NULL = SchemaColumn(pa.null())
BOOLEAN = SchemaColumn(pa.bool_())
INTEGER = SchemaColumn(pa.int64())
DOUBLE = SchemaColumn(pa.float64())  # a 32-bit float too, with the digits that it is shown with: 0.1, not 0.10000000149
TEXT = SchemaColumn(pa.string())
BINARY = SchemaColumn(pa.binary())
JSON = SchemaColumn(pa.json_())
DECIMAL_TEXT = SchemaColumn(pa.string(), b"number")
ENUM_OR_NUMBER = SchemaColumn(pa.string(), b"enum")  # Protobuf shows the number if the schema has no name for it
UUID_BYTES = SchemaColumn(pa.string(), b"uuid_bytes")


def list_of(item: SchemaColumn) -> SchemaColumn:
    return item._replace(arrow=pa.list_(item.arrow))


def map_of(item: SchemaColumn) -> SchemaColumn:
    return item._replace(arrow=pa.map_(pa.string(), item.arrow))


def struct_of(columns: Mapping[str, SchemaColumn]) -> SchemaColumn:
    fields = [
        pa.field(name, column.arrow, metadata={SHOWN_AS: column.shown_as} if column.shown_as else None)
        for name, column in columns.items()
    ]
    return SchemaColumn(pa.struct(fields))


class SizeLimit:
    """Counts the columns of one schema. A short schema that reuses its types can unfold into millions."""

    def __init__(self) -> None:
        self._columns = 0

    def allows(self, fields: int, depth: int) -> bool:
        """Whether a record, list or map gets columns of its own. If not, it is stored as JSON."""
        if depth and (depth > _DEEPEST or self._columns + fields > _MOST_COLUMNS):
            return False
        self._columns += fields
        return True
