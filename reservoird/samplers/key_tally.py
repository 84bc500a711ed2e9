"""Lets a sampler of keys notice a busy key that it did not choose.

Such a sample looks just like one of quiet keys, yet its estimates can be far off. So every record is also counted in
one of 64 slots, by its key's hash. Quiet keys fill the slots evenly, and a busy key makes its slot stand out.
"""

import math

import numpy as np
from msgspec import UNSET, UnsetType

from reservoird.common.arrays import Floats, Hashes, Ints

SLOTS = 64
_FEWEST_KEYS = 10  # in the sample, to tell how much the slots vary by chance
_LEAST_SHARE = 0.01  # of the records; a quieter key is not reported
_ERRORS, _CHOSEN_KEYS = 5, 3  # by chance, a slot may stand out by so many standard errors plus so many chosen keys


class KeyTally:
    """The counts of one sampler, by partition. They only add up, so batches and restarts make no difference."""

    def __init__(self) -> None:
        self._slots: dict[int, Ints] = {}

    def count(self, partition: int, hashes: Hashes) -> None:
        """By the hashes' lowest bits, which have no part in choosing keys."""
        self._add(partition, np.bincount(hashes.view(np.int64) & (SLOTS - 1), minlength=SLOTS))

    def dump(self, partition: int) -> list[int] | UnsetType:
        return list(self._slots[partition].tolist()) if partition in self._slots else UNSET

    def load(self, partition: int, slots: list[int] | UnsetType) -> None:
        if slots:
            self._add(partition, np.array(slots, np.int64))

    def drop(self, partition: int) -> None:
        self._slots.pop(partition, None)

    def missed_key_records(self, seen: int, chosen: Ints | Floats, chance: float) -> int | None:
        """About how many records a key has that is far busier than any chosen one. 0 if there is none.

        `chosen` has the number of records of each chosen key. None if it cannot tell, as with state from version 0.1.
        """
        if chance >= 1:
            return 0
        if len(chosen) < _FEWEST_KEYS or not self._slots:
            return None
        slots = np.sum(list(self._slots.values()), axis=0)
        excess = float(slots.max() - np.median(slots))
        error = math.sqrt(np.square(chosen, dtype=np.float64).sum() / chance / SLOTS)
        if excess > max(_ERRORS * error + _CHOSEN_KEYS * chosen.max(), _LEAST_SHARE * seen):
            return round(excess)
        return 0 if slots.sum() == seen else None

    def _add(self, partition: int, slots: Ints) -> None:
        self._slots[partition] = self._slots[partition] + slots if partition in self._slots else slots
