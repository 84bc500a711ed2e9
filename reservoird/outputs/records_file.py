"""Encodes a snapshot as a file of records and a manifest, for the outputs that write to folders and buckets."""

import hashlib
from collections.abc import Iterable, Iterator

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

    def chunks(self) -> Iterator[bytes]:
        for chunk in self._encode():
            self._digest.update(chunk)
            yield chunk

    def manifest(self) -> bytes:
        return jsonl.pretty(jsonl.manifest(self._snapshot, self._digest.hexdigest()))

    def _encode(self) -> Iterable[bytes]:
        if self._settings.format == "parquet":
            from reservoird.outputs import parquet

            return parquet.encode(self._snapshot)
        return jsonl.lines(self._snapshot.spec, self._snapshot.entries)
