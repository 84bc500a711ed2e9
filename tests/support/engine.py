"""The engine without Kafka: hand-made messages, streams over a store in memory, and their snapshots."""

import json
import tempfile
from pathlib import Path

import msgspec
import yaml
from confluent_kafka import TIMESTAMP_CREATE_TIME, Message

from reservoird.config.loader import load
from reservoird.decoding.batch import Batch
from reservoird.decoding.codec import Codec
from reservoird.engine import stored
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import Window
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.status import SamplerStatus
from reservoird.state.store import MemoryStore

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
MIDNIGHT = 1_577_836_800_000  # 2020-01-01
NOW = MIDNIGHT + 1000 * DAY

EVERY_TYPE = {
    "uniform": {"type": "uniform", "size": 4},
    "r": {"type": "uniform", "size": 4, "algorithm": "r"},
    "z": {"type": "uniform", "size": 2, "algorithm": "z"},
    "replace": {"type": "uniform", "size": 4, "replace": True},
    "weighted": {"type": "weighted", "size": 4, "weight": "value.amount"},
    "proportional": {"type": "proportional", "size": 4, "weight": "value.amount"},
    "time_decay": {"type": "time_decay", "size": 4, "half_life": "45s"},
    "recency_biased": {"type": "recency_biased", "size": 4, "decay": 0.1},
    "by_key": {"type": "by_key", "size": 3, "field": "value.user", "records_per_key": 2},
    "fraction": {"type": "fraction", "rate": 0.3, "size": 6},
    "fraction_by_field": {"type": "fraction", "rate": 0.5, "size": 8, "field": "value.user"},
    "every_nth": {"type": "every_nth", "n": 3, "size": 4},
    "distinct": {"type": "distinct", "field": "value.user", "capacity": 1000},
}
"""Each type and each of its algorithms, small enough to fill up on a few `order`s."""


def order(rng):
    """A value for EVERY_TYPE. A few have no country, or an amount that is no weight."""
    value = {"user": f"u{rng.randrange(40)}", "amount": rng.choice([0, "12.50", *range(1, 30)])}
    return value | ({"country": f"c{rng.randrange(9)}"} if rng.random() < 0.95 else {})


def settings_of(sampler):
    """A sampler's settings, through the real loader."""
    config = {"kafka": {"bootstrap.servers": "unused"}, "topics": [{"name": "t", "samplers": {"s": sampler}}]}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "reservoird.yaml")
        path.write_text(yaml.safe_dump(config, sort_keys=False))
        (settings,) = load(path, lambda *_: None).topics[0].samplers.values()
    return settings


def message(offset, value=None, timestamp=MIDNIGHT, key=None, headers=None):
    """A value that is not bytes or None becomes JSON."""
    payload = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
    return Message(offset=offset, key=key, value=payload, headers=headers, timestamp=(TIMESTAMP_CREATE_TIME, timestamp))


def messages(values):
    return [message(offset, value) for offset, value in enumerate(values)]


def stamped(times, first=0):
    return [message(offset, {}, time) for offset, time in enumerate(times, first)]


class Engine:
    """One sampler on one topic. `stream` owns every partition; `open_stream` gives more, as replicas have."""

    def __init__(self, sampler, partitions=1):
        settings = settings_of(sampler)
        self.spec = SamplerSpec("t", "s", settings, 0, Codec(settings.paths))
        self.store = MemoryStore()
        self.partitions = range(partitions)
        self.processor = self.open_stream(self.partitions)

    def open_stream(self, partitions):
        processor = SamplerProcessor(self.spec, self.store, SamplerStatus(self.spec.settings))
        for partition in partitions:
            processor.restore(partition, 0)
        return processor

    def feed(self, some, partition=0, processor=None):
        (processor or self.processor).feed(Batch(partition, some, self.spec.codec, NOW), None)
        return self

    def commit(self, processor=None):
        processor = processor or self.processor
        self.store.commit(processor.changes(), {})
        processor.committed()

    def restart(self):
        """As after SIGKILL: what was not committed is lost."""
        self.processor = self.open_stream(self.partitions)

    def snapshots(self):
        """Commits, and returns one for each window that holds a record, or the only one."""
        self.commit()
        builder = SnapshotBuilder(
            self.store, self.spec, stored.read_checkpoints(self.store, self.spec, self.partitions)
        )
        width = self.spec.settings.window
        ends = builder.window_ends(stored.NEVER) if width else ()
        windows = [Window(end - width.ms, end, True) for end in ends] if width else [None]
        return [builder.snapshot(window, NOW) for window in windows]

    def snapshot(self):
        (only,) = self.snapshots()
        return only


def manifest_of(snapshot):
    """As a reader of the JSON sees it."""
    return json.loads(msgspec.json.encode(snapshot.manifest))


def offsets_of(snapshot):
    return [entry.offset for entry in snapshot.entries]
