"""Profiles of what the real samplers keep."""

import json

from reservoird.analysis.field_profile import parse_line
from reservoird.engine.answers.snapshot_profile import snapshot_profile
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.outputs import jsonl
from tests.support.engine import Engine


def samples(sampler, partitions, seeds=1):
    """Yields the manifest and the lines, parsed, for each seed. `partitions` has each partition's messages."""
    engine = Engine(sampler, len(partitions))
    for seed in range(seeds):
        engine.spec = SamplerSpec("t", "s", engine.spec.settings, seed, engine.spec.codec)
        engine.restart()  # under another seed the stored state is dropped
        for partition, some in enumerate(partitions):
            if some:
                engine.feed(some, partition)
        snapshot = engine.snapshot()
        lines = list(jsonl.lines(engine.spec, snapshot.entries))
        yield json.loads(jsonl.manifest(snapshot, "")), list(map(parse_line, lines))


def profiles(sampler, partitions, seeds=1):
    return (snapshot_profile(*sample) for sample in samples(sampler, partitions, seeds))


def field_of(found, path):
    (field,) = (field for field in found.fields if field.path == path)
    return field
