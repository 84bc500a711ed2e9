"""Judges what a bucket held at successive moments, since a later write can hide a fault from a check at the end."""

import json
from collections import Counter
from itertools import pairwise

from tests.chaos.manifests import is_closed, reached, span

_RECORDS, _MANIFEST = "records.jsonl", "manifest.json"


def is_published(key):
    """Whether readers are meant to open it. The output's other objects are its own affair."""
    parts = key.split("/")
    return parts[2:] == ["latest.json"] or (parts[2:3] == ["snapshots"] and parts[4:] in ([_RECORDS], [_MANIFEST]))


class BucketHistory:
    """Call `observe` with each look at the bucket, then `finish`, and then read `differences` and `compared`.

    `tumbling` has the (topic, sampler) pairs whose windows do not overlap. Nothing may be pruned meanwhile.
    """

    def __init__(self, tumbling):
        self.differences = {}  # used as an ordered set, since each look finds a difference again
        self.compared = Counter()
        self._tumbling = {"/".join(each) for each in tumbling}
        self._objects = {}
        self._closed = {}  # by key, the content that a closed window's object first had
        self._places = {}  # by the content of a records file, the (partition, offset) of its records
        self._latest = {}  # by sampler's folder, the ids that its latest.json has named, in turn

    def observe(self, objects):
        """`objects` has the content of each published object, by its key."""
        for key, content in self._closed.items():
            if objects.get(key) != content:
                self._differ(f"{key} of a closed window was {'changed' if key in objects else 'removed'}")
        for key in objects.keys() - self._closed.keys():
            folder, _, name = key.rpartition("/")
            if name == "latest.json":
                ids, named = self._latest.setdefault(folder, []), json.loads(objects[key])["id"]
                ids += [named] * (ids[-1:] != [named])
            elif name == _MANIFEST and f"{folder}/{_RECORDS}" in objects and is_closed(json.loads(objects[key])):
                self._closed |= {each: objects[each] for each in (key, f"{folder}/{_RECORDS}")}
        self._objects = objects
        self._check_glob()
        self.compared["looks at the bucket"] += 1

    def _check_glob(self):
        """A glob reads every records file, whether or not it has a manifest."""
        first = {}
        for key in sorted(self._objects):
            sampler = key.partition("/snapshots/")[0]
            if sampler in self._tumbling and key.endswith(_RECORDS):
                for place in self._places_in(self._objects[key]):
                    if (other := first.setdefault((sampler, place), key)) != key:
                        self._differ(f"a glob counts a record twice, in {other} and {key}")

    def _places_in(self, content):
        if content not in self._places:
            self._places[content] = {(r["partition"], r["offset"]) for r in map(json.loads, content.splitlines())}
        return self._places[content]

    def finish(self, changing=()):
        """The last look must be from after the writers ended. Samplers in `changing` may have begun again."""
        newest = {}
        for key in sorted(key for key in self._objects if key.endswith(_MANIFEST)):
            sampler, manifest = key.partition("/snapshots/")[0], json.loads(self._objects[key])
            newest[sampler] = max(newest.get(sampler, manifest), manifest, key=_age)
        for sampler, manifest in newest.items():
            ids = self._latest.get(sampler, [])
            keys = [f"{sampler}/snapshots/{each}/{_MANIFEST}" for each in ids]
            if missing := [key for key in keys if key not in self._objects]:
                self._differ(f"{sampler}/latest.json named {missing[0]}, which is not there")
                continue
            named = [json.loads(self._objects[key]) for key in keys]
            if not named or _age(named[-1]) < _age(manifest):
                self._differ(f"{sampler}/latest.json does not name the newest snapshot, {manifest['id']}")
            may_restart = tuple(sampler.split("/")) in changing
            for old, new in pairwise(named):
                self.compared["moves of latest.json"] += 1
                is_behind = not new["window"] and any(reached(new).get(p, -1) < end for p, end in reached(old).items())
                if _age(new) < _age(old) or (is_behind and not may_restart):
                    self._differ(f"{sampler}/latest.json moved back, from {old['id']} to {new['id']}")
        self.compared["closed windows watched in the bucket"] = len(self._closed) // 2

    def _differ(self, text):
        self.differences[f"in the bucket, {text}"] = None


def _age(manifest):
    """Sorts a sampler's snapshots, oldest first."""
    return span(manifest)[1] if manifest["window"] else manifest["id"]
