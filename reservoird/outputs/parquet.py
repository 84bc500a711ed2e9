"""A snapshot as Parquet. Payloads are JSON columns, so every snapshot has one schema, whatever their shapes."""

import io
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoird.decoding.codec import Codec
from reservoird.engine.snapshot import SampledRecord, Snapshot
from reservoird.formats.display import Shown
from reservoird.outputs import jsonl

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


def encode(snapshot: Snapshot) -> Iterator[bytes]:
    """Yields the file in parts, one row group at a time."""
    spec, sink = snapshot.spec, io.BytesIO()
    schema = _SCHEMA.append(pa.field("group", pa.json_())) if spec.settings.per else _SCHEMA
    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        rows, size = [], 0
        for number, entry in enumerate(snapshot.entries, 1):
            rows.append(row := _row(spec.topic, spec.codec, entry))
            size += max(entry.size, len(row["key"] or "") + len(row["value"] or "")) + 100
            if size > _GROUP_BYTES or number == len(snapshot.entries):
                writer.write_table(pa.Table.from_pylist(rows, schema))
                rows, size = [], 0
                yield _take(sink)
    yield _take(sink)


def _take(sink: io.BytesIO) -> bytes:
    """Empties the sink. The writer counts its position itself."""
    written = sink.getvalue()
    sink.seek(0)
    sink.truncate()
    return written


def _text(shown: Shown) -> str | None:
    return shown.json.decode() if shown.encoding else None


def _row(topic: str, codec: Codec, entry: SampledRecord) -> dict[str, Any]:
    record = entry.record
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
