"""All of the samplers' randomness. Each number depends only on the seed and an address, so no generator is saved.

An address says what the number is for, such as a topic, sampler, partition and offset. A record's rank is an Exp(1)
number at its own address; most samplers keep the records of lowest rank.

This is part of the stored format: golden values in the tests pin it.
"""

import math
from collections.abc import Iterator
from hashlib import blake2b

import msgspec
import numpy as np

from reservoird.common.arrays import NO_FLOATS, NO_INTS, Floats, Hashes, Ints

_BLOCK_BITS = 10
_BLOCK = 1 << _BLOCK_BITS
_CHUNK = 1 << 15  # numbers hashed at a time while listing; small enough to stay in the CPU's cache
_GOLDEN, _MIX_1, _MIX_2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_MASK = (1 << 64) - 1
_UNIT = 2.0**-52


def derive(*address: int | str | bytes) -> int:
    """Hashes an address to a 64-bit key."""
    return int.from_bytes(blake2b(msgspec.msgpack.encode(address), digest_size=8).digest(), "little")


def mix(numbers: Ints | Hashes, key: int | Hashes) -> Hashes:
    """Element `number` of the SplitMix64 sequence that starts at `key`."""
    x = numbers.view(np.uint64) * np.uint64(_GOLDEN)
    x += np.uint64(key) if isinstance(key, int) else key
    x ^= x >> np.uint64(30)
    x *= np.uint64(_MIX_1)
    x ^= x >> np.uint64(27)
    x *= np.uint64(_MIX_2)
    x ^= x >> np.uint64(31)
    return x


def _mix_one(number: int, key: int) -> int:
    """`mix`, for when NumPy's overhead would outweigh the work."""
    x = (number * _GOLDEN + key) & _MASK
    x = ((x ^ (x >> 30)) * _MIX_1) & _MASK
    x = ((x ^ (x >> 27)) * _MIX_2) & _MASK
    return x ^ (x >> 31)


def to_unit_interval(hashes: Hashes) -> Floats:
    """Uniform on the open interval (0, 1), from the top 52 bits."""
    values = (hashes >> np.uint64(12)).view(np.int64).astype(np.float64)
    values += 0.5
    values *= _UNIT
    return values


def field_seed(seed: int) -> int:
    """For hashing a field's values. No topic or sampler is in it, so that every topic chooses the same values."""
    return derive("field", seed)


class Draws:
    """A repeatable sequence of random numbers. The reservoir algorithms draw from it."""

    def __init__(self, key: int) -> None:
        self._key = key
        self._count = 0

    def _bits(self) -> int:
        self._count += 1
        return _mix_one(self._count, self._key)

    def uniform(self) -> float:
        return ((self._bits() >> 12) + 0.5) * _UNIT

    def below(self, limit: int) -> int:
        """A whole number under `limit`. 128 bits leave no bias worth the name for any count of records."""
        return ((self._bits() << 64 | self._bits()) * limit) >> 128


