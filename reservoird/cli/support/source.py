"""Loads the SOURCE of `inspect`, `estimate` and `compare`: a topic, a snapshot, a file of record lines, or a URL.

Each kind's reader is imported only when it is used, so that a file needs no Kafka client.
"""

import gc
import os
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from reservoird.cli.support.loaded_sample import LoadedSample
from reservoird.cli.support.record_lines import parse_json
from reservoird.common.errors import UsageError
from reservoird.common.logs import printable
from reservoird.common.suggest import nearest

if TYPE_CHECKING:
    from reservoird.engine.snapshot import Snapshot

__all__ = ["LoadedSample", "is_topic", "load", "of_snapshot"]

_NAME_BROKERS = "name its brokers with -b HOST:PORT"


def is_topic(arguments: Namespace) -> bool:
    return arguments.brokers is not None or bool(arguments.property_file or arguments.properties)


def load(arguments: Namespace, source: str, latest: bool = False, stream: bool = False) -> LoadedSample:
    """With `latest`, a sampler's folder means its latest snapshot, even if that is of an open window.

    With `stream`, a snapshot's lines may come in `LoadedSample.stream`, so that they are never all in memory.
    """
    if is_topic(arguments):
        from reservoird.cli.support.topic_sampling import TopicSampling

        return of_snapshot(TopicSampling(arguments, source).take(arguments.size), arguments.manifest)
    from reservoird.cli.support import saved_sample

    _check_is_saved(arguments, source)
    with _no_garbage_collection():
        if source == "-":
            return saved_sample.read_stdin()
        if _is_bucket_url(source):
            from reservoird.cli.support.bucket_sample import read_url

            return read_url(source, latest, stream)
        if os.path.isdir(source):
            return saved_sample.read_folder(Path(source), latest, stream)
        return saved_sample.read_file(Path(source), stream)


def of_snapshot(snapshot: "Snapshot", manifest_file: Path | None = None) -> LoadedSample:
    """Gives a topic's sample as `sample` would print it, and writes its manifest if there is a file for that."""
    from reservoird.cli.support.topic_sampling import write_manifest
    from reservoird.outputs import jsonl

    with _no_garbage_collection():
        lines = list(jsonl.lines(snapshot.spec, snapshot.entries))
        manifest = jsonl.manifest(snapshot, jsonl.checksum(lines))
        if manifest_file:
            write_manifest(manifest_file, manifest)
        return LoadedSample(parse_json(manifest), list(map(parse_json, lines)), snapshot.spec.topic)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Parsing makes many objects and no cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _check_is_saved(arguments: Namespace, source: str) -> None:
    flags = list(dict.fromkeys(arguments.topic_flags))
    if {"-t", "--topic"} & set(flags):
        raise UsageError(printable(f'to read the topic "{source}", {_NAME_BROKERS}'))
    if source != "-" and not _is_bucket_url(source) and _is_absent(source):
        raise UsageError(printable(_why_absent(source)))
    if flags:
        name = "the URL" if _is_bucket_url(source) else source  # a wrong one may hold a key
        wrong = f"{', '.join(flags)} {'apply' if flags[1:] else 'applies'} only to a topic"
        raise UsageError(printable(f"{wrong}, and {name} is a saved sample. For a topic, {_NAME_BROKERS}"))


def _is_bucket_url(source: str) -> bool:
    return source.lower().startswith("s3://")


def _is_absent(source: str) -> bool:
    try:
        os.stat(source)
    except OSError as error:
        return not isinstance(error, PermissionError)  # which reading will report
    return False


def _why_absent(source: str) -> str:
    if scheme := re.match(r"[A-Za-z0-9+]+://", source):  # the rest may hold a password
        cure = "give an s3:// URL, a folder or a file, or pipe record lines to the source -"
        if scheme[0].lower() in ("http://", "https://"):
            cure += ". For a store other than AWS, put its address in AWS_ENDPOINT_URL"
        return f"cannot read a URL that starts with {scheme[0]}; {cure}"
    path = Path(source)
    if os.path.islink(source):
        return f"{source} is a link to {path.readlink()}, which does not exist; copy snapshots with cp -rL"
    text, names = f"{source} does not exist", []
    known = next((folder for folder in path.parents if os.path.isdir(folder)), None)
    with suppress(OSError):
        names = os.listdir(known) if known else []
    if known and (steps := path.relative_to(known).parts) and (close := nearest(steps[0], names, cutoff=0.75)):
        text += f'; did you mean "{known.joinpath(close, *steps[1:])}"?'
    if re.fullmatch(r"[A-Za-z0-9._-]+", source) and not {".jsonl", ".parquet"} & set(path.suffixes):
        text += f"{'' if text.endswith('?') else '.'} If it is a topic, {_NAME_BROKERS}"
    return text
