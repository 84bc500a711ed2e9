"""VarOpt (Cohen, Duffield, Kaplan, Lund and Thorup, 2009): each record with probability min(1, w / t)."""

import heapq
from typing import Any, TypeAlias

import numpy as np

from reservoird.common.arrays import Floats, Ints, floats, ints, pack
from reservoird.common.counting import counted
from reservoird.samplers.base import Rows, Sample, Sampler, SamplerState
from reservoird.samplers.keyed_random import KeyedRandom
from reservoird.samplers.sequential import Part, Sequential, owners
from reservoird.samplers.settings import Settings, Size, Weight

# A power of two changes no ratio, and lets the sum of 2^63 of the largest floats stay finite.
_SCALE = 2.0**-64
_SMALLEST = 5e-324
_FIRST_RUN_LENGTH = 64

_Item: TypeAlias = tuple[int, float]  # an id, and its weight as it came


class Proportional(Settings, frozen=True, kw_only=True, tag="proportional"):
    """Keeps records in proportion to a weight, to estimate its sums with the least variance."""

    size: Size
    weight: Weight

    def sampler(self) -> type[Sampler[Any, Any]]:
        return VarOpt

    def guarantee(self) -> str:
        return f"{counted(self.size, 'record')}, each with probability proportional to {self.weight}, capped at 1."


class VarOptState(SamplerState, kw_only=True):
    """One partition's stored VarOpt reservoir."""

    weights: bytes  # as they came, scaled
    heavy: bytes  # the adjusted weights of the first records; the rest are light
    light_total: float  # shared evenly by the light records

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_one_a_record(self.weights)
        self.require(len(self.heavy) <= len(self.offsets) <= 8 * self.seen, "it holds more records than it can")
        self.require(bool((floats(self.weights + self.heavy) > 0).all()), "weights must be positive")
        self.require(0 <= self.light_total < np.inf, f"the total must be finite, and is {self.light_total}")

    def adjusted(self) -> Floats:
        light = (len(self.offsets) - len(self.heavy)) // 8
        return np.concatenate((floats(self.heavy), np.full(light, self.light_total / max(1, light))))


