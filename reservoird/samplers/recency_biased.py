"""The sampler `recency_biased`: a biased reservoir (Aggarwal, 2006)."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta

from reservoird.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, floats, ints, pack
from reservoird.common.counting import counted
from reservoird.samplers.base import Rows, Sample, Sampler, SamplerState
from reservoird.samplers.keyed_random import KeyedRandom
from reservoird.samplers.sequential import Part, Sequential, last_writes, owners
from reservoird.samplers.settings import Settings, Size


class RecencyBiased(Settings, frozen=True, kw_only=True, tag="recency_biased"):
    """Favours recent records, by their place in the partition."""

    merges_panes: ClassVar[bool] = False
    favours_recent: ClassVar[bool] = True

    size: Size
    decay: Annotated[float, Meta(gt=0, lt=1, description="What each later record takes off a record's chance.")]

    def sampler(self) -> type[Sampler[Any, Any]]:
        return BiasedReservoir

    def guarantee(self) -> str:
        records = counted(self.size, "record")
        return f"Up to {records}; each later one in its partition takes {self.decay:g} off a record's chance."

    @property
    def admission(self) -> float:
        return min(1.0, self.decay * self.size)

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.decay * self.size > 1 + 1e-9:
            yield "size", f"must be at most 1 / decay, which is {int(1 / self.decay + 1e-9):,}"
        if self.slide:
            yield "slide", "recency_biased cannot slide, since ages counted in one pane mean nothing in another"


class BiasedState(SamplerState, kw_only=True):
    """One partition's stored biased reservoir."""

    births: bytes  # the count of records when each entered, moved back by any thinning since

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_one_a_record(self.births)
        self.require(bool((floats(self.births) <= float(self.seen)).all()), "no record can be younger than the last")


def _thin(
    settings: RecencyBiased, states: list[BiasedState], keyed_random: KeyedRandom, *address: int | str | bytes
) -> tuple[Ints, Floats]:
    """An even choice from the states' records laid end to end, with the ages that would give each its new chance."""
    ages = np.concatenate([float(state.seen) - floats(state.births) for state in states])
    chosen = np.argsort(keyed_random.uniforms(len(ages), "thin", *address))[: settings.size]
    return chosen, ages[chosen] + math.log(len(chosen) / len(ages) if len(ages) else 1) / math.log1p(-settings.decay)


class _BiasedPart(Part[RecencyBiased, BiasedState]):
    slots: Ints = NO_INTS
    births: Floats = NO_FLOATS

    def __len__(self) -> int:
        return len(self.slots)

    def offer(self, rows: Rows) -> Ints:
        """An admitted record draws one of `size` places. If that place is taken it replaces; if not, it adds."""
        size, held = self.settings.size, len(self.slots)
        uniform = np.exp(-rows.ranks) / self.settings.admission
        admitted = np.flatnonzero(uniform < 1)
        places = (uniform[admitted] * size).astype(np.int64)
        for at, place in enumerate(places.tolist() if held < size else ()):
            if place >= held:
                places[at], held = held, held + 1
        last = last_writes(places)
        if held > len(self.slots):
            self.slots, self.births = np.resize(self.slots, held), np.resize(self.births, held)
        self.slots[places[last]] = kept = rows.offsets[admitted[last]]
        self.births[places[last]] = admitted[last] + 1 + self.seen
        self.seen += len(rows)
        return kept

    def dump(self) -> BiasedState:
        return BiasedState(seen=self.seen, offsets=pack(self.slots), births=pack(self.births))

    def restore(self, state: BiasedState) -> None:
        self.seen, self.slots, self.births = state.seen, ints(state.offsets), floats(state.births)

    def absorb(self, state: BiasedState) -> None:
        chosen, ages = _thin(self.settings, [self.dump(), state], self.keyed_random, *self.address, self.seen)
        self.seen += state.seen
        self.slots, self.births = np.concatenate((self.slots, ints(state.offsets)))[chosen], float(self.seen) - ages


class BiasedReservoir(Sequential[RecencyBiased, BiasedState]):
    """One biased reservoir for each partition. A merge thins their records evenly down to `size`."""

    state_type = BiasedState
    part_type = _BiasedPart

    def _merge(self, states: list[tuple[int, BiasedState]]) -> Sample:
        parts, settings = [state for _, state in states], self.settings
        chosen, ages = _thin(settings, parts, self.keyed_random, self.label)
        return Sample(
            partitions=owners(states)[chosen],
            offsets=ints(b"".join(state.offsets for state in parts))[chosen],
            weights=np.exp(-ages * math.log1p(-settings.decay)) / settings.admission,
            seen=sum(state.seen for state in parts),
        )
