"""Names for the NumPy array types in use, and their stored form."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Hashes: TypeAlias = NDArray[np.uint64]
Mask: TypeAlias = NDArray[np.bool_]

NO_INTS: Ints = np.empty(0, np.int64)
NO_FLOATS: Floats = np.empty(0, np.float64)


def pack(array: Ints | Floats) -> bytes:
    """Returns the stored form: eight little-endian bytes for each number, on any machine."""
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def ints(data: bytes) -> Ints:
    return np.frombuffer(data, "<i8").astype(np.int64)


def floats(data: bytes) -> Floats:
    return np.frombuffer(data, "<f8").astype(np.float64)


def is_in(numbers: Ints, others: Ints) -> Mask:
    """Like `np.isin`, which imports 20 ms of NumPy's masked arrays at its first call."""
    others = np.sort(others)
    return others.searchsorted(numbers, "right") > others.searchsorted(numbers, "left")


def split_by(codes: Ints) -> list[Ints]:
    """Groups the indexes of `codes` by value, lowest value first. For [7, 3, 7] it returns [[1], [0, 2]]."""
    small = len(codes) and codes.min() >= 0 and codes.max() < 2**15  # NumPy sorts 16 bits by radix
    order = np.argsort(codes.astype(np.int16) if small else codes, kind="stable")
    edges = [0, *(np.flatnonzero(np.diff(codes[order])) + 1).tolist(), len(codes)]
    return [order[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
