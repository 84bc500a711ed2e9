"""Reads typed Parquet back as record lines."""

from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoird.outputs.typed_parquet import notes, plain_text
from reservoird.outputs.typed_parquet.columns import AS_TEXT, TIME, file_schema
from reservoird.outputs.typed_parquet.value_lines import ValueReader

_NOT_IN_LINES = ("snapshot", "window_start", "window_end")
_COLUMNS = [name for name in file_schema(pa.null()).names if name not in _NOT_IN_LINES]
_SCHEMA_ENCODINGS = ({"avro"}, {"protobuf"})


def is_typed(data: bytes) -> bool:
    try:
        return "value_raw" in pq.ParquetFile(pa.BufferReader(data)).schema_arrow.names
    except (pa.ArrowException, OSError, ValueError):  # whoever decodes it will say what is wrong
        return False


def decode(data: bytes, parse_json: Callable[[bytes], Any]) -> list[dict[str, Any]]:
    """Returns a file's rows as parsed record lines. Raises ValueError if it is damaged, or has other columns."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if lacking := [name for name in _COLUMNS if name not in file.schema_arrow.names]:
            raise ValueError(f"it lacks the columns {', '.join(lacking)}")
        return list(_lines(file.read().select(_COLUMNS), file.metadata.metadata or {}, parse_json))
    except (pa.ArrowException, OSError, AttributeError, LookupError, TypeError, RuntimeError) as error:
        raise ValueError(f"it is not a snapshot's typed Parquet: {error}") from None


def _lines(table: pa.Table, metadata: notes.Metadata, parse_json: Callable[[bytes], Any]) -> Iterator[dict[str, Any]]:
    found = notes.from_metadata(metadata, table["partition"].to_pylist(), table["offset"].to_pylist())
    if found:
        reader, start = ValueReader(found[0], parse_json), 0
        for batch in found[1]:
            yield from _batch_lines(table.slice(start, batch.rows), batch, reader, parse_json)
            start += batch.rows
    else:
        encodings = set(table["value_encoding"].filter(table["value"].is_valid()).to_pylist())
        reader = ValueReader(encodings.pop() if encodings in _SCHEMA_ENCODINGS else None, parse_json)
        yield from _batch_lines(table, None, reader, parse_json)


def _batch_lines(
    table: pa.Table, noted: notes.BatchNotes | None, reader: ValueReader, parse_json: Callable[[bytes], Any]
) -> Iterator[dict[str, Any]]:
    columns = {name: table[name].to_pylist() for name in _COLUMNS if name not in ("timestamp", "value")}
    columns["timestamp"] = table["timestamp"].cast(TIME, safe=False).cast(pa.int64()).to_pylist()
    columns["value"] = reader.read(table["value"].combine_chunks(), noted.value if noted else None)
    has_groups = noted.json_groups is not None if noted else table["group"].null_count < len(table)
    json_keys = notes.from_bits(noted.json_keys, len(table)) if noted else None
    json_groups = notes.from_bits(noted.json_groups or b"", len(table)) if noted else None
    for row, cells in enumerate(zip(*(columns[name] for name in _COLUMNS), strict=True)):
        line = dict(zip(_COLUMNS, cells, strict=True))
        if (raw := line.pop("value_raw")) is not None:
            line["value"] = raw if line["value_encoding"] in AS_TEXT else parse_json(raw.encode())
        if line["key_encoding"] not in AS_TEXT:
            line["key"] = plain_text.restore(line["key"], bool(json_keys[row]) if json_keys else None, parse_json)
        group = line.pop("group")
        if has_groups:
            line["group"] = plain_text.restore(group, bool(json_groups[row]) if json_groups else None, parse_json)
        if noted and row in noted.timestamps:
            line["timestamp"] = noted.timestamps[row]
        yield line
