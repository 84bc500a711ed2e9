"""The type of the column `value` for records that have an Avro or a Protobuf schema."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import pyarrow as pa

from reservoird.decoding.codec import Codec
from reservoird.records.record import Record


@dataclass(frozen=True, eq=False)  # hashed for each record, and hashing an Arrow type is slow
class ValueType:
    """The struct for one schema. The encoder fills it from what `Codec.show` gives, as JSON Lines are written."""

    arrow: pa.StructType
    encoding: str  # "avro" or "protobuf"


def value_type(codec: Codec, record: Record) -> ValueType | None:
    """Returns None unless the value's schema describes a record or message with fields. May wait for the registry."""
    schema = codec.value_schema(record)
    return None if schema is None else _of_schema(schema)


@lru_cache(4096)
def _of_schema(schema: Hashable) -> ValueType | None:
    # These imports need the `registry` extra, which is there if a record has a schema.
    from reservoird.formats.avro.reader import AvroTypes
    from reservoird.outputs.typed_parquet.avro_types import avro_column
    from reservoird.outputs.typed_parquet.protobuf_types import protobuf_column

    if isinstance(schema, AvroTypes):
        column, encoding = avro_column(schema), "avro"
    else:
        column, encoding = protobuf_column(schema), "protobuf"
    return ValueType(column.arrow, encoding) if pa.types.is_struct(column.arrow) else None
