"""The base of the samplers whose result depends on the order of records. Each partition is sampled by itself."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from reservoird.common.arrays import Ints
from reservoird.samplers.base import Rows, Sampler, SamplerState
from reservoird.samplers.keyed_random import KeyedRandom
from reservoird.samplers.settings import Settings

S = TypeVar("S", bound=Settings)
T = TypeVar("T", bound=SamplerState)


class Part(ABC, Generic[S, T]):
    """One partition's reservoir. Its random draws are addressed by the count of records, so a restart repeats them."""

    def __init__(self, settings: S, keyed_random: KeyedRandom, address: tuple[bytes, int]) -> None:
        self.settings = settings
        self.keyed_random = keyed_random
        self.address = address
        self.seen = 0

    @abstractmethod
    def offer(self, rows: Rows) -> Ints: ...

    @abstractmethod
    def dump(self) -> T: ...

    @abstractmethod
    def restore(self, state: T) -> None:
        """Loads a stored state into an empty part."""

    @abstractmethod
    def absorb(self, state: T) -> None:
        """Merges in another group's records, for the overflow group."""

    @abstractmethod
    def __len__(self) -> int: ...


class Sequential(Sampler[S, T]):
    """A sampler that keeps one Part for each partition, and merges them only for a snapshot."""

    sequential = True
    part_type: type[Part[S, T]]

    def __init__(self, settings: S, keyed_random: KeyedRandom, label: bytes = b"") -> None:
        super().__init__(settings, keyed_random, label)
        self._parts: dict[int, Part[S, T]] = {}

    def _part(self, partition: int) -> Part[S, T]:
        if partition not in self._parts:
            self._parts[partition] = self.part_type(self.settings, self.keyed_random, (self.label, partition))
        return self._parts[partition]

    def offer(self, rows: Rows) -> Ints:
        return self._part(rows.partition).offer(rows)

    def dump(self, partition: int) -> T | None:
        return self._parts[partition].dump() if partition in self._parts else None

    def load(self, partition: int, state: T) -> None:
        part = self._part(partition)
        if not part.seen:
            part.restore(state)
        elif state.seen:
            part.absorb(state)

    def drop(self, partition: int) -> None:
        self._parts.pop(partition, None)

    def held(self) -> int:
        return min(self.settings.most_records(), sum(map(len, self._parts.values())))


def owners(states: list[tuple[int, T]]) -> Ints:
    """The partition of each record, when the states' records are laid end to end."""
    return np.repeat([partition for partition, _ in states], [len(state.offsets) // 8 for _, state in states])


def last_writes(places: Ints) -> Ints:
    """Given the places of successive writes, returns the indexes of the writes that are not overwritten."""
    return len(places) - 1 - np.unique(places[::-1], return_index=True)[1]
