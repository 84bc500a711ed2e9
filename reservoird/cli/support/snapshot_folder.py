"""Finds the snapshot that a folder stands for, and reads its manifest."""

import json
from pathlib import Path
from typing import Any

import msgspec

from reservoird.cli.support.record_lines import as_utf8
from reservoird.common.errors import ReservoirdError, UsageError
from reservoird.engine.snapshot import FORMAT_VERSION

MANIFEST = "manifest.json"
RECORD_FILES = ("records.parquet", "records.jsonl", "records.jsonl.gz", "records.jsonl.bz2", "records.jsonl.xz")


class _Window(msgspec.Struct):
    start: str
    end: str
    complete: bool


class _Group(msgspec.Struct):
    group: Any
    seen: int
    size: int


class _Gap(msgspec.Struct):
    partition: int
    start: int = msgspec.field(name="from")
    end: int = msgspec.field(name="to")


class _Range(msgspec.Struct):
    start: int = msgspec.field(name="from")
    end: int = msgspec.field(name="to")


class _LeftOut(msgspec.Struct):
    partition: int
    offset: int
    reason: str


class _Manifest(msgspec.Struct):
    """The fields that every release has written, and that the commands rely on."""

    created_at: str
    topic: str
    sampler: str
    type: str
    settings: dict[str, Any]
    redact: list[dict[str, str]]
    size: int
    seen: int
    seen_exact: bool
    filtered: int
    skipped: dict[str, int]
    partitions: dict[str, _Range]
    gaps: list[_Gap]
    window: _Window | None
    groups: list[_Group]
    estimates: dict[str, float]
    warnings: list[str]
    left_out: list[_LeftOut]
    records_sha256: str


def read_manifest(folder: Path) -> dict[str, Any]:
    """Raises OSError, or ValueError if it is damaged."""
    try:
        manifest = json.loads(as_utf8((folder / MANIFEST).read_bytes()))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{MANIFEST} is not JSON: {error}") from None
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format_version"), int):
        raise ValueError(f"{MANIFEST} has no format_version, so it is not a snapshot's")
    if manifest["format_version"] > FORMAT_VERSION:
        raise ReservoirdError(f"{folder} has format {manifest['format_version']}; upgrade reservoird to read it")
    try:
        msgspec.convert(manifest, _Manifest)
    except msgspec.ValidationError as error:
        raise ValueError(f"{MANIFEST}: {error}") from None
    return manifest


def find_snapshot(folder: Path, latest: bool) -> Path:
    """Returns a snapshot's folder with links resolved, since `latest` may move while we read.

    A sampler's folder means its newest closed window, unless it has none or `latest` is asked for.
    """
    if (folder / MANIFEST).exists():
        return folder.resolve()
    # The links may be missing: an earlier release wrote no `latest-complete`, and many tools copy no links.
    newest_first = [folder / "latest", *sorted(folder.glob("snapshots/*"), reverse=True)]
    newest = next((each for each in newest_first if (each / MANIFEST).exists()), None)
    if newest is None:
        raise UsageError(f"{folder} is not a snapshot; {_what_to_try(folder)}")
    if not latest and _window_of(newest):
        for each in (folder / "latest-complete", *newest_first):
            if (each / MANIFEST).exists() and (_window_of(each) or {"complete": True})["complete"]:
                return each.resolve()
    return newest.resolve()


def _window_of(folder: Path) -> dict[str, Any] | None:
    try:
        window: dict[str, Any] | None = read_manifest(folder)["window"]
    except (OSError, ValueError):  # reading the snapshot will say what is wrong
        return None
    return window


def _what_to_try(folder: Path) -> str:
    patterns = ("*/latest", "*/*/latest", f"*/{MANIFEST}", "*.jsonl", "*.parquet")
    for pattern in patterns:
        if below := sorted(folder.glob(pattern), reverse=MANIFEST in pattern):
            return f"try {', '.join(str(each.parent if each.name == MANIFEST else each) for each in below[:5])}"
    if (folder / "snapshots").is_dir():
        return "its sampler has written none yet"
    return f"a snapshot is a folder with a {MANIFEST}"
