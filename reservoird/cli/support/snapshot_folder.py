"""Finds the snapshot that a folder stands for, and reads its manifest."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec

from reservoird.cli.support.bucket_path import BucketPath
from reservoird.cli.support.record_lines import as_utf8
from reservoird.common.errors import ReservoirdError, UsageError
from reservoird.common.logs import printable
from reservoird.engine.snapshot import FORMAT_VERSION

Location: TypeAlias = Path | BucketPath

MANIFEST = "manifest.json"
LATEST = "latest.json"  # what a bucket has in place of the link `latest`
RECORD_FILES = ("records.parquet", "records.jsonl", "records.jsonl.gz", "records.jsonl.bz2", "records.jsonl.xz")
_MOST_LEVELS = 4
_MOST_FOLDERS_A_LEVEL = 8


class _Latest(msgspec.Struct):
    id: Annotated[str, msgspec.Meta(pattern=r"\A\w[\w.-]*\Z")]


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


def read_manifest(folder: Location) -> dict[str, Any]:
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


def find_snapshot(folder: Location, latest: bool) -> Location:
    """Returns a snapshot's folder with links resolved, since `latest` may move while we read.

    A sampler's folder means its newest closed window, unless it has none or `latest` is asked for.
    """
    if (folder / MANIFEST).exists():
        return folder.resolve()
    newest = next((each for each in _newest_first(folder) if (each / MANIFEST).exists()), None)
    if newest is None:
        hint = _what_to_try(folder) if isinstance(folder, Path) else _what_to_try_in_bucket(folder)
        raise UsageError(printable(f"{folder} is not a snapshot; {hint}"))
    if not latest and _window_of(newest):
        for each in chain([folder / "latest-complete"], _newest_first(folder)):
            if (each / MANIFEST).exists() and (_window_of(each) or {"complete": True})["complete"]:
                return each.resolve()
    return newest.resolve()


def _newest_first(sampler: Location) -> Iterator[Location]:
    """The links may be missing: a bucket has none, nor had an earlier release all, and many tools copy no links."""
    with suppress(FileNotFoundError):
        yield sampler / "snapshots" / _latest_id((sampler / LATEST).read_bytes())
    yield sampler / "latest"
    with suppress(FileNotFoundError, NotADirectoryError):
        snapshots: list[Location] = [*(sampler / "snapshots").iterdir()]
        yield from sorted(snapshots, key=str, reverse=True)


def _latest_id(data: bytes) -> str:
    try:
        return msgspec.json.decode(as_utf8(data), type=_Latest).id
    except (ValueError, msgspec.DecodeError):
        raise ValueError(f"its {LATEST} does not name a snapshot; give one of the folders in snapshots/") from None


def _window_of(folder: Location) -> dict[str, Any] | None:
    try:
        window: dict[str, Any] | None = read_manifest(folder)["window"]
    except (OSError, ValueError):  # reading the snapshot will say what is wrong
        return None
    return window


def _what_to_try(folder: Path) -> str:
    patterns = ("*/latest", "*/*/latest", f"*/{LATEST}", f"*/*/{LATEST}", f"*/{MANIFEST}", "*.jsonl", "*.parquet")
    for pattern in patterns:
        if below := sorted(folder.glob(pattern), reverse=MANIFEST in pattern):
            return f"try {listed(each.parent if each.name in (MANIFEST, LATEST) else each for each in below)}"
    if (folder / "snapshots").is_dir():
        return "its sampler has written none yet"
    return f"a snapshot is a folder with a {MANIFEST}"


def _what_to_try_in_bucket(folder: BucketPath) -> str:
    """Each folder costs a request, so it looks into only a few on each level."""
    inside = list(folder.iterdir())
    if folder.name == "snapshots" and inside:
        return f"try {listed(reversed(inside))}"
    if folder.parent.name == "snapshots":
        return f"it has no {MANIFEST}, so it is still being written, or `keep` is removing it"
    if any(each.name in ("snapshots", ".staging") for each in inside) or (folder / ".claim.json").exists():
        return "its sampler has written none yet. A window comes to a bucket only when it has closed"
    level = inside
    for _ in range(_MOST_LEVELS):
        contents = {each: list(each.iterdir()) for each in level[:_MOST_FOLDERS_A_LEVEL]}
        if samplers := [each for each, content in contents.items() if each / "snapshots" in content]:
            return f"try {listed(samplers[:5])}{' and others' if len(level) > len(samplers[:5]) else ''}"
        level = list(chain(*contents.values()))
    if inside:
        return f"it holds {listed(inside)}"
    files = list(islice(folder.below(), 5))
    return f"it holds files such as {listed(files)}" if files else "it is empty"


def listed(locations: Iterable[Location]) -> str:
    names = list(map(str, locations))
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if names[5:] else "")
