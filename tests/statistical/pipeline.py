"""The engine from messages to a snapshot, without Kafka. As a program, it prints every sampler's manifest."""

import json
from types import SimpleNamespace

from reservoird.decoding.batch import Batch
from reservoird.decoding.codec import Codec
from reservoird.engine import stored
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.status import SamplerStatus
from reservoird.outputs import jsonl
from reservoird.state.store import MemoryStore
from tests.statistical.population import EPOCH_MS, Population
from tests.statistical.variants import GROUP, VARIANTS
from tests.support import engine
from tests.support.snapshots import strict_json

NOW_MS = EPOCH_MS + 86_400_000


def message(offset, value, time=EPOCH_MS):
    return engine.message(offset, value, int(time))


def messages(population):
    """By partition. Twelve groups appear one after another."""

    def one(place, n):
        user, amount = f"user-{population.keys[n]}", population.weights[n]
        value = {"user": user, "amount": amount, "group": f"group-{n * 7919 % 101 % min(12, 1 + place // 20)}"}
        return message(int(population.offsets[n]), value, population.times[n])

    return {p: [one(*at) for at in enumerate(own.tolist())] for p, own in population.members.items()}


class Pipeline:
    """One process with its samplers, by name. Pipelines that share a store are replicas, or restarts."""

    def __init__(self, samplers, partitions=(0,), seed=0, store=None):
        self.store = store or MemoryStore()
        self.codec = Codec(path for settings in samplers.values() for path in settings.paths)
        self.processors = {
            name: SamplerProcessor(
                SamplerSpec("topic", name, settings, seed, self.codec), self.store, SamplerStatus(settings)
            )
            for name, settings in samplers.items()
        }
        for processor in self.processors.values():
            for partition in partitions:
                processor.restore(partition, 0)

    def feed(self, partition, some):
        batch = Batch(partition, some, self.codec, NOW_MS)
        for processor in self.processors.values():
            processor.feed(batch, None)
        return self

    def commit(self):
        for processor in self.processors.values():
            self.store.commit(processor.changes(), {})
            processor.committed()

    def output(self, name="sample", window=None):
        """Commits, and gives what a file would hold."""
        self.commit()
        spec = self.processors[name].spec
        checkpoints = stored.read_checkpoints(self.store, spec, [unit.partition for unit in self.store.state_keys()])
        snapshot = SnapshotBuilder(self.store, spec, checkpoints).snapshot(window, NOW_MS)
        lines = list(jsonl.lines(spec, snapshot.entries))
        manifest = strict_json(jsonl.manifest(snapshot, jsonl.checksum(lines)))
        return SimpleNamespace(records=list(map(strict_json, lines)), manifest=manifest)


def every_output():
    log = messages(Population.generated(300, 200))
    samplers = {str(variant): variant.settings(per=(GROUP,), max_groups=3) for variant in VARIANTS}
    pipeline = Pipeline(samplers, log)
    for partition, own in log.items():
        pipeline.feed(partition, own)
    return {name: pipeline.output(name).manifest for name in samplers}


if __name__ == "__main__":
    print(json.dumps(every_output()))
