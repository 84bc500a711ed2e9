"""Encodes a snapshot as a file of records and a manifest, for the outputs that write to folders and buckets."""

import hashlib
from collections.abc import Iterator

from reservoird.config.outputs import RecordsFileSettings
from reservoird.engine.snapshot import Snapshot
from reservoird.outputs import jsonl

MANIFEST_NAME = "manifest.json"


def records_name(settings: RecordsFileSettings) -> str:
    return f"records.{settings.format}"


class RecordsFile:
    """Read `chunks` to the end first, since the manifest describes what they held."""

    def __init__(self, settings: RecordsFileSettings, snapshot: Snapshot) -> None:
        self._settings = settings
        self._snapshot = snapshot
        self._digest = hashlib.sha256()
        self._raw_rows: int | None = None

    def chunks(self) -> Iterator[bytes]:
        for chunk in self._encode():
            self._digest.update(chunk)
            yield chunk

    def manifest(self) -> bytes:
        return jsonl.pretty(jsonl.manifest(self._snapshot, self._digest.hexdigest(), raw_rows=self._raw_rows))

    def _encode(self) -> Iterator[bytes]:
        if self._settings.typed:
            from reservoird.outputs.typed_parquet.encoder import TypedEncoder

            yield from (encoder := TypedEncoder(self._snapshot))
            self._raw_rows = encoder.raw_rows
        elif self._settings.format == "parquet":
            from reservoird.outputs import parquet

            yield from parquet.encode(self._snapshot)
        else:
            yield from jsonl.lines(self._snapshot.spec, self._snapshot.entries)
