"""Makes the sides of a comparison: from plain values, or with the real samplers."""

import json

from reservoird.analysis.comparison.changes import compare
from reservoird.analysis.comparison.ignored_paths import IgnoredPath
from reservoird.analysis.comparison.side import Side
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.outputs import jsonl
from tests.support.engine import MIDNIGHT, Engine, manifest_of, messages


def lines_of(values, first=0, partitions=1):
    """A line for each value. A value with the member `line` gives the line those members instead."""

    def line(n, value):
        place = {"partition": n % partitions, "offset": n // partitions, "timestamp": MIDNIGHT + 1000 * n}
        usual = {"topic": "t", "weight": 10.0, "key": None, "key_encoding": None, "headers": []}
        own = value["line"] if isinstance(value, dict) and "line" in value else {"value": value}
        return place | usual | {"value": {}, "value_encoding": "json"} | own

    return [line(n, value) for n, value in enumerate(values, first)]


def compare_values(before, after, ignore=(), partitions=1):
    sides = Side(None, lines_of(before, 0, partitions)), Side(None, lines_of(after, len(before), partitions))
    return compare(*sides, [IgnoredPath.parse(path) for path in ignore])


def samples(sampler, values, seeds):
    """The manifest and the lines of a sample of the values, for each seed."""
    engine, some = Engine(sampler), messages(values)
    for seed in seeds:
        engine.spec = SamplerSpec("t", "s", engine.spec.settings, seed, engine.spec.codec)
        engine.restart()  # under another seed the stored state is dropped
        snapshot = engine.feed(some).snapshot()
        yield manifest_of(snapshot), list(map(json.loads, jsonl.lines(engine.spec, snapshot.entries)))


def compare_samples(before, after):
    return compare(Side(*before), Side(*after))
