"""One sampler a group, and the overflow group past `max_groups`."""

import heapq
from collections.abc import Iterable, Iterator
from typing import Any, Final

import numpy as np
from xxhash import xxh3_64_intdigest

from reservoird.common.arrays import NO_INTS, Ints, split_by
from reservoird.decoding.batch import Batch
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.samplers.base import Rows, Sampler, SamplerState
from reservoird.samplers.pool import Pool

ALL: Final = b""  # the only group of a sampler without `per`
OTHER: Final = b'"__other__"'


def label(pane: int, group: bytes) -> bytes:
    return b"%d/%b" % (pane, group)


def _priority(group: bytes) -> tuple[int, bytes]:
    """The highest keep a pool of their own. It depends on the group alone, so arrival order does not count."""
    return -xxh3_64_intdigest(group), group


def own_pools(groups: Iterable[bytes], most: int) -> set[bytes]:
    return set(heapq.nlargest(most, set(groups) - {OTHER}, key=_priority))


def name_groups(batch: Batch, spec: SamplerSpec, places: Ints | None) -> tuple[list[bytes], Ints]:
    """The groups as canonical JSON, and each selected record's place among them."""
    columns = [batch.visible(path).labels for path in spec.settings.per]
    names, codes = columns[0]
    for more_names, more_codes in columns[1:]:
        pairs, codes = np.unique(codes * len(more_names) + more_codes, return_inverse=True)
        names = [names[a] + b"," + more_names[b] for a, b in (divmod(x, len(more_names)) for x in pairs.tolist())]
    if len(columns) > 1:
        names = [b"[%b]" % name for name in names]
    first: dict[bytes, int] = {}  # missing and null, or 1 and 1.0, are two values and one group
    codes = np.array([first.setdefault(name, len(first)) for name in names])[codes]
    return list(first), codes if places is None else codes[places]


class Groups:
    """The groups of one pane: over all partitions, or over one if the sampler is sequential."""

    def __init__(self, spec: SamplerSpec, pane: int) -> None:
        self._spec = spec
        self._pane = pane
        self._by_rank = spec.settings.why_no_seek() is None
        self.samplers: dict[bytes, Sampler[Any, Any]] = {}
        self._weakest: list[tuple[int, bytes]] = []  # a heap of the groups with their own pool
        self._partitions: set[int] = set()

    def sampler(self, group: bytes) -> Sampler[Any, Any]:
        if group not in self.samplers:
            spec = self._spec
            self.samplers[group] = spec.sampler(spec.settings, spec.keyed_random, label(self._pane, group))
        return self.samplers[group]

    def _admit(self, group: bytes) -> bytes | None:
        """Makes room for a new group. Returns the one that belongs in the overflow now, which may be itself."""
        if len(self._weakest) < self._spec.settings.max_groups:
            heapq.heappush(self._weakest, _priority(group))
            return None
        return heapq.heappushpop(self._weakest, _priority(group))[1]

    def _spill(self, group: bytes) -> None:
        sampler = self.samplers.pop(group, None)
        for partition in sorted(self._partitions):
            if sampler and (state := sampler.dump(partition)):
                self.sampler(OTHER).load(partition, state)

    def offer_all(self, rows: Rows) -> Ints:
        return self.sampler(ALL).offer(rows)

    def offer(self, rows: Rows, names: list[bytes], codes: Ints) -> Ints:
        """As if the records came one by one, so that the overflow of a sequential sampler is repeatable too."""
        self._partitions.add(rows.partition)
        return np.concatenate([NO_INTS, *self._route(rows, names, codes)])

    def _route(self, rows: Rows, names: list[bytes], codes: Ints) -> Iterator[Ints]:
        members = {names[codes[places[0]]]: places for places in split_by(codes)}
        overflowing = np.zeros(len(rows), np.bool_)
        if OTHER in members:
            overflowing[members.pop(OTHER)] = True
        flushed = 0
        arrivals = sorted((int(places[0]), name) for name, places in members.items() if name not in self.samplers)
        for at, group in arrivals:
            loser = self._admit(group)
            if loser is None:
                continue
            places = members.pop(loser, NO_INTS)
            overflowing[places[places >= at]] = True
            if loser != group:
                if len(earlier := places[places < at]):
                    yield self.sampler(loser).offer(rows.take(earlier))
                if len(waiting := flushed + np.flatnonzero(overflowing[flushed:at])):
                    yield self.sampler(OTHER).offer(rows.take(waiting))
                flushed = at
                self._spill(loser)
        if len(waiting := flushed + np.flatnonzero(overflowing[flushed:])):
            yield self.sampler(OTHER).offer(rows.take(waiting))
        lowest = np.full(len(names), np.inf)
        if self._by_rank:
            np.minimum.at(lowest, codes, rows.ranks)
        for group, best in zip(names, lowest.tolist(), strict=True):
            if group in members:
                sampler = self.sampler(group)
                if isinstance(sampler, Pool) and self._by_rank and best > sampler.max_rank:
                    sampler.count_unsampled(rows.partition, len(members[group]))
                else:
                    yield sampler.offer(rows.take(members[group]))

    def dump(self, partition: int) -> dict[bytes, SamplerState]:
        states = ((group, self.samplers[group].dump(partition)) for group in sorted(self.samplers))
        return {group: state for group, state in states if state}

    def load(self, partition: int, states: dict[bytes, SamplerState]) -> None:
        self._partitions.add(partition)
        for group, state in states.items():
            loser = None if group in self.samplers or group == OTHER else self._admit(group)
            self.sampler(group).load(partition, state)
            if loser is not None:
                self._spill(loser)

    def drop(self, partition: int) -> None:
        self._partitions.discard(partition)
        for sampler in self.samplers.values():
            sampler.drop(partition)
