"""Splits records into groups by the setting `per`, and keeps one sampler for each group.

Groups beyond `max_groups` share one sampler, that of the overflow group.
"""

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
    """Returns the name under which a pane's group makes its random draws."""
    return b"%d/%b" % (pane, group)


def _priority(group: bytes) -> tuple[int, bytes]:
    """The groups of highest priority keep their own sampler. It depends on the name alone, not on arrival order."""
    return -xxh3_64_intdigest(group), group


def own_pools(groups: Iterable[bytes], most: int) -> set[bytes]:
    """Returns the groups, `most` at the most, that stay out of the overflow group."""
    return set(heapq.nlargest(most, set(groups) - {OTHER}, key=_priority))


def name_groups(batch: Batch, spec: SamplerSpec, places: Ints | None) -> tuple[list[bytes], Ints]:
    """Returns the groups' names as canonical JSON, and for each selected record the index of its group."""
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
    """The samplers of one pane, by group. They cover all partitions, or only one if the sampler is sequential."""

    def __init__(self, spec: SamplerSpec, pane: int) -> None:
        self._spec = spec
        self._pane = pane
        self._by_rank = spec.settings.why_no_seek() is None
        self.samplers: dict[bytes, Sampler[Any, Any]] = {}
        self._eviction_heap: list[tuple[int, bytes]] = []  # a heap of the groups with their own pool
        self._partitions: set[int] = set()
        self.changed: set[bytes] = set()  # the groups that may have changed; the pane empties it after a commit
        self._overflowed: set[int] = set()  # the partitions that had records in a group when it overflowed

    def sampler(self, group: bytes) -> Sampler[Any, Any]:
        """Returns a group's sampler for the caller to change."""
        self.changed.add(group)
        if group not in self.samplers:
            spec = self._spec
            self.samplers[group] = spec.sampler(spec.settings, spec.keyed_random, label(self._pane, group))
        return self.samplers[group]

    def _admit(self, group: bytes) -> bytes | None:
        """Makes room for a new group. Returns the group that must now overflow, if any; it may be the new one."""
        if len(self._eviction_heap) < self._spec.settings.max_groups:
            heapq.heappush(self._eviction_heap, _priority(group))
            return None
        return heapq.heappushpop(self._eviction_heap, _priority(group))[1]

    def _move_to_overflow(self, group: bytes) -> None:
        sampler = self.samplers.pop(group, None)
        self.changed.add(group)
        for partition in sorted(self._partitions):
            if sampler and (state := sampler.dump(partition)):
                self.sampler(OTHER).load(partition, state)
                self._overflowed.add(partition)

    def take_displaced(self) -> set[int]:
        """Returns the partitions whose state was changed by other partitions' records since the last call."""
        displaced, self._overflowed = self._overflowed, set()
        for group in self.changed & self.samplers.keys():
            displaced |= self.samplers[group].take_displaced()
        return displaced

    def offer_all(self, rows: Rows) -> Ints:
        return self.sampler(ALL).offer(rows)

    def offer(self, rows: Rows, names: list[bytes], codes: Ints) -> Ints:
        """Offers each record to its group's sampler, and returns the offsets of those that may be kept.

        The result is the same as if the records came one by one, so the overflow of a sequential sampler is repeatable.
        """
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
            evicted = self._admit(group)
            if evicted is None:
                continue
            places = members.pop(evicted, NO_INTS)
            overflowing[places[places >= at]] = True
            if evicted != group:
                if len(earlier := places[places < at]):
                    yield self.sampler(evicted).offer(rows.take(earlier))
                if len(waiting := flushed + np.flatnonzero(overflowing[flushed:at])):
                    yield self.sampler(OTHER).offer(rows.take(waiting))
                flushed = at
                self._move_to_overflow(evicted)
        if len(waiting := flushed + np.flatnonzero(overflowing[flushed:])):
            yield self.sampler(OTHER).offer(rows.take(waiting))
        lowest = np.full(len(names), np.inf)
        if self._by_rank:
            np.minimum.at(lowest, codes, rows.ranks)
        for group, lowest_rank in zip(names, lowest.tolist(), strict=True):
            if group in members:
                sampler = self.sampler(group)
                if isinstance(sampler, Pool) and self._by_rank and lowest_rank > sampler.max_rank:
                    sampler.count_unsampled(rows.partition, len(members[group]))
                else:
                    yield sampler.offer(rows.take(members[group]))

    def dump(self, partition: int) -> dict[bytes, SamplerState]:
        states = ((group, self.samplers[group].dump(partition)) for group in sorted(self.samplers))
        return {group: state for group, state in states if state}

    def load(self, partition: int, states: dict[bytes, SamplerState]) -> None:
        self._partitions.add(partition)
        for group, state in states.items():
            evicted = None if group in self.samplers or group == OTHER else self._admit(group)
            self.sampler(group).load(partition, state)
            if evicted is not None:
                self._move_to_overflow(evicted)

    def drop(self, partition: int) -> None:
        self._partitions.discard(partition)
        for sampler in self.samplers.values():
            sampler.drop(partition)
