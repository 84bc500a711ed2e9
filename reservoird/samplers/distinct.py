"""Counts a field's distinct values by the set bits of a Bloom filter (Swamidass and Baldi, 2007)."""

import math
import zlib
from typing import Annotated, Any, TypeAlias

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from reservoird.common.arrays import NO_INTS, Ints
from reservoird.common.errors import StateError
from reservoird.decoding.question_syntax import Measure
from reservoird.records.paths import Path
from reservoird.samplers.base import Rows, Sample, Sampler, SamplerState
from reservoird.samplers.keyed_random import KeyedRandom, mix
from reservoird.samplers.sequential import Part, Sequential
from reservoird.samplers.settings import Settings

_PROBES = 3  # with a byte for each value of the capacity, a filter at capacity is 31% full
_FEWEST_BYTES = 64
_TOO_FULL = 0.5

_Bits: TypeAlias = NDArray[np.uint8]


class Distinct(Settings, frozen=True, kw_only=True, tag="distinct"):
    """Estimates how many distinct values a field has. It keeps no records."""

    field: Annotated[Path, Meta(description="The path whose values are counted.")]
    capacity: Annotated[
        int, Meta(ge=1, le=10**10, description="The values expected. The filter takes a byte for each.")
    ] = 1_000_000

    def sampler(self) -> type[Sampler[Any, Any]]:
        return BloomFilter

    def guarantee(self) -> str:
        return (
            f"Estimates how many distinct values {self.field} has, up to about {self.capacity:,}; it keeps no records."
        )

    def filter_bytes(self) -> int:
        return max(_FEWEST_BYTES, self.capacity)

    def why_no_measure(self, measure: Measure) -> str | None:
        return "distinct keeps no records to measure; put the measure on another sampler, such as uniform"


class FilterState(SamplerState, kw_only=True):
    """One partition's stored Bloom filter."""

    bits: bytes  # deflated

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.bits[:1] == b"\x78", "the filter must be in zlib's format")

    def inflate(self, size: int) -> _Bits:
        """Damage is found here rather than on decoding, which would inflate every filter twice."""
        try:
            bits = zlib.decompress(self.bits)
            self.require(len(bits) == size, f"it must have {size:,} bytes, and has {len(bits):,}")
        except (zlib.error, ValueError) as error:
            raise StateError(f"a stored Bloom filter is damaged: {error}") from None
        return np.frombuffer(bits, np.uint8)


class _Filter(Part[Distinct, FilterState]):
    def __init__(self, settings: Distinct, keyed_random: KeyedRandom, address: tuple[bytes, int]) -> None:
        super().__init__(settings, keyed_random, address)
        self._bits: _Bits = np.zeros(settings.filter_bytes(), np.uint8)
        self._deflated: bytes | None = None

    def __len__(self) -> int:
        return 0

    def offer(self, rows: Rows) -> Ints:
        self.seen += len(rows)
        hashes = np.concatenate([mix(rows.hashes, probe) for probe in range(_PROBES)])
        places = (hashes % np.uint64(8 * len(self._bits))).view(np.int64)
        cells, masks = places >> 3, (1 << (places & 7)).astype(np.uint8)
        unset = (self._bits[cells] & masks) == 0
        if unset.any():
            np.bitwise_or.at(self._bits, cells[unset], masks[unset])
            self._deflated = None
        return NO_INTS

    def dump(self) -> FilterState:
        if self._deflated is None:
            deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)  # runs of zeros are all there is to gain
            self._deflated = deflater.compress(self._bits.data) + deflater.flush()
        return FilterState(seen=self.seen, bits=self._deflated)

    def restore(self, state: FilterState) -> None:
        self.absorb(state)

    def absorb(self, state: FilterState) -> None:
        self._bits |= state.inflate(len(self._bits))
        self.seen, self._deflated = self.seen + state.seen, None


class BloomFilter(Sequential[Distinct, FilterState]):
    """Counts distinct values. Each partition has a filter of its own, so that it can be stored alone."""

    state_type = FilterState
    part_type = _Filter
    ranked = False

    def empty_sample(self) -> Sample:
        sample = super().empty_sample()
        sample.estimates = {"distinct": 0.0, "fill": 0.0, "saturated": 0.0}
        return sample

    def _merge(self, states: list[tuple[int, FilterState]]) -> Sample:
        bits: _Bits = np.zeros(self.settings.filter_bytes(), np.uint8)
        for _, state in states:
            bits |= state.inflate(len(bits))
        sample, size, ones = self.empty_sample(), 8 * len(bits), int(np.bitwise_count(bits).sum())
        sample.seen = sum(state.seen for _, state in states)
        fill = ones / size
        distinct = math.log1p(-min(ones, size - 1) / size) / (_PROBES * math.log1p(-1 / size))
        sample.estimates = {"distinct": min(distinct, sample.seen), "fill": fill, "saturated": float(fill > _TOO_FULL)}
        if fill > _TOO_FULL:
            sample.warning = 'the Bloom filter is too full to trust; raise "capacity"'
        return sample
