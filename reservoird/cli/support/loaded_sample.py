"""What every kind of SOURCE is read into."""

from collections.abc import Iterator
from typing import Any, NamedTuple


class LoadedSample(NamedTuple):
    """A sample as the commands work on it: parsed JSON, in the form of manifest.json and records.jsonl."""

    manifest: dict[str, Any] | None  # None for record lines that have none
    lines: list[dict[str, Any]]  # each has every field of a record line, though `size` may be None
    name: str  # what to call it in messages
    verified: bool = False  # it was saved, and has the checksum that its manifest gives
    stream: Iterator[dict[str, Any]] | None = None  # if a stream was asked for, it may give the lines instead, once
