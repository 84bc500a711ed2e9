"""Reads snapshots from the outputs, and fails on one that is incomplete or damaged."""

import base64
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Snapshot:
    path: Path
    manifest: dict
    records: list

    @property
    def positions(self):
        return [(record["partition"], record["offset"]) for record in self.records]

    @property
    def sample(self):
        """All that must be equal between two runs over the same offsets."""
        fields = ("size", "seen", "skipped", "partitions", "gaps", "window", "groups", "estimates", "records_sha256")
        return {"records": self.records} | {field: self.manifest[field] for field in fields}


def read_snapshot(path):
    """Read a JSON Lines snapshot, checking its checksum, its size, its order, and that it is strict JSON."""
    path = Path(path).resolve(strict=True)
    manifest = strict_json((path / "manifest.json").read_bytes())
    content = (path / "records.jsonl").read_bytes()
    assert hashlib.sha256(content).hexdigest() == manifest["records_sha256"], f"{path}: wrong checksum"
    *lines, rest = content.split(b"\n")
    assert not rest, f"{path}: the last line is cut off"
    snapshot = Snapshot(path, manifest, [strict_json(line) for line in lines])
    assert len(snapshot.records) == manifest["size"], f"{path}: {len(lines)} records, not {manifest['size']}"
    assert snapshot.positions == sorted(snapshot.positions), f"{path}: records out of order"
    return snapshot


def snapshot_paths(output_dir, topic, sampler):
    """A sampler's published snapshots, oldest first."""
    return sorted(Path(output_dir, topic, sampler, "snapshots").glob("[!.]*"))


def read_latest(output_dir, topic, sampler):
    """A sampler's newest snapshot, or None before its first."""
    link = Path(output_dir, topic, sampler, "latest")
    return read_snapshot(link) if link.is_symlink() else None


def decode(shown, encoding):
    """The bytes behind a key, a value or a header. JSON comes back parsed, since its spacing is not kept."""
    match encoding:
        case "text":
            return shown.encode()
        case "base64":
            return base64.b64decode(shown, validate=True)
        case "json":
            return shown
    assert encoding is None and shown is None, f"{shown!r} has the encoding {encoding!r}"
    return None


def strict_json(text, **options):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text.decode(), parse_constant=refuse, **options)


def own_headers(message):
    """The `reservoird.*` headers of a record in a sample topic, as text and without the prefix."""
    prefix = "reservoird."
    return {name.removeprefix(prefix): value.decode() for name, value in message.headers() if name.startswith(prefix)}


def read_published(kafka, sample_topic, manifest_topic):
    """One sampler's snapshots in a Kafka output, oldest first, as (manifest, messages). Each must be whole."""
    messages = {}
    for message in kafka.read(sample_topic):
        messages.setdefault(own_headers(message)["snapshot"], []).append(message)
    manifests = sorted((strict_json(each.value()) for each in kafka.read(manifest_topic)), key=lambda m: m["id"])
    assert {id_: len(group) for id_, group in messages.items()} == {m["id"]: m["size"] for m in manifests if m["size"]}
    return [(manifest, messages.get(manifest["id"], [])) for manifest in manifests]
