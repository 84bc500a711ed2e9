"""Reads a sample that was saved: a snapshot's folder, a file of records, or stdin. They may be in a bucket."""

import base64
import hashlib
import io
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from reservoird.cli.support.loaded_sample import LoadedSample
from reservoird.cli.support.record_lines import (
    Line,
    NotRecordLines,
    as_utf8,
    check_rows,
    parse_json,
    parse_lines,
    stream_lines,
    unpacked,
)
from reservoird.cli.support.snapshot_folder import (
    LATEST,
    MANIFEST,
    RECORD_FILES,
    Location,
    find_snapshot,
    read_manifest,
)
from reservoird.common.counting import counted
from reservoird.common.errors import ReservoirdError, UsageError
from reservoird.common.logs import printable
from reservoird.config.extras import why_missing

log = logging.getLogger(__name__)
_PARQUET = b"PAR1"
_FIXED_SIZES = {None: 0, "int": 4, "long": 8}
_SHUFFLED_RUN = 10  # shuffled lines rise for about two at a time, and joined samples for far more


@contextmanager
def _explaining(subject: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ReservoirdError(printable(f"cannot read {error.filename or subject}: {error.strerror}")) from None
    except NotRecordLines as error:
        raise UsageError(printable(f"{subject} does not hold record lines: {error}")) from None
    except ValueError as error:
        raise ReservoirdError(printable(f"{subject} is damaged: {error}")) from None


def read_stdin() -> LoadedSample:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("the source - reads record lines from a pipe, as in: reservoird sample ... | reservoird ... -")
    with _explaining("stdin"):
        return _without_manifest(sys.stdin.buffer.read(), "stdin")


def read_folder(path: Location, latest: bool, stream: bool = False) -> LoadedSample:
    """A running daemon may replace the snapshot while we read it. Then we read the new one."""
    with _explaining(str(path)):
        folder = find_snapshot(path, latest)
        while True:
            try:
                return _read_snapshot(folder, None, str(path), stream)
            except ReservoirdError:
                tried = folder
                with suppress(UsageError):  # there is no other
                    folder = find_snapshot(path, latest)
                if folder == tried:
                    raise


def read_file(path: Location, stream: bool = False) -> LoadedSample:
    """The manifest beside a file belongs to it if the file has a snapshot's name for it, or has its checksum."""
    if path.name == LATEST:
        return read_folder(path.parent, latest=True, stream=stream)
    folder = path.parent.resolve()
    with _explaining(str(path)):
        has_manifest = (folder / MANIFEST).exists()
        if has_manifest and path.name in (MANIFEST, *RECORD_FILES):
            return _read_snapshot(folder, None if path.name == MANIFEST else path.name, str(path), stream)
        data, manifest = path.read_bytes(), None
        with suppress(OSError, ValueError):
            manifest = read_manifest(folder) if has_manifest else None
        if manifest and _has_checksum(data, manifest):
            return _with_manifest(data, manifest, str(path))
        return _without_manifest(data, str(path))


def _read_snapshot(folder: Location, records: str | None, name: str, stream: bool) -> LoadedSample:
    subject = f"the snapshot in {folder}"
    with _explaining(subject), ExitStack() as stack:
        try:
            manifest = read_manifest(folder)
            records = records or next((each for each in RECORD_FILES if (folder / each).exists()), "records.jsonl")
            file = stack.enter_context((folder / records).open("rb"))
        except FileNotFoundError:
            if (folder / MANIFEST).exists():
                raise
            cause = "as happens to all but the newest under `keep`; give its sampler's folder, or raise `keep`"
            raise ReservoirdError(printable(f"{subject} was removed while it was read, {cause}")) from None
        if stream and _is_as_written(file, manifest):
            stack.pop_all()  # the file stays open, so a daemon may delete it meanwhile
            return LoadedSample(manifest, [], name, verified=True, stream=_stream(file, manifest, subject))
        data = file.read()
        if not _has_checksum(data, manifest):
            cure = "to read records that were edited on purpose, give their file another name"
            raise ValueError(f"the checksum of {records} is not the one in the manifest; {cure}")
        return _with_manifest(data, manifest, name)


def _is_as_written(file: io.BufferedIOBase, manifest: dict[str, Any]) -> bool:
    """Whether the file is JSON lines that have the manifest's checksum. It leaves the file at its start."""
    is_plain = file.read(2) == b'{"'
    file.seek(0)
    is_right = is_plain and hashlib.file_digest(file, "sha256").hexdigest() == manifest["records_sha256"]
    file.seek(0)
    return is_right


def _stream(file: io.BufferedIOBase, manifest: dict[str, Any], subject: str) -> Iterator[Line]:
    """A line of an earlier release gets its size if that can be known. The reader must check that all have one."""
    with file, _explaining(subject):
        count = 0
        for line in stream_lines(file):
            count += 1
            if line["size"] is None and not manifest["redact"]:
                _add_sizes([line])
            yield line
        _check_count(count, manifest)


def _check_count(count: int, manifest: dict[str, Any]) -> None:
    if count != manifest["size"]:
        raise ValueError(f"it has {counted(count, 'record')}, and its manifest says {manifest['size']:,}")


def _has_checksum(data: bytes, manifest: dict[str, Any]) -> bool:
    """Lines still have it after they were compressed, or saved with another encoding or other line ends."""
    if hashlib.sha256(data).hexdigest() == manifest["records_sha256"]:
        return True
    try:
        rows = as_utf8(unpacked(data)).splitlines()
    except ValueError:
        return False
    as_written = b"".join(row + b"\n" for row in map(bytes.strip, rows) if row)
    return bool(hashlib.sha256(as_written).hexdigest() == manifest["records_sha256"])


def _lines(data: bytes) -> list[Line]:
    data = unpacked(data)
    if not data.startswith(_PARQUET):
        return parse_lines(as_utf8(data))
    if missing := why_missing("parquet"):
        raise ReservoirdError(f"reading Parquet {missing}")
    from reservoird.outputs import parquet
    from reservoird.outputs.typed_parquet import decoder

    decode = decoder.decode if decoder.is_typed(data) else parquet.decode
    return check_rows(decode(data, parse_json))


def _with_manifest(data: bytes, manifest: dict[str, Any], name: str) -> LoadedSample:
    lines = _lines(data)
    _check_count(len(lines), manifest)
    if lines and lines[0]["size"] is None and not manifest["redact"]:
        _add_sizes(lines)
    return LoadedSample(manifest, lines, name, verified=True)


def _add_sizes(lines: list[Line]) -> None:
    """Gives an earlier release's lines their sizes, if all can be known. Some alone would give a biased answer."""
    sizes = []
    for line in lines:
        key, value = (_bytes_of(line[side], line[f"{side}_encoding"]) for side in ("key", "value"))
        if key is None or value is None:
            return
        sizes.append(key + value)
    for line, size in zip(lines, sizes, strict=True):
        line["size"] = size


def _bytes_of(shown: Any, encoding: str | None) -> int | None:
    """None for a payload that was decoded. Even JSON may have lost white space, or a schema id before it."""
    if encoding in ("text", "base64"):
        return len(shown.encode(errors="surrogatepass") if encoding == "text" else base64.b64decode(shown))
    return _FIXED_SIZES.get(encoding)


def _without_manifest(data: bytes, name: str) -> LoadedSample:
    lines = _lines(data)
    if not lines:
        raise ReservoirdError(printable(f"{name} has no record lines"))
    _check_is_one_sample(lines, name)
    return LoadedSample(None, lines, name)


def _check_is_one_sample(lines: list[Line], name: str) -> None:
    """Each sample's weights stand for the whole topic, so joined samples would count it several times.

    Windows that follow one another may be joined. A record that was drawn twice stands on neighbouring lines.
    """
    if len(topics := sorted({line["topic"] for line in lines})) > 1:
        raise UsageError(printable(f"{name} has records of several topics: {', '.join(topics[:5])}; give one's lines"))
    seen: set[tuple[int, int]] = set()
    last: dict[int, int] = {}  # by partition, its latest offset
    falls = 0
    for line in lines:
        partition, offset = place = line["partition"], line["offset"]
        if place in seen and last[partition] != offset:
            twice = f"{name} has offset {offset} of partition {partition} twice"
            raise UsageError(printable(f"{twice}, so it seems to join several samples of the same records; give one"))
        falls += offset < last.get(partition, 0)
        seen.add(place)
        last[partition] = offset
    if 0 < falls <= len(lines) / _SHUFFLED_RUN:
        harm = "If it joins several samples of the same records, its counts and sums are too high"
        log.warning("%s: the offsets go back %s. %s", name, counted(falls, "time"), harm)
