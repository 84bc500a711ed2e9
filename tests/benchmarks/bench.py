"""What a section works with: loaded topics, and the processes to measure on them."""

import json
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from tests.benchmarks import baselines
from tests.benchmarks.measure import measure, median, progress
from tests.support.cli import COMMAND, write_config
from tests.support.kafka import Kafka
from tests.support.metadata_proxy import MetadataProxy
from tests.support.snapshots import read_latest
from tests.support.wikipedia_edits import edits

SCAN = {"read": "scan"}
_DAY_MS = 86_400_000


@dataclass(frozen=True)
class Topic:
    name: str
    records: int


@dataclass(frozen=True)
class Bench:
    """A *case* is a function that runs one process from scratch, checks its work, and returns its `Measurement`."""

    kafka: Kafka
    folder: Path
    records: int
    runs: int
    slow_baselines: bool

    def load(self, kind, records, values, *, partitions=8, batch_bytes=16_384, compression="none"):
        """A topic of `records` `values`, dealt out evenly. One that an earlier run loaded in full is used as it is."""
        name = f"bench-{kind}-{records}-{partitions}p-{batch_bytes}b-{compression}"
        if name in self.kafka.topics():
            if sum(self.kafka.end_offsets(name)) == records:
                return Topic(name, records)
            self.kafka.delete_topics(name)
        progress(f"loading {name}")
        self.kafka.create_topic(name, partitions, config={"max.message.bytes": str(batch_bytes + (1 << 20))})
        producer = {
            "batch.size": batch_bytes,
            "message.max.bytes": max(batch_bytes, 1_000_000),
            "compression.type": compression,
            "linger.ms": 500,  # long enough for every batch to fill
        }
        self.kafka.produce(name, values, properties=producer)
        return Topic(name, records)

    def edits(self, records=None, **layout):
        """A topic of generated edits whose `time` covers about a day; by default the main one."""
        records = records or self.records
        return self.load("edits", records, edits(records, step_ms=max(1, _DAY_MS // records)), **layout)

    def config(self, topic, samplers, topic_settings=None, **settings):
        """A config in a new folder, and so with no state. `settings` go at its top level."""
        return write_config(
            tempfile.mkdtemp(dir=self.folder),
            {
                "kafka": {"bootstrap.servers": self.kafka.bootstrap, "group.id": self.kafka.name("bench")},
                "topics": [{"name": topic.name, "samplers": samplers, **(topic_settings or {})}],
                **settings,
            },
        )

    def until_end(self, topic, samplers, topic_settings=None, measure=measure, **settings):
        """The case of `reservoird run --until-end`. Every sampler must cover the whole topic."""

        def case():
            config = self.config(topic, samplers, topic_settings, **settings)
            measurement = measure([*COMMAND, "run", "-c", config, "--until-end"])
            for sampler in samplers:
                ranges = read_latest(config.parent / "samples", topic.name, sampler).manifest["partitions"].values()
                covered = sum(each["to"] for each in ranges)  # the newest window starts later than the topic
                assert covered == topic.records, f"{sampler} covered {covered} of {topic.records} offsets"
            return measurement

        return case

    def sample(self, topic, size, *arguments):
        """The case of `reservoird sample`."""

        def case():
            manifest = self.folder / "manifest.json"
            flags = ("-b", self.kafka.bootstrap, "-n", size, "--seed", 1, "--manifest", manifest, *arguments)
            measurement = measure([*COMMAND, "sample", topic.name, *flags])
            assert json.loads(manifest.read_text())["size"] == size
            return measurement

        return case

    def baseline(self, name, topic, properties=None):
        """The case of one of `baselines.LOOPS`, with more `properties` for its consumer."""
        arguments = (name, self.kafka.bootstrap, topic.name, topic.records, json.dumps(properties or {}))
        return lambda: measure([sys.executable, baselines.__file__, *arguments])

    def warm_up(self, topic):
        """The page cache, and the broker's compiler."""
        self.baseline("bare", topic)()

    @contextmanager
    def far(self, round_trip):
        """This bench, with its processes behind a proxy that adds `round_trip` seconds. Load topics through `self`."""
        with MetadataProxy(self.kafka.bootstrap, round_trip=round_trip) as proxy:
            yield replace(self, kafka=Kafka(proxy.bootstrap))

    def round_trips(self, case_on, round_trip):
        """How many a whole process waits for, and its `Measurement` from afar. `case_on` makes the case for a bench.

        That is its time from afar, less its time through the same proxy with no delay, over the round trip.
        """
        with self.far(0) as near, self.far(round_trip) as far:
            results = self.compare({"no delay": case_on(near), f"{1000 * round_trip:.0f} ms": case_on(far)})
        undelayed, delayed = results.values()
        return (delayed.seconds - undelayed.seconds) / round_trip, delayed

    def compare(self, cases, runs=None, pick=median):
        """The median of each named case, or what `pick` gives. They take turns, so that a slow spell hits all alike."""
        results = {name: [] for name in cases}
        for _ in range(runs or self.runs):
            for name, case in cases.items():
                results[name].append(case())
                progress(f"{name}: {results[name][-1].seconds:.2f} s")
        return {name: pick(measurements) for name, measurements in results.items()}