class _VarOptReservoir:
    """A record heavier than the threshold t is certain to be kept. The light ones all have t as adjusted weight."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.heavy: list[tuple[float, _Item]] = []  # a heap
        self.light: list[_Item] = []
        self.light_total = 0.0

    def add(self, ids: Ints, adjusted: Floats, weights: Floats, uniform: Floats) -> list[int]:
        """Returns the ids that entered. The arithmetic is that of one record at a time, however they are batched."""
        entered: list[int] = []
        at, run_length = 0, _FIRST_RUN_LENGTH
        while at < len(ids):
            if self.light and self._is_plain(float(adjusted[at])):
                span = slice(at, at + run_length)
                done = self._add_plain_run(ids[span], adjusted[span], weights[span], uniform[span], entered)
                at, run_length = at + done, max(_FIRST_RUN_LENGTH, 4 * done)
            else:
                self._add_one(float(adjusted[at]), (int(ids[at]), float(weights[at])), float(uniform[at]))
                entered.append(int(ids[at]))
                at += 1
        return entered

    def _lightest_heavy(self) -> float:
        return self.heavy[0][0] if self.heavy else np.inf

    def _is_plain(self, weight: float) -> bool:
        """The record is light, and makes no heavy one light."""
        return weight < (self.light_total + weight) / len(self.light) < self._lightest_heavy()

    def _add_plain_run(self, ids: Ints, adjusted: Floats, weights: Floats, uniform: Floats, entered: list[int]) -> int:
        totals = np.cumsum(np.concatenate(([self.light_total], adjusted)))[1:]
        thresholds = totals / len(self.light)
        plain = (adjusted < thresholds) & (thresholds < self._lightest_heavy())
        count = len(ids) if plain.all() else int(plain.argmin())
        odds = adjusted[:count] / thresholds[:count]
        for at in np.flatnonzero(uniform[:count] < odds).tolist():
            self.light[self._slot(uniform[at] / odds[at])] = (int(ids[at]), float(weights[at]))
            entered.append(int(ids[at]))
        self.light_total = float(totals[count - 1])
        return count

    def _slot(self, uniform: float) -> int:
        return min(len(self.light) - 1, int(uniform * len(self.light)))

    def _add_one(self, weight: float, item: _Item, uniform: float) -> None:
        heapq.heappush(self.heavy, (weight, item))
        if len(self.heavy) + len(self.light) <= self.size:
            return
        turning_light: list[tuple[float, _Item]] = []
        total = self.light_total
        while self.heavy:
            others = len(self.light) + len(turning_light) - 1
            if others > 0 and self.heavy[0][0] > total / others:
                break
            turning_light.append(heapq.heappop(self.heavy))
            total += turning_light[-1][0]
        threshold = total / (len(self.light) + len(turning_light) - 1)
        passed = 0.0  # one record leaves, each with probability 1 - its adjusted weight / t
        for place, (own, _) in enumerate(turning_light):
            passed += 1 - own / threshold
            if uniform < passed or (place == len(turning_light) - 1 and not self.light):
                del turning_light[place]
                break
        else:
            self.light[self._slot((uniform - passed) / (1 - passed))] = self.light[-1]
            self.light.pop()
        self.light += [item for _, item in turning_light]
        self.light_total = total

    def dump(self, seen: int) -> VarOptState:
        heavy = sorted(self.heavy)
        items = [item for _, item in heavy] + self.light
        return VarOptState(
            seen=seen,
            offsets=pack(np.array([number for number, _ in items], np.int64)),
            weights=pack(np.array([weight for _, weight in items], np.float64)),
            heavy=pack(np.array([weight for weight, _ in heavy], np.float64)),
            light_total=self.light_total,
        )


class _VarOptPart(Part[Proportional, VarOptState]):
    def __init__(self, settings: Proportional, keyed_random: KeyedRandom, address: tuple[bytes, int]) -> None:
        super().__init__(settings, keyed_random, address)
        self._reservoir = _VarOptReservoir(settings.size)

    def __len__(self) -> int:
        return min(self.seen, self.settings.size)

    def offer(self, rows: Rows) -> Ints:
        self.seen += len(rows)
        weights = np.maximum(rows.weights * _SCALE, _SMALLEST)
        return np.array(self._reservoir.add(rows.offsets, weights, weights, np.exp(-rows.ranks)), np.int64)

    def dump(self) -> VarOptState:
        return self._reservoir.dump(self.seen)

    def restore(self, state: VarOptState) -> None:
        items = list(zip(ints(state.offsets).tolist(), floats(state.weights).tolist(), strict=True))
        self._reservoir.heavy = list(zip(floats(state.heavy).tolist(), items, strict=False))
        self._reservoir.light = items[len(self._reservoir.heavy) :]
        self._reservoir.light_total, self.seen = state.light_total, state.seen

    def absorb(self, state: VarOptState) -> None:
        offsets = ints(state.offsets)
        uniform = self.keyed_random.uniforms(len(offsets), "absorb", *self.address, self.seen)
        self._reservoir.add(offsets, state.adjusted(), floats(state.weights), uniform)
        self.seen += state.seen


class VarOpt(Sequential[Proportional, VarOptState]):
    """The sampler behind `proportional`: one VarOpt reservoir for each partition."""

    state_type = VarOptState
    part_type = _VarOptPart

    def _merge(self, states: list[tuple[int, VarOptState]]) -> Sample:
        """VarOpt over the adjusted weights of VarOpt samples is a VarOpt sample of their union."""
        offsets = ints(b"".join(state.offsets for _, state in states))
        weights = floats(b"".join(state.weights for _, state in states))
        adjusted = np.concatenate([state.adjusted() for _, state in states])
        seen, reservoir = sum(state.seen for _, state in states), _VarOptReservoir(self.settings.size)
        reservoir.add(
            np.arange(len(offsets)), adjusted, weights, self.keyed_random.uniforms(len(offsets), "merge", self.label)
        )
        merged = reservoir.dump(seen)
        chosen = ints(merged.offsets)
        return Sample(
            partitions=owners(states)[chosen],
            offsets=offsets[chosen],
            weights=merged.adjusted() / weights[chosen],
            seen=seen,
        )
