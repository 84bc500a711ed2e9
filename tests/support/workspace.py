"""A folder with one config, its state and its samples."""

from pathlib import Path

from tests.support.cli import run_until_end, write_config
from tests.support.snapshots import read_latest, snapshot_paths


def uniform(size=100, **settings):
    return {"type": "uniform", "size": size, **settings}


def entry(name=None, samplers=None, every="200ms", **settings):
    """An item of `topics`: scanned, with quick snapshots, and by default one uniform sampler named `all`."""
    named = {"name": name} if name else {}
    return {
        **named,
        "read": "scan",
        "snapshot": {"every": every},
        "samplers": samplers or {"all": uniform()},
    } | settings


class Workspace:
    def __init__(self, folder, kafka):
        self.folder = Path(folder)
        self.samples = self.folder / "samples"
        self.config = self.folder / "reservoird.yaml"
        self.group = kafka.name(self.folder.name)
        self.manifest_topic = kafka.name(f"{self.folder.name}-manifests")
        self._kafka = kafka

    def configure(self, *topics, **settings):
        """Write the config, or write it anew. `topics` are `entry`s, and `settings` replace top-level ones."""
        defaults = {
            "kafka": {**self._kafka.properties, "group.id": self.group},
            "state": {"dir": "state", "checkpoint_every": "200ms"},
        }
        return write_config(self.folder, defaults | {"topics": list(topics)} | settings)

    def both_outputs(self, **kafka_output):
        """`outputs` of `disk`, the usual folder, and `bus`, the topics `<topic>.<sampler>`."""
        return {
            "disk": {"type": "file", "dir": "samples"},
            "bus": {"type": "kafka", "topic": "{topic}.{sampler}", "manifest_topic": self.manifest_topic}
            | kafka_output,
        }

    def run(self, *topics, **settings):
        """Configure, and run to the end."""
        return run_until_end(self.configure(*topics, **settings))

    def latest(self, topic, sampler="all"):
        return read_latest(self.samples, topic, sampler)

    def snapshots(self, topic, sampler="all"):
        return snapshot_paths(self.samples, topic, sampler)

    def wait_for_seen(self, daemon, topic, seen, sampler="all"):
        """Wait for a snapshot that has seen exactly `seen` records, and return it."""

        def published():
            try:
                snapshot = self.latest(topic, sampler)
            except FileNotFoundError:  # `keep` removed it under us
                return None
            return snapshot if snapshot and snapshot.manifest["seen"] == seen else None

        return daemon.wait_until(published, f"a snapshot of {topic}/{sampler} that has seen {seen}")
