"""Chooses the type of a snapshot's column `value`, and converts each batch of its records to that type."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa

from reservoird.decoding.codec import Codec
from reservoird.engine.snapshot import SampledRecord
from reservoird.formats.display import Shown
from reservoird.outputs.typed_parquet import exact_json, plain_text, schema_merge, value_arrays
from reservoird.outputs.typed_parquet.columns import AS_TEXT, is_json
from reservoird.outputs.typed_parquet.common_keys import type_without_odd_keys
from reservoird.outputs.typed_parquet.field_tally import FieldTally
from reservoird.outputs.typed_parquet.json_column import JsonColumn
from reservoird.outputs.typed_parquet.notes import ValueNotes
from reservoird.outputs.typed_parquet.schema_types import ValueType, value_type
from reservoird.outputs.typed_parquet.widening import widen

_MOST_KEPT_BYTES = 48_000_000


class ValueBatch(NamedTuple):
    """The three columns about a batch's values. A tombstone is null in all, and any other value in one."""

    value: pa.Array
    raw: pa.Array
    encoding: pa.Array
    notes: ValueNotes | None
    has_misfits: bool  # objects that may fit another type


class ValueBatches:
    """The constructor goes through all the records to find `type`. Iterating then gives each batch's columns.

    Parsing is most of the work. So the constructor also converts its first batches, to the type that it has found so
    far. Usually they need no more than the fields that came later.
    """

    def __init__(self, codec: Codec, batches: Sequence[Sequence[SampledRecord]]) -> None:
        self._codec, self._batches = codec, batches
        self._kept: dict[int, ValueBatch] = {}
        self.schema_encoding: str | None = None  # "avro" or "protobuf", if the type is from schemas
        self.type = self._choose_type()

    def __iter__(self) -> Iterator[ValueBatch]:
        for number, entries in enumerate(self._batches):
            if not (batch := self._reuse(number)):
                shown = self._show(entries)
                batch = self._convert(shown, self._parse(shown), self.type)
            yield batch

    def _choose_type(self) -> pa.DataType:
        """Takes it from the schemas, unless more of the objects have none."""
        tally, versions, kept_bytes = FieldTally(), Counter[ValueType](), 0
        for number, entries in enumerate(self._batches):
            schemaless, types = self._split(entries)
            versions.update(types)
            shown = self._show(schemaless)
            tally.add(column := self._parse(shown))
            if not versions and kept_bytes < _MOST_KEPT_BYTES:
                self._kept[number] = batch = self._convert(shown, column, tally.arrow_type())
                kept_bytes += batch.value.get_total_buffer_size() + batch.raw.get_total_buffer_size()
        objects = tally.records.total()
        if versions and versions.total() >= objects:
            self._kept.clear()
            commonest = [version for version, _ in versions.most_common()]
            self.schema_encoding = commonest[0].encoding
            return schema_merge.merge([each.arrow for each in commonest if each.encoding == self.schema_encoding])
        if is_json(kind := tally.arrow_type()):
            return type_without_odd_keys(self._schemaless_objects, objects)
        return kind

    def _split(self, entries: Sequence[SampledRecord]) -> tuple[Sequence[SampledRecord], list[ValueType]]:
        """Returns the entries without a schema, and the types of the others."""
        if "value" not in (*self._codec.local, *self._codec.registered):
            return entries, []
        types = [value_type(self._codec, entry.record) for entry in entries]
        if not any(types):
            return entries, []
        return [entry for entry, kind in zip(entries, types, strict=True) if not kind], list(filter(None, types))

    def _schemaless_objects(self) -> Iterator[list[dict[str, Any]]]:
        for entries in self._batches:
            yield [each for each in self._parse(self._show(self._split(entries)[0])).values if each is not None]

    def _reuse(self, number: int) -> ValueBatch | None:
        batch = self._kept.pop(number, None)
        if batch and (batch.value.type == self.type or not batch.has_misfits):
            with suppress(ValueError):
                return batch._replace(value=widen(batch.value, self.type))
        return None

    def _show(self, entries: Sequence[SampledRecord]) -> list[Shown]:
        show = self._codec.show
        return [show("value", entry.record) for entry in entries]

    def _parse(self, shown: list[Shown]) -> JsonColumn:
        """The column has None for each value that no struct of this file can hold."""
        only = self.schema_encoding
        texts = [text if text[:1] == b"{" and (not only or encoding == only) else b"null" for text, encoding in shown]
        return JsonColumn(exact_json.parse(texts))

    def _convert(self, shown: list[Shown], column: JsonColumn, kind: pa.DataType) -> ValueBatch:
        typed = value_arrays.convert(column, kind, self.schema_encoding)
        if misfits := set(typed.misfits):
            column = JsonColumn([None if row in misfits else each for row, each in enumerate(column.values)])
            typed = value_arrays.convert(column, kind, self.schema_encoding)
        raw = [_raw(each) if parsed is None else None for each, parsed in zip(shown, column.values, strict=True)]
        encodings = pa.array([each.encoding for each in shown], pa.string())
        return ValueBatch(typed.array, pa.array(raw, pa.string()), encodings, typed.notes, bool(misfits))


def _raw(shown: Shown) -> str | None:
    if shown.encoding is None or shown.encoding in AS_TEXT:
        return plain_text.decode_string(shown.json)
    return shown.json.decode()
