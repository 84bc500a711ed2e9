"""Independent uniform draws: `size` reservoirs of one record each."""

import numpy as np

from reservoird.common.arrays import NO_INTS, Ints, ints, pack
from reservoird.samplers.base import Rows, Sample, SamplerState
from reservoird.samplers.keyed_random import KeyedRandom, mix, to_unit_interval
from reservoird.samplers.sequential import Part, Sequential
from reservoird.samplers.settings import Settings


class SlotsState(SamplerState, kw_only=True):
    """One partition's stored slots. A slot is a reservoir of one record."""

    due: bytes  # for each slot, the count of records at which it next changes

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_one_a_record(self.due)
        self.require(bool((ints(self.due) > self.seen).all()), "every slot must be due after the records seen")


def _pick(states: list[SlotsState], keyed_random: KeyedRandom, *address: int | str | bytes) -> tuple[Ints, Ints]:
    """For each slot, a state in proportion to its count, and that state's record."""
    table = np.stack([ints(state.offsets) for state in states])
    edges = np.cumsum([float(state.seen) for state in states])
    picks = np.searchsorted(edges, keyed_random.uniforms(table.shape[1], "slots", *address) * edges[-1])
    return picks, table[picks, np.arange(table.shape[1])]


class _Slots(Part[Settings, SlotsState]):
    slots: Ints = NO_INTS
    due: Ints = NO_INTS
    soonest = 1

    def __len__(self) -> int:
        return len(self.slots)

    def _next_change(self, slots: Ints, counts: Ints, purpose: str) -> Ints:
        """A slot that has seen n records keeps its record through m of them with probability n / m."""
        uniform = to_unit_interval(mix(counts, mix(slots, self.keyed_random.key(purpose, *self.address))))
        return counts + 1 + np.minimum(counts * (1 / uniform - 1), 2.0**62).astype(np.int64)

    def offer(self, rows: Rows) -> Ints:
        before, self.seen = self.seen, self.seen + len(rows)
        if self.soonest > self.seen:
            return NO_INTS
        if not before:
            size = self.settings.most_records()
            self.slots, self.due = np.zeros(size, np.int64), np.ones(size, np.int64)
        changed = changing = np.flatnonzero(self.due <= self.seen)
        while len(changing):
            counts = self.due[changing]
            self.slots[changing] = rows.offsets[counts - before - 1]
            self.due[changing] = counts = self._next_change(changing, counts, "change")
            changing = changing[counts <= self.seen]
        self.soonest = int(self.due.min())
        return np.unique(self.slots[changed])

    def dump(self) -> SlotsState:
        return SlotsState(seen=self.seen, offsets=pack(self.slots), due=pack(self.due))

    def restore(self, state: SlotsState) -> None:
        self.seen, self.slots, self.due = state.seen, ints(state.offsets), ints(state.due)

    def absorb(self, state: SlotsState) -> None:
        _, self.slots = _pick([self.dump(), state], self.keyed_random, *self.address, self.seen)
        self.seen += state.seen
        self.due = self._next_change(np.arange(len(self.slots)), np.full(len(self.slots), self.seen), "absorb")
        self.soonest = int(self.due.min())


class WithReplacement(Sequential[Settings, SlotsState]):
    """The sampler behind `uniform` with `replace: true`."""

    state_type = SlotsState
    part_type = _Slots
    ranked = False

    def _merge(self, states: list[tuple[int, SlotsState]]) -> Sample:
        states = [(partition, state) for partition, state in states if state.seen]
        if not states:
            return self.empty_sample()
        picks, offsets = _pick([state for _, state in states], self.keyed_random, self.label)
        seen = sum(state.seen for _, state in states)
        partitions = np.array([partition for partition, _ in states])[picks]
        return Sample(partitions=partitions, offsets=offsets, weights=np.full(len(picks), seen / len(picks)), seen=seen)
