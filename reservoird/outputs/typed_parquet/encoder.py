"""Writes a snapshot as typed Parquet."""

import io
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reservoird.engine.snapshot import SampledRecord, Snapshot
from reservoird.formats.display import Shown
from reservoird.outputs import jsonl
from reservoird.outputs.typed_parquet import notes, plain_text, record_types, schema_merge, value_arrays
from reservoird.outputs.typed_parquet.columns import AS_TEXT, FIRST_MS, LAST_MS, TIME, file_schema
from reservoird.outputs.typed_parquet.exact_json import ExactParser
from reservoird.outputs.typed_parquet.schema_types import ValueType, value_type

_BATCH_ROWS, _BATCH_BYTES = 2000, 500_000  # parsed JSON takes ten to thirty times its size in memory
_GROUP_BYTES = 8_000_000  # writing a row group takes several times its size


class TypedEncoder:
    """Yields a snapshot's file in parts, one row group at a time. Afterwards, `raw_rows` counts the raw values.

    It goes through the records twice, in batches: first to choose the type of `value`, and then to convert them.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._codec = snapshot.spec.codec
        self._parser = ExactParser()
        self._batches = list(_in_batches(snapshot.entries))
        self._schema_encoding: str | None = None
        self.raw_rows = 0

    def __iter__(self) -> Iterator[bytes]:
        self.raw_rows = 0
        schema, sink = file_schema(self._choose_type()), io.BytesIO()
        file_notes = notes.FileNotes(self._schema_encoding, [])
        with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
            group, size = [], 0
            for rows in self._batches:
                batch, batch_notes = self._convert(self._snapshot.entries[rows], schema)
                group.append(batch)
                file_notes.batches.append(notes.pack(batch_notes))
                size += batch.get_total_buffer_size()
                if size > _GROUP_BYTES or rows is self._batches[-1]:
                    writer.write_table(pa.Table.from_batches(group, schema))
                    group, size = [], 0
                    yield _take(sink)
            writer.add_key_value_metadata(notes.to_metadata(file_notes))
        yield _take(sink)

    def _choose_type(self) -> pa.DataType:
        """Takes it from the schemas, unless more of the objects have none."""
        entries, versions = self._snapshot.entries, Counter[ValueType | None]()
        schemaless = []
        for rows in self._batches:
            types = [value_type(self._codec, entry.record) for entry in entries[rows]]
            versions.update(types)
            schemaless.append([entry for entry, kind in zip(entries[rows], types, strict=True) if kind is None])
        inferred, objects = record_types.infer(lambda: map(self._objects, schemaless))
        commonest = [(version, count) for version, count in versions.most_common() if version]
        if not commonest or sum(count for _, count in commonest) < objects:
            return inferred
        self._schema_encoding = commonest[0][0].encoding
        return schema_merge.merge([each.arrow for each, _ in commonest if each.encoding == self._schema_encoding])

    def _objects(self, entries: Sequence[SampledRecord]) -> list[dict[str, Any]]:
        shown = [self._codec.show("value", entry.record).json for entry in entries]
        return [each for each in self._parser.parse([text for text in shown if text[:1] == b"{"]) if each is not None]

    def _convert(self, entries: Sequence[SampledRecord], schema: pa.Schema) -> tuple[pa.RecordBatch, notes.BatchNotes]:
        snapshot, spec, window = self._snapshot, self._snapshot.spec, self._snapshot.window
        records = [entry.record for entry in entries]
        keys = [self._codec.show("key", record) for record in records]
        values = [self._codec.show("value", record) for record in records]
        key_texts, json_keys = plain_text.unquote([key.json for key in keys])
        group_texts, json_groups = plain_text.unquote([entry.group or b"null" for entry in entries])
        typed, raw = self._convert_values(values, schema.field("value").type)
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
            "value": typed.array,
            "value_raw": raw,
            "value_encoding": [value.encoding for value in values],
            "headers": [jsonl.headers(record) if record.headers else () for record in records],
            "group": group_texts,
        }
        return pa.RecordBatch.from_pydict(columns, schema), notes.BatchNotes(
            rows=len(entries),
            checksum=notes.checksum(columns["partition"], columns["offset"]),
            value=typed.notes,
            json_keys=notes.to_bits(json_keys),
            json_groups=notes.to_bits(json_groups) if spec.settings.per else None,
            timestamps=absurd,
        )

    def _convert_values(self, values: list[Shown], kind: pa.DataType) -> tuple[value_arrays.Converted, list[Any]]:
        """Returns the columns `value` and `value_raw`. A tombstone is null in both, and any other value in one."""
        only = self._schema_encoding
        documents = [text if text[:1] == b"{" and only in (None, encoding) else b"null" for text, encoding in values]
        objects = self._parser.parse(documents)
        typed = value_arrays.convert(objects, kind, only)
        if typed.misfits:
            for row in typed.misfits:
                objects[row] = None
            typed = value_arrays.convert(objects, kind, only)
        raw: list[str | None] = [None] * len(values)
        for row in [row for row, parsed in enumerate(objects) if parsed is None and values[row].encoding]:
            text, encoding = values[row]
            raw[row] = plain_text.unquote([text])[0][0] if encoding in AS_TEXT else text.decode()
            self.raw_rows += 1
        return typed, raw


def _in_batches(entries: Sequence[SampledRecord]) -> Iterator[slice]:
    start = size = 0
    for end, entry in enumerate(entries, 1):
        size += entry.size
        if size >= _BATCH_BYTES or end - start >= _BATCH_ROWS or end == len(entries):
            yield slice(start, end)
            start, size = end, 0


def _in_range(ms: int | None) -> int | None:
    return ms if ms is not None and FIRST_MS <= ms <= LAST_MS else None


def _take(sink: io.BytesIO) -> bytes:
    """Empties the sink. The writer counts its position itself."""
    written = sink.getvalue()
    sink.seek(0)
    sink.truncate()
    return written
