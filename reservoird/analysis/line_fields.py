"""Reads from record lines what the sampler's design rests on: their weights, and the keys that were sampled."""

import base64
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from reservoird.analysis.strata import Line
from reservoird.common.arrays import Floats, Ints
from reservoird.records.paths import MISSING, PAYLOADS, Path, walk
from reservoird.records.scalars import identity, to_float


def weights_of(lines: Sequence[Line]) -> Floats:
    """A line without a weight stands for itself. Raises ValueError for a weight that is not a positive number."""
    given = [line.get("weight", 1.0) for line in lines]
    weights = np.array(given if set(map(type, given)) == {float} else list(map(to_float, given)), np.float64)
    if len(bad := np.flatnonzero(~((weights > 0) & (weights < math.inf)))):
        raise ValueError(f'the "weight" of record line {bad[0] + 1} is not a positive number')
    return weights


def value_at(line: Line, path: Path) -> Any:
    """Returns the line's value at the path, or MISSING if it has none or null."""
    if path.root == "headers":
        named = [header["value"] for header in line.get("headers") or () if header["name"] == path.steps[0]]
        found = named[-1] if named else None
    else:
        found = line.get(path.root)
    if path.root in PAYLOADS and path.steps:
        if line.get(f"{path.root}_encoding") == "base64" and isinstance(found, str):
            with suppress(ValueError):
                found = base64.b64decode(found)
        found = walk(found, path.steps)
    return MISSING if found is None else found


def keys_of(lines: Sequence[Line], path: Path, weights: Floats) -> tuple[Ints, int]:
    """Numbers the sampled keys from 0. Returns each line's number, and how many lines do not show their key.

    A key's records all have one weight. So the lines that show no key are taken for one key if their weights are equal,
    which can only widen a margin.
    """
    numbers: dict[bytes | float, int] = {}
    codes, hidden = [], 0
    for line, weight in zip(lines, weights.tolist(), strict=True):
        key = value_at(line, path)
        hidden += key is MISSING
        codes.append(numbers.setdefault(weight if key is MISSING else identity(key), len(numbers)))
    return np.array(codes, np.int64), hidden
