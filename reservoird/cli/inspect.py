"""`reservoird inspect`: verifies a snapshot on disk, and prints a profile of its fields."""

import hashlib
import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from reservoird.analysis.field_profile import Field, Profile, margin, parse_line, percent, profile
from reservoird.common.counting import counted
from reservoird.common.errors import ReservoirdError, UsageError
from reservoird.common.logs import printable
from reservoird.config.extras import why_missing
from reservoird.engine.snapshot import FORMAT_VERSION

_BAR_WIDTH = 20


def main(arguments: Namespace) -> int:
    folder = _find_snapshot(Path(arguments.source))
    try:
        manifest, records = _verify(folder)
        found = profile(manifest, _lines(records))
        if found.records != manifest["size"]:
            raise ValueError(f"it has {found.records:,} records, and its manifest says {manifest['size']:,}")
        text = list(_report(manifest, found))
    except OSError as error:
        raise ReservoirdError(f"cannot read {error.filename or folder}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ReservoirdError(f"the snapshot in {folder} is damaged: {detail}") from None
    if arguments.json:
        sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(found)) + b"\n")
    else:
        encoding = sys.stdout.encoding
        sys.stdout.buffer.write("".join(f"{printable(line)}\n" for line in text).encode(encoding, "backslashreplace"))
    return 0


def _find_snapshot(path: Path) -> Path:
    """Returns the snapshot's folder with links resolved, since `latest` may move while we read."""
    for folder in (path.parent if path.is_file() else path, path / "latest"):
        if (folder / "manifest.json").exists():
            return folder.resolve()
    if not path.exists():
        raise UsageError(f"{path} does not exist")
    below = sorted([*path.glob("*/latest"), *path.glob("*/*/latest")])
    hint = f"try {', '.join(map(str, below[:5]))}" if below else "a snapshot is a folder with a manifest.json"
    raise UsageError(f"{path} is not a snapshot; {hint}")


def _verify(folder: Path) -> tuple[Any, Path]:
    try:
        manifest = json.loads((folder / "manifest.json").read_bytes())
    except ValueError as error:
        raise ValueError(f"manifest.json is not JSON: {error}") from None
    if manifest["format_version"] > FORMAT_VERSION:
        raise ReservoirdError(f"{folder} has format {manifest['format_version']}; upgrade reservoird to read it")
    records = folder / ("records.parquet" if (folder / "records.parquet").exists() else "records.jsonl")
    with records.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != manifest["records_sha256"]:
            raise ValueError(f"the checksum of {records.name} is not the one in the manifest")
    return manifest, records


def _lines(records: Path) -> Iterator[Any]:
    if records.suffix == ".jsonl":
        with records.open("rb") as file:
            yield from map(parse_line, file)
        return
    if missing := why_missing("parquet"):
        raise ReservoirdError(f"reading {records} {missing}")
    from pyarrow.parquet import ParquetFile

    for batch in ParquetFile(records).iter_batches(1000):
        for row in batch.to_pylist():
            yield row | {side: parse_line(row[side] or "null") for side in ("key", "value")}


def _report(manifest: Any, found: Profile) -> Iterator[str]:
    yield f"{manifest['topic']}/{manifest['sampler']} ({manifest['type']}), written {manifest['created_at']}"
    seen = f"{'' if manifest['seen_exact'] else 'about '}{manifest['seen']:,}"
    yield f"{counted(manifest['size'], 'record')} of {seen} seen. The checksum is right."
    if window := manifest["window"]:
        yield f"Window: {window['start']} to {window['end']}, {'complete' if window['complete'] else 'still open'}"
        if window.get("partial"):
            yield "Warning: the window is partial. It may lack records from before reading began, or from a gap"
    for title, numbers in (("Skipped", manifest["skipped"]), ("Estimates", manifest["estimates"])):
        if numbers:
            yield f"{title}: " + ", ".join(f"{name} {round(number, 3):,.12g}" for name, number in numbers.items())
    if lost := sum(gap["to"] - gap["from"] for gap in manifest["gaps"]):
        yield f"Warning: {lost:,} offsets were lost before they were read"
    yield from (f"Warning: {warning}" for warning in manifest["warnings"])
    if found.fields:
        yield found.basis
    for field in found.fields:
        yield ""
        yield from _field(field)
    if found.more_fields:
        yield from ("", f"Only the first {len(found.fields)} fields are shown.")


def _field(field: Field) -> Iterator[str]:
    nulls = percent(field.nulls.share) + (f" ({spread})" if (spread := margin(field.nulls)) else "")
    distinct = f"; {field.distinct:,} distinct in the sample" if field.distinct else ""
    yield f"{field.path}: {' or '.join(field.types) or 'null'}; null {nulls}{distinct}"
    shares = field.histogram or field.values
    width = max((len(share.label) for share in shares), default=0)
    for share in shares:
        bar = "#" * round(_BAR_WIDTH * share.share)
        yield f"  {share.label:<{width}}  {percent(share.share):>7}  {bar:<{_BAR_WIDTH}}  {margin(share)}".rstrip()
