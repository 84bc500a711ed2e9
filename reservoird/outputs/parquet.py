"""A snapshot as Parquet. Payloads are JSON columns, so every snapshot has one schema, whatever their shapes."""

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
_GROUP_BYTES = 32_000_000


def encode(snapshot: Snapshot) -> bytes:
    spec, sink = snapshot.spec, pa.BufferOutputStream()
    schema = _SCHEMA.append(pa.field("group", pa.json_())) if spec.settings.per else _SCHEMA
    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        rows, size = [], 0
        for entry in snapshot.entries:
            rows.append(_row(spec.topic, spec.codec, entry))
            size += entry.record.size + 100
            if size > _GROUP_BYTES or entry is snapshot.entries[-1]:
                writer.write_table(pa.Table.from_pylist(rows, schema))
                rows, size = [], 0
    return bytes(sink.getvalue())


def _text(shown: Shown) -> str | None:
    return shown.json.decode() if shown.encoding else None


def _row(topic: str, codec: Codec, entry: SampledRecord) -> dict[str, Any]:
    key, value = codec.show("key", entry.record), codec.show("value", entry.record)
    return {
        "topic": topic,
        "partition": entry.partition,
        "offset": entry.offset,
        "timestamp": entry.record.timestamp,
        "weight": entry.weight,
        "key": _text(key),
        "key_encoding": key.encoding,
        "value": _text(value),
        "value_encoding": value.encoding,
        "headers": jsonl.headers(entry.record),
        "group": entry.group.decode(),
    }