class KeyedRandom:
    """The random numbers of one sampler on one topic. The samplers, the record filter and seeking share it."""

    def __init__(self, seed: int, topic: str, sampler: str) -> None:
        self._address = (seed, topic, sampler)
        self._keys: dict[int, tuple[int, int]] = {}

    def key(self, *address: int | str | bytes) -> int:
        return derive(*self._address, *address)

    def draws(self, *address: int | str | bytes) -> Draws:
        return Draws(self.key(*address))

    def uniforms(self, count: int, *address: int | str | bytes) -> Floats:
        return to_unit_interval(mix(np.arange(count), self.key(*address)))

    def _partition_keys(self, partition: int) -> tuple[int, int]:
        if partition not in self._keys:
            self._keys[partition] = (self.key("block", partition), self.key("offset", partition))
        return self._keys[partition]

    def _blocks(self, partition: int, blocks: Ints) -> tuple[Floats, Ints]:
        """Each block's lowest rank, and the offset that holds it."""
        hashes = mix(blocks, self._partition_keys(partition)[0])
        holders = (blocks << _BLOCK_BITS) + (hashes & np.uint64(_BLOCK - 1)).view(np.int64)
        return np.log(to_unit_interval(hashes)) / -_BLOCK, holders

    def ranks(self, partition: int, offsets: Ints) -> Floats:
        """Returns the rank of each offset, an independent Exp(1) number. The offsets must rise.

        Ranks are drawn in blocks of 1,024 offsets, so that `ranks_up_to` can skip whole blocks. A block's lowest rank
        is Exp(1)/1024, and by memorylessness each other one is that plus Exp(1).
        """
        if not len(offsets):
            return NO_FLOATS
        blocks = offsets >> _BLOCK_BITS
        first, last = int(blocks[0]), int(blocks[-1])
        if last - first < len(offsets):
            lowest, holders = self._blocks(partition, np.arange(first, last + 1))
            blocks -= first
            lowest, holders = lowest[blocks], holders[blocks]
        else:
            lowest, holders = self._blocks(partition, blocks)
        return self._above_lowest(partition, offsets, lowest, holders)

    def _above_lowest(self, partition: int, offsets: Ints, lowest: Floats, holders: Ints) -> Floats:
        rest = np.log(to_unit_interval(mix(offsets, self._partition_keys(partition)[1])))
        rest[offsets == holders] = 0
        return lowest - rest

    def ranks_up_to(self, partition: int, start: int, end: int, threshold: float, step: int = 1) -> tuple[Ints, Floats]:
        """The multiples of `step` in [start, end) whose rank is at most `threshold`, and their ranks."""
        share_opened = min(1.0, 1 / _BLOCK + threshold * _BLOCK)
        visit = self._every_multiple if step * share_opened >= 1 else self._opened_blocks
        found_offsets, found_ranks = [NO_INTS], [NO_FLOATS]
        for offsets, ranks in visit(partition, start, end, threshold, step):
            low = ranks <= threshold
            offsets, ranks = offsets[low], ranks[low]
            wanted = (offsets >= start) & (offsets < end) & (offsets % step == 0)
            found_offsets.append(offsets[wanted])
            found_ranks.append(ranks[wanted])
        return np.concatenate(found_offsets), np.concatenate(found_ranks)

    def _every_multiple(
        self, partition: int, start: int, end: int, threshold: float, step: int
    ) -> Iterator[tuple[Ints, Floats]]:
        for low in range(start + -start % step, end, step * _CHUNK):
            offsets = np.arange(low, min(end, low + step * _CHUNK), step)
            yield offsets, self.ranks(partition, offsets)

    def _opened_blocks(
        self, partition: int, start: int, end: int, threshold: float, step: int
    ) -> Iterator[tuple[Ints, Floats]]:
        stop = (end + _BLOCK - 1) >> _BLOCK_BITS
        # A lower hash gives a rank above the threshold, so its logarithm can be spared. The margin allows for rounding.
        least_hash = np.uint64(int(math.exp(-max(0.0, threshold)) * (1 - 1e-9) * 2.0**64))
        for low in range(start >> _BLOCK_BITS, stop, _CHUNK):
            blocks = np.arange(low, min(stop, low + _CHUNK))
            lowest, holders = self._blocks(partition, blocks)
            opened = np.flatnonzero(lowest <= threshold)
            for at in range(0, len(opened), _CHUNK // _BLOCK):
                some = opened[at : at + _CHUNK // _BLOCK]
                offsets = (blocks[some, np.newaxis] << _BLOCK_BITS) + np.arange(_BLOCK)
                may_be_low = mix(offsets, self._partition_keys(partition)[1]) >= least_hash
                may_be_low[np.arange(len(some)), holders[some] & (_BLOCK - 1)] = True
                places = np.flatnonzero(may_be_low)
                offsets, own = offsets.ravel()[places], some[places >> _BLOCK_BITS]
                yield offsets, self._above_lowest(partition, offsets, lowest[own], holders[own])
