"""The classic reservoirs: Algorithm R, and Algorithm Z (Vitter, 1985)."""

import math
from abc import abstractmethod
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from reservoird.common.arrays import NO_INTS, Ints, ints, pack
from reservoird.samplers.base import Rows, Sample, SamplerState
from reservoird.samplers.keyed_random import Draws, KeyedRandom
from reservoird.samplers.sequential import Part, Sequential, last_writes, owners
from reservoird.samplers.settings import Settings

_SEARCH_UP_TO = 22  # times the size; beyond it rejection is the cheaper way to a skip


class ReservoirState(SamplerState, kw_only=True):
    """One partition's stored reservoir."""

    skip: int | None = None  # Algorithm Z: records to pass before the next one enters; None until the reservoir is full

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(len(self.offsets) // 8 <= self.seen, f"it holds more than the {self.seen} records it has seen")
        self.require(self.skip is None or self.skip >= 0, f"skip must not be negative, and is {self.skip}")


def choose(states: list[ReservoirState], size: int, keyed_random: KeyedRandom, *address: int | str | bytes) -> Ints:
    """A uniform sample of all that the states have seen, as places among their records laid end to end.

    Each state's share is that of `size` distinct positions in the whole stream (Floyd's method), which is
    multivariate hypergeometric for counts of any size.
    """
    edges = list(accumulate(state.seen for state in states))
    lengths = [len(state.offsets) // 8 for state in states]
    if sum(lengths) <= size and (edges[-1] <= size or len(states) == 1):
        return np.arange(sum(lengths))
    draws, positions = keyed_random.draws("shares", *address), set[int]()
    for top in range(edges[-1] - size, edges[-1]):
        position = draws.below(top + 1)
        positions.add(top if position in positions else position)
    shares = np.bincount([bisect_right(edges, position) for position in positions], minlength=len(states))
    uniform = np.split(keyed_random.uniforms(sum(lengths), "members", *address), np.cumsum(lengths)[:-1])
    firsts = accumulate(lengths, initial=0)
    return np.concatenate([first + np.argsort(own)[:n] for first, own, n in zip(firsts, uniform, shares, strict=False)])


class _Reservoir(Part[Settings, ReservoirState]):
    slots: Ints = NO_INTS
    skip: int | None = None

    def __len__(self) -> int:
        return len(self.slots)

    def offer(self, rows: Rows) -> Ints:
        filling = rows.offsets[: self.settings.most_records() - len(self.slots)]
        if len(filling):
            self.slots = np.concatenate((self.slots, filling))
            self.seen += len(filling)
            rows = rows.take(np.arange(len(filling), len(rows)))
        if not len(rows):
            return filling
        places, offsets = self.replacements(rows)
        self.seen += len(rows)
        if not len(places):
            return filling
        last = last_writes(places)
        self.slots[places[last]] = offsets[last]
        return np.concatenate((filling, offsets[last]))

    @abstractmethod
    def replacements(self, rows: Rows) -> tuple[Ints, Ints]:
        """For a full reservoir: the slots to overwrite, in order, and with what."""

    def dump(self) -> ReservoirState:
        return ReservoirState(seen=self.seen, offsets=pack(self.slots), skip=self.skip)

    def restore(self, state: ReservoirState) -> None:
        self.seen, self.slots, self.skip = state.seen, ints(state.offsets), state.skip

    def absorb(self, state: ReservoirState) -> None:
        chosen = choose([self.dump(), state], self.settings.most_records(), self.keyed_random, *self.address, self.seen)
        self.slots = np.concatenate((self.slots, ints(state.offsets)))[chosen]
        self.seen, self.skip = self.seen + state.seen, None


class _PartR(_Reservoir):
    def replacements(self, rows: Rows) -> tuple[Ints, Ints]:
        """The n-th record draws a place under n, and enters if the reservoir has that place."""
        places = np.exp(-rows.ranks) * (np.arange(1, len(rows) + 1) + float(self.seen))
        entering = places < len(self.slots)
        return places[entering].astype(np.int64), rows.offsets[entering]


class _PartZ(_Reservoir):
    def replacements(self, rows: Rows) -> tuple[Ints, Ints]:
        size, places, entering = len(self.slots), [], []
        at = self.skip
        if at is None:
            at = skip(size, self.seen, self.keyed_random.draws("first skip", *self.address, self.seen))
        while at < len(rows):
            seen = self.seen + at + 1
            draws = self.keyed_random.draws("skip", *self.address, seen)
            places.append(int(draws.uniform() * size))
            entering.append(at)
            at += 1 + skip(size, seen, draws)
        self.skip = at - len(rows)
        return np.array(places, np.int64), rows.offsets[entering]


def skip(size: int, seen: int, draws: Draws) -> int:
    """Draws how many records a full reservoir skips.

    It skips more than s with probability prod(1 - size / (seen + i)), over i from 1 to s + 1.
    """
    return min(_search(size, seen, draws) if seen <= _SEARCH_UP_TO * size else _reject(size, seen, draws), 2**62)


def _search(size: int, seen: int, draws: Draws) -> int:
    """Algorithm X: one draw, and the first s whose tail is under it."""
    target, skipped, tail = draws.uniform(), 0, 1 - size / (seen + 1)
    while tail > target:
        skipped += 1
        tail *= 1 - size / (seen + skipped + 1)
    return skipped


def _reject(size: int, seen: int, draws: Draws) -> int:
    """Draws x from g, a continuous curve that c times covers the skip's distribution f, and accepts by f / (c g).

    A cheap lower bound h of f settles nearly every case. All of it is in logarithms.
    """
    rest = seen - size + 1
    log_c = math.log1p(size / rest)
    while True:
        growth = -math.log(draws.uniform()) / size  # log(1 + x / seen)
        skipped = int(seen * math.expm1(growth))
        log_g = math.log(size / seen) - (size + 1) * growth
        log_target = math.log(draws.uniform()) + log_c + log_g
        if log_target <= math.log(size / (seen + 1)) - (size + 1) * math.log1p(skipped / rest):
            return skipped
        # The product over the skipped records telescopes to one over the reservoir, so take the shorter.
        few, many = sorted((size, skipped))
        log_passed = float(np.log1p(-many / (float(seen + skipped) - np.arange(few))).sum())
        if log_target <= math.log(size / (seen + skipped + 1)) + log_passed:
            return skipped


class _Reservoirs(Sequential[Settings, ReservoirState]):
    state_type = ReservoirState

    def _merge(self, states: list[tuple[int, ReservoirState]]) -> Sample:
        parts = [state for _, state in states]
        chosen = choose(parts, self.settings.most_records(), self.keyed_random, self.label)
        seen = sum(state.seen for state in parts)
        return Sample(
            partitions=owners(states)[chosen],
            offsets=ints(b"".join(state.offsets for state in parts))[chosen],
            weights=np.full(len(chosen), seen / max(1, len(chosen))),
            seen=seen,
        )


class AlgorithmR(_Reservoirs):
    """`uniform` with `algorithm: r`: one random number for each record."""

    part_type = _PartR


class AlgorithmZ(_Reservoirs):
    """`uniform` with `algorithm: z`: draws how many records to skip before the next one enters."""

    part_type = _PartZ
    ranked = False
