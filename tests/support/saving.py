"""Saves an engine's snapshot as an output would, with any changes that a test asks for."""

import hashlib
import json

from reservoird.outputs import jsonl


def lines_of(snapshot):
    return b"".join(jsonl.lines(snapshot.spec, snapshot.entries))


def save(folder, snapshot, data=None, name="records.jsonl", **changes):
    data = lines_of(snapshot) if data is None else data
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(data)
    manifest = json.loads(jsonl.manifest(snapshot, hashlib.sha256(data).hexdigest()))
    (folder / "manifest.json").write_text(json.dumps(manifest | changes))
    return folder
