"""Runs the real samplers over a generated topic, and builds their real manifests. No payload is encoded, for speed."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace

import msgspec
import numpy as np

from reservoird.cli.support.sample_reader import resized
from reservoird.decoding.codec import Codec
from reservoird.decoding.column import Column
from reservoird.engine import manifest
from reservoird.engine.groups import ALL, Groups, label
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.reading.seek_candidates import SeekCandidates
from reservoird.samplers.base import Rows, Source
from reservoird.samplers.keyed_random import field_seed
from tests.support.engine import settings_of

AMOUNT, USER, REGION = "value.amount", "value.user", "value.region"
_ENTRY_RECORD = SimpleNamespace(headers_lost=False)


@dataclass
class Setup:
    """A sampler, and how it reads."""

    sampler: dict = field(default_factory=dict)
    seek_density: float | None = None  # the share of offsets with a record that passes `where`, if it reads by seek

    @cached_property
    def settings(self):
        return settings_of(self.sampler)


def _setups():
    plain = {
        "uniform": {"type": "uniform", "size": 1000},
        "algorithm r": {"type": "uniform", "size": 1000, "algorithm": "r"},
        "algorithm z": {"type": "uniform", "size": 600, "algorithm": "z"},
        "with replacement": {"type": "uniform", "size": 1000, "replace": True},
        "weighted": {"type": "weighted", "size": 1000, "weight": AMOUNT},
        "proportional": {"type": "proportional", "size": 1000, "weight": AMOUNT},
        "fraction": {"type": "fraction", "rate": 0.03},
        "fraction, capped": {"type": "fraction", "rate": 0.5, "size": 1000},
        "fraction by field": {"type": "fraction", "rate": 0.05, "field": USER},
        "by_key": {"type": "by_key", "size": 400, "field": USER},
        "by_key, capped": {"type": "by_key", "size": 500, "field": USER, "records_per_key": 2},
    }
    setups = {name: Setup(sampler) for name, sampler in plain.items()}
    for name in ("uniform", "weighted", "proportional", "fraction", "fraction by field", "by_key"):
        size = {"size": plain[name]["size"] // 4} if "size" in plain[name] else {}
        setups[f"{name}, per"] = Setup(plain[name] | size | {"per": REGION})
    setups["uniform, overflow"] = Setup({"type": "uniform", "size": 400, "per": REGION, "max_groups": 2})
    setups["uniform, seek"] = Setup(plain["uniform"], seek_density=0.4)
    setups["uniform, seek, few holes"] = Setup(plain["uniform"], seek_density=0.9)
    setups["fraction, seek"] = Setup(plain["fraction"], seek_density=0.4)
    return setups


SETUPS = _setups()


class Sampling:
    """Takes samples of one topic under one setup."""

    def __init__(self, setup, topic):
        self._setup, self._topic, self._codec = setup, topic, Codec(setup.settings.paths)
        self._last_read = None, None
        count = len(topic.amounts)
        self._members = np.split(np.arange(count), [count // 3])
        random = np.random.default_rng(0)
        self._ends = [round(len(own) / (setup.seek_density or 1)) for own in self._members]
        self._offsets = [
            np.sort(random.choice(end, len(own), replace=False))
            for end, own in zip(self._ends, self._members, strict=True)
        ]
        self._users, self._user_places = np.unique(topic.users, return_inverse=True)
        columns = zip(topic.amounts.tolist(), topic.users.tolist(), topic.regions.tolist(), strict=True)
        self._payloads = [{"amount": amount, "user": user, "region": region} for amount, user, region in columns]

    def take(self, seed, size=None):
        """Returns the manifest, the parsed lines, and the number in the topic of each line's record.

        A smaller `size` is taken as under `estimate --within`: a scan keeps the setup's size, and draws from that.
        """
        kept = SamplerSpec("t", "s", self._setup.settings, seed, self._codec)
        spec = resized(kept, size) if size else kept
        read, kept = (self._seek, spec) if self._setup.seek_density else (self._scan, kept)
        if self._last_read[0] != (seed, kept.settings):
            read(kept, groups := Groups(kept, 0))
            self._last_read = (seed, kept.settings), groups
        groups = self._last_read[1]
        states = {}
        for partition in (0, 1):
            for group, state in groups.dump(partition).items():
                states.setdefault(group, {})[Source(partition, 0, group)] = state
        samples = {
            group: spec.sampler.merge(spec.settings, spec.keyed_random, label(0, group), parts)
            for group, parts in states.items()
        }
        lines, numbers, entries = [], [], []
        for group, sample in samples.items():
            places = np.where(
                sample.partitions == 0,
                self._offsets[0].searchsorted(sample.offsets),
                self._offsets[1].searchsorted(sample.offsets) + len(self._offsets[0]),
            ).tolist()
            name = {} if group == ALL else {"group": json.loads(group)}
            weights = sample.weights.tolist()
            lines += [{"weight": w, "value": self._payloads[n], **name} for w, n in zip(weights, places, strict=True)]
            entries += [SimpleNamespace(group=group, record=_ENTRY_RECORD)] * len(places)
            numbers += places
        return self._manifest(spec, samples, entries), lines, np.array(numbers, int)

    def _manifest(self, spec, samples, entries):
        read = "seek" if self._setup.seek_density else "scan"
        checkpoint = SimpleNamespace(read=read, exact=read == "scan", filtered=0, skipped={}, gaps=[])
        built = manifest.build(
            spec,
            {0: checkpoint, 1: checkpoint},
            samples,
            entries=entries,
            stubs=[],
            warnings=[],
            window=None,
            partial=False,
            ranges={str(partition): {"from": 0, "to": end} for partition, end in enumerate(self._ends)},
            content_id="",
            now_ms=0,
        )
        return json.loads(msgspec.json.encode(built))

    def _scan(self, spec, groups):
        topic, settings = self._topic, spec.settings
        if settings.field_path:
            hashes = Column(self._users.tolist()).hashes(field_seed(spec.seed))[self._user_places]
        for partition, (own, offsets) in enumerate(zip(self._members, self._offsets, strict=True)):
            rows = Rows(partition, offsets, spec.keyed_random.ranks(partition, offsets))
            if settings.weight_path:
                rows.weights = topic.amounts[own]
            if settings.field_path:
                rows.hashes = hashes[own]
            if settings.per:
                groups.offer(rows, [b"%d" % region for region in range(topic.regions.max() + 1)], topic.regions[own])
            else:
                groups.offer_all(rows)

    def _seek(self, spec, groups):
        """Tries offsets in the order that the reader does. One without a record is a hole, or fails `where`."""
        pool, rounds = groups.sampler(ALL), []
        candidates = SeekCandidates(pool, dict(enumerate(map(range, self._ends))))
        while len((tried := candidates.next_round()).ranks):
            hit = np.where(tried.partitions == 0, *(np.isin(tried.offsets, offsets) for offsets in self._offsets))
            candidates.tried += len(hit)
            candidates.hits += int(hit.sum())
            rounds.append((*tried, hit))
        ranks, partitions, offsets, hit = map(np.concatenate, zip(*rounds, strict=True))
        for partition in (0, 1):
            found = np.flatnonzero(hit & (partitions == partition))
            found = found[np.argsort(offsets[found])]
            pool.offer(Rows(partition, offsets[found], ranks[found]))
        for partition, end in enumerate(self._ends):
            own = partitions == partition
            pool.count_seek_range(partition, 0, end, int((hit & own).sum()), ranks[~hit & own])
