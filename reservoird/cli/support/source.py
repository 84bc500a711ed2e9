"""Loads the SOURCE of `inspect`, `estimate` and `compare`: a topic, a snapshot, or a file of record lines."""

import hashlib
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from reservoird.common.errors import ReservoirdError, UsageError

if TYPE_CHECKING:
    from reservoird.engine.snapshot import Snapshot


class LoadedSample(NamedTuple):
    """A sample as the commands work on it: parsed JSON, in the form of manifest.json and records.jsonl."""

    manifest: dict[str, Any] | None  # None for record lines that have none
    lines: list[dict[str, Any]]
    name: str  # what to call it in messages
    verified: bool = False  # it was read from disk, and has the manifest's checksum


def is_topic(arguments: Namespace) -> bool:
    return arguments.brokers is not None or bool(arguments.property_file or arguments.properties)


def load(arguments: Namespace, source: str, latest: bool = False) -> LoadedSample:
    """With `latest`, a sampler's folder means its latest snapshot, even if that is of an open window."""
    if is_topic(arguments):
        from reservoird.cli.support.topic_sampling import TopicSampling

        return of_snapshot(TopicSampling(arguments, source).take(arguments.size), arguments.manifest)
    if arguments.topic_flags:
        raise UsageError(f"{arguments.topic_flags[0]} applies only to a topic; name its brokers with -b HOST:PORT")
    if source == "-":
        return LoadedSample(None, [json.loads(line) for line in sys.stdin.buffer], "stdin")
    path = Path(source)
    if path.is_file() and not path.name.startswith(("records.", "manifest.")):
        return LoadedSample(None, [json.loads(line) for line in path.read_bytes().splitlines()], source)
    for folder in (
        path.parent if path.is_file() else path,
        path / ("latest" if latest else "latest-complete"),
        path / "latest",
    ):
        if (folder / "manifest.json").exists():
            manifest, records = (
                json.loads((folder / "manifest.json").read_bytes()),
                (folder / "records.jsonl").read_bytes(),
            )
            if hashlib.sha256(records).hexdigest() != manifest["records_sha256"]:
                raise ReservoirdError(f"the snapshot in {folder} is damaged: the checksum of records.jsonl is wrong")
            return LoadedSample(manifest, [json.loads(line) for line in records.splitlines()], source, True)
    raise UsageError(f"{path} is not a snapshot")


def of_snapshot(snapshot: "Snapshot", manifest_file: Path | None = None) -> LoadedSample:
    """Gives a topic's sample as `sample` would print it, and writes its manifest if there is a file for that."""
    from reservoird.cli.support.topic_sampling import write_manifest
    from reservoird.outputs import jsonl

    lines = list(jsonl.lines(snapshot.spec, snapshot.entries))
    manifest = jsonl.manifest(snapshot, jsonl.checksum(lines))
    if manifest_file:
        write_manifest(manifest_file, manifest)
    return LoadedSample(json.loads(manifest), list(map(json.loads, lines)), snapshot.spec.topic)
