"""Writes a snapshot as typed Parquet."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoird.engine.snapshot import SampledRecord, Snapshot
from reservoird.outputs import jsonl
from reservoird.outputs.parquet import take_written
from reservoird.outputs.typed_parquet import notes, plain_text
from reservoird.outputs.typed_parquet.columns import FIRST_MS, LAST_MS, TIME, file_schema
from reservoird.outputs.typed_parquet.value_batches import ValueBatch, ValueBatches

_BATCH_ROWS, _BATCH_BYTES = 2000, 500_000  # parsed JSON takes ten to thirty times its size in memory
_GROUP_BYTES = 8_000_000  # writing a row group takes several times its size


class TypedEncoder:
    """Yields a snapshot's file in parts, one row group at a time. Afterwards, `raw_rows` counts the raw values."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.raw_rows = 0

    def __iter__(self) -> Iterator[bytes]:
        self.raw_rows = 0
        batches = list(_in_batches(self._snapshot.entries))
        all_values = ValueBatches(self._snapshot.spec.codec, batches)
        schema, sink = file_schema(all_values.type), io.BytesIO()
        file_notes = notes.FileNotes(all_values.schema_encoding, [])
        with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
            group, size = [], 0
            for entries, values in zip(batches, all_values, strict=True):
                batch, batch_notes = self._convert(entries, values, schema)
                group.append(batch)
                file_notes.batches.append(notes.pack(batch_notes))
                self.raw_rows += len(values.raw) - values.raw.null_count
                size += batch.get_total_buffer_size()
                if size > _GROUP_BYTES or entries is batches[-1]:
                    writer.write_table(pa.Table.from_batches(group, schema))
                    group, size = [], 0
                    yield take_written(sink)
            writer.add_key_value_metadata(notes.to_metadata(file_notes))
        yield take_written(sink)

    def _convert(
        self, entries: Sequence[SampledRecord], values: ValueBatch, schema: pa.Schema
    ) -> tuple[pa.RecordBatch, notes.BatchNotes]:
        snapshot, spec, window = self._snapshot, self._snapshot.spec, self._snapshot.window
        records = [entry.record for entry in entries]
        keys = [spec.codec.show("key", record) for record in records]
        key_texts, json_keys = plain_text.unquote([key.json for key in keys])
        group_texts, json_groups = plain_text.unquote([entry.group or b"null" for entry in entries])
        times = [record.timestamp for record in records]
        absurd = {row: ms for row, ms in enumerate(times) if ms is not None and not FIRST_MS <= ms <= LAST_MS}
        columns: dict[str, Any] = {
            "snapshot": pa.repeat(snapshot.id, len(entries)),
            "window_start": pa.repeat(pa.scalar(window and _in_range(window.start), TIME), len(entries)),
            "window_end": pa.repeat(pa.scalar(window and _in_range(window.end), TIME), len(entries)),
            "topic": pa.repeat(spec.topic, len(entries)),
            "partition": [entry.partition for entry in entries],
            "offset": [entry.offset for entry in entries],
            "timestamp": list(map(_in_range, times)) if absurd else times,
            "weight": [entry.weight for entry in entries],
            "size": [jsonl.shown_size(spec, record) for record in records],
            "key": key_texts,
            "key_encoding": [key.encoding for key in keys],
            "value": values.value,
            "value_raw": values.raw,
            "value_encoding": values.encoding,
            "headers": [jsonl.headers(record) if record.headers else () for record in records],
            "group": group_texts,
        }
        return pa.RecordBatch.from_pydict(columns, schema), notes.BatchNotes(
            rows=len(entries),
            checksum=notes.checksum(columns["partition"], columns["offset"]),
            value=values.notes,
            json_keys=notes.to_bits(json_keys),
            json_groups=notes.to_bits(json_groups) if spec.settings.per else None,
            timestamps=absurd,
        )


def _in_batches(entries: Sequence[SampledRecord]) -> Iterator[Sequence[SampledRecord]]:
    start = size = 0
    for end, entry in enumerate(entries, 1):
        record = entry.record  # most have no headers, and adding those up would take most of the time
        size += record.size if record.headers else len(record.key or b"") + len(record.value or b"")
        if size >= _BATCH_BYTES or end - start >= _BATCH_ROWS or end == len(entries):
            yield entries[start:end]
            start, size = end, 0


def _in_range(ms: int | None) -> int | None:
    return ms if ms is not None and FIRST_MS <= ms <= LAST_MS else None
