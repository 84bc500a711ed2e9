"""`reservoird sample`: prints one sample of a topic."""

import gc
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from reservoird.cli.support.topic_sampling import TopicSampling, write_manifest
from reservoird.common.errors import ReservoirdError
from reservoird.engine.snapshot import Snapshot
from reservoird.outputs import jsonl

_KEEP_LINES_UP_TO_BYTES = 8_000_000


def main(arguments: Namespace) -> int:
    gc.disable()  # records are in no cycles, and the process is short
    snapshot = TopicSampling(arguments, arguments.source).take(arguments.size)
    if arguments.shuffle:
        order = snapshot.spec.keyed_random.uniforms(len(snapshot.entries), "shuffle").argsort(kind="stable")
        snapshot = replace(snapshot, entries=[snapshot.entries[at] for at in order.tolist()])
    # Every line is made before one is printed, so that a failure prints none. A large sample's lines are made twice.
    is_large = sum(entry.size for entry in snapshot.entries) > _KEEP_LINES_UP_TO_BYTES
    kept = [] if is_large else list(_lines(snapshot, arguments.values))
    checksum = jsonl.checksum(kept or _lines(snapshot, arguments.values))
    unwritten = None
    try:
        if arguments.manifest:
            write_manifest(arguments.manifest, jsonl.manifest(snapshot, checksum))
    except ReservoirdError as error:
        unwritten = error
    try:
        with suppress(BrokenPipeError), open(sys.stdout.fileno(), "wb", closefd=False) as stdout:
            stdout.writelines(kept or _lines(snapshot, arguments.values))
    except OSError as error:
        raise ReservoirdError(f"cannot write the sample: {error.strerror}") from None
    if unwritten:
        raise unwritten
    return 0


def _lines(snapshot: Snapshot, only_values: bool) -> Iterator[bytes]:
    if only_values:
        return (jsonl.one_line(snapshot.spec.codec.show("value", entry.record).json) for entry in snapshot.entries)
    return jsonl.lines(snapshot.spec, snapshot.entries)
