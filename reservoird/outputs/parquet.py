"""A snapshot as Parquet. Payloads are JSON columns, so every snapshot has one schema, whatever their shapes."""

import base64
import io
import zlib
from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from reservoird.decoding.codec import Codec
from reservoird.engine.snapshot import SampledRecord, Snapshot
from reservoird.formats.display import Shown
from reservoird.outputs import jsonl
from reservoird.records.record import Record

_HEADER = pa.struct([("name", pa.string()), ("value", pa.string()), ("encoding", pa.string())])
_SCHEMA = pa.schema(
    [
        ("topic", pa.string()),
        ("partition", pa.int32()),
        ("offset", pa.int64()),
        ("timestamp", pa.int64()),
        ("weight", pa.float64()),
        ("key", pa.json_()),
        ("key_encoding", pa.string()),
        ("value", pa.json_()),
        ("value_encoding", pa.string()),
        ("headers", pa.list_(_HEADER)),
    ]
)
_GROUP_BYTES = 8_000_000  # writing a row group takes about ten times its size in memory
_SIZES = "reservoird.sizes"  # in the file's metadata, since a new column would not fit the tables of earlier snapshots


def encode(snapshot: Snapshot) -> Iterator[bytes]:
    """Yields the file in parts, one row group at a time."""
    spec, sink = snapshot.spec, io.BytesIO()
    schema = _SCHEMA.append(pa.field("group", pa.json_())) if spec.settings.per else _SCHEMA
    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        rows, size, sizes = [], 0, array("I")
        for number, entry in enumerate(snapshot.entries, 1):
            record = entry.record
            rows.append(row := _row(spec.topic, spec.codec, entry, record))
            sizes.append(jsonl.shown_size(spec, record) or 0)
            size += max(entry.size, len(row["key"] or "") + len(row["value"] or "")) + 100
            if size > _GROUP_BYTES or number == len(snapshot.entries):
                writer.write_table(pa.Table.from_pylist(rows, schema))
                rows, size = [], 0
                yield take_written(sink)
        if not spec.codec.redactor:
            packed = base64.b64encode(zlib.compress(np.asarray(sizes, "<u4").tobytes())).decode()
            places = _places_checksum([entry.offset for entry in snapshot.entries])
            writer.add_key_value_metadata({_SIZES: f"{places} {packed}"})
    yield take_written(sink)


def decode(data: bytes, parse_json: Callable[[bytes], Any]) -> list[dict[str, Any]]:
    """Returns a file's rows as parsed record lines. Raises ValueError if it is damaged, or has other columns."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if lacking := [name for name in _SCHEMA.names if name not in file.schema_arrow.names]:
            raise ValueError(f"it lacks the columns {', '.join(lacking)}")
        lines: list[dict[str, Any]] = [row for batch in file.iter_batches(1000) for row in batch.to_pylist()]
        for line, size in zip(lines, _sizes(file, lines), strict=True):
            line["size"] = size
            for name in line.keys() & {"key", "value", "group"}:
                line[name] = None if line[name] is None else parse_json(line[name].encode())
    except (pa.ArrowException, OSError, AttributeError, RecursionError) as error:
        raise ValueError(f"it is not a snapshot's Parquet: {error}") from None
    return lines


def _places_checksum(offsets: list[int]) -> int:
    return zlib.crc32(np.array(offsets, "<i8").tobytes())


def _sizes(file: pq.ParquetFile, lines: list[dict[str, Any]]) -> list[Any]:
    """None for each, unless the file has the sizes of these very rows. A tool may have sorted or filtered them."""
    places, _, packed = (file.metadata.metadata or {}).get(_SIZES.encode(), b"").partition(b" ")
    with suppress(ValueError, TypeError, zlib.error):
        if int(places) == _places_checksum([line["offset"] for line in lines]):
            return list(np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<u4").tolist())
    return [None] * len(lines)


def take_written(sink: io.BytesIO) -> bytes:
    """Empties the sink. The writer counts its position itself."""
    written = sink.getvalue()
    sink.seek(0)
    sink.truncate()
    return written


def _text(shown: Shown) -> str | None:
    return shown.json.decode() if shown.encoding else None


def _row(topic: str, codec: Codec, entry: SampledRecord, record: Record) -> dict[str, Any]:
    key, value = codec.show("key", record), codec.show("value", record)
    return {
        "topic": topic,
        "partition": entry.partition,
        "offset": entry.offset,
        "timestamp": record.timestamp,
        "weight": entry.weight,
        "key": _text(key),
        "key_encoding": key.encoding,
        "value": _text(value),
        "value_encoding": value.encoding,
        "headers": jsonl.headers(record),
        "group": entry.group.decode(),
    }
