"""`reservoird sample`, and the check that seek and scan agree."""

import json
import tempfile
from pathlib import Path

from tests.support.cli import run_cli
from tests.support.snapshots import Snapshot


def sample(bootstrap, topic, size, *arguments, seed=7):
    with tempfile.TemporaryDirectory() as folder:
        manifest = Path(folder, "manifest.json")
        result = run_cli(
            "sample", topic, "-b", bootstrap, "-n", size, "--seed", seed, "--manifest", manifest, *arguments
        )
        return Snapshot(manifest, json.loads(manifest.read_text()), list(map(json.loads, result.stdout.splitlines())))


def without_weights(snapshot):
    return [record | {"weight": None} for record in snapshot.records]


def assert_same_records(sought, scanned):
    assert (sought.manifest["read"], scanned.manifest["read"]) == ("seek", "scan")
    assert without_weights(sought) == without_weights(scanned)
    assert sought.manifest["partitions"] == scanned.manifest["partitions"]
    assert scanned.manifest["seen_exact"]
    assert not sought.manifest["seen_exact"] or sought.manifest["seen"] == scanned.manifest["seen"]


def seek_and_scan(bootstrap, topic, size, *arguments):
    """Both, once they are known to agree."""
    sought, scanned = (sample(bootstrap, topic, size, "--read", read, *arguments) for read in ("seek", "scan"))
    assert_same_records(sought, scanned)
    return sought, scanned
