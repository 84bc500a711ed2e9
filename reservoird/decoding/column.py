"""One path's values over a batch, converted once for every sampler that names the path."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import repeat
from operator import is_
from types import NoneType
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from reservoird.common.arrays import Floats, Hashes, Ints, Mask
from reservoird.records import scalars
from reservoird.records.paths import BROKEN, MISSING, Broken, Missing
from reservoird.records.time_format import TimeFormat
from reservoird.records.time_zones import TimeZone
from reservoird.records.times import NEEDS_TIMESTAMP, TimeReader, epoch_ms, in_range, zoned_iso_ms

_NUMBERS = {int, float, NoneType}
_DISTINCT_WHEN_UNEQUAL = {str, bytes, NoneType, Missing, Broken}


class Column:
    """The decoded values of one path, one for each record of a batch.

    Samplers and filters read them as numbers, times, hashes or group labels. Each conversion is made once and cached.
    """

    def __init__(self, values: list[Any], is_timestamp: bool = False) -> None:
        self.values = values
        self._is_timestamp = is_timestamp
        self._hashes: dict[int, Hashes] = {}
        self._times: dict[tuple[TimeFormat | None, TimeZone | None], Floats] = {}

    @cached_property
    def types(self) -> set[type]:
        return set(map(type, self.values))

    def _where(self, marker: object) -> Mask | None:
        if type(marker) not in self.types:
            return None
        return np.fromiter(map(is_, self.values, repeat(marker)), np.bool_, len(self.values))

    @cached_property
    def broken(self) -> Mask | None:
        """The records that cannot be decoded, or None if there are none."""
        return self._where(BROKEN)

    @cached_property
    def absent(self) -> Mask | None:
        """The records where the field is missing or null, or None if there are none."""
        missing, null = self._where(MISSING), self._where(None)
        return missing if null is None else null if missing is None else missing | null

    @cached_property
    def distinct(self) -> tuple[list[Any], Ints]:
        """The values with most repeats removed, and for each record the index of its value in that list."""
        others = self.types - _DISTINCT_WHEN_UNEQUAL
        if not (others <= {int, float} or others == {bool}):  # True equals 1, and containers have no hash
            return self.values, np.arange(len(self.values))
        unique = list(dict.fromkeys(self.values))
        places = dict(zip(unique, range(len(unique)), strict=True))
        return unique, np.fromiter(map(places.__getitem__, self.values), np.int64, len(self.values))

    def apply(self, function: Callable[[Any], Any], dtype: type) -> Any:
        """Returns an array of `function(value)` for every record. Repeated values share one call."""
        unique, places = self.distinct
        return np.fromiter(map(function, unique), dtype, len(unique))[places]

    @cached_property
    def numbers(self) -> Floats:
        """The values as floats, with NaN for any that is not a number."""
        if self.types <= _NUMBERS:
            try:
                return np.array(self.values, np.float64)
            except OverflowError:
                pass
        numbers: Floats = self.apply(scalars.to_float, np.float64)
        return numbers

    @cached_property
    def bad_weights(self) -> Mask | None:
        """The records whose value is not a positive finite number, or None if there are none."""
        good = (self.numbers > 0) & (self.numbers < np.inf)
        return None if good.all() else ~good

    @cached_property
    def times(self) -> Floats:
        """Whole milliseconds since the epoch, or NaN. A time without a zone is in UTC."""
        return in_range(self._read_times(None, None))

    def times_as(
        self, time_format: TimeFormat | None, time_zone: TimeZone | None, timestamps: Callable[[], "Column"]
    ) -> Floats:
        """Like `times`, but under a sampler's `time_format` and `time_zone`.

        `timestamps` returns the records' Kafka timestamps. It is called only if a time has no year, or falls in the
        hour that repeats when clocks go back.
        """
        if not (time_format or time_zone):
            return self.times
        if (time_format, time_zone) not in self._times:
            times = self._read_times(time_format, time_zone)
            if rows := np.flatnonzero(times == NEEDS_TIMESTAMP).tolist():
                values, stamps = [self.values[row] for row in rows], timestamps().numbers[rows].tolist()
                times[rows] = list(map(TimeReader(time_format, time_zone).read, values, stamps))
            self._times[time_format, time_zone] = in_range(times)
        return self._times[time_format, time_zone]

    def _read_times(self, time_format: TimeFormat | None, time_zone: TimeZone | None) -> Floats:
        if self._is_timestamp:
            return self.numbers
        read = TimeReader(time_format, time_zone).read
        if time_format:
            is_absolute = time_format.unit_us and not (time_format.is_days and time_zone)
            return epoch_ms(self.numbers, time_format.unit_us) if is_absolute else self.apply(read, np.float64)
        times = zoned_iso_ms(self.values)
        if times is None:
            times = epoch_ms(self.numbers)
            if self.types & {str, list, dict} and np.isnan(times).any():
                times = np.where(np.isnan(times), self.apply(read, np.float64), times)
        return times

    def hashes(self, seed: int) -> Hashes:
        """Hashes each value's `scalars.identity`. The hash means nothing where the value is broken or absent."""
        if seed not in self._hashes:
            digests = map(xxh3_64_intdigest, self._identities(), repeat(seed))
            self._hashes[seed] = np.fromiter(digests, np.uint64, len(self.values))
        return self._hashes[seed]

    def _identities(self) -> list[bytes]:
        try:
            if self.types == {str}:
                return list(map(str.encode, self.values))
            if self.types == {int}:
                return list(map(b"%d".__mod__, self.values))
        except ValueError:
            pass
        identities: list[bytes] = self.apply(partial(_of_present, scalars.identity), object).tolist()
        return identities

    @cached_property
    def labels(self) -> tuple[list[bytes], Ints]:
        """Like `distinct`, with each value as canonical JSON. A missing value becomes null."""
        unique, places = self.distinct
        return [_of_present(scalars.canonical, value) for value in unique], places


def _of_present(function: Callable[[Any], bytes], value: Any) -> bytes:
    return function(None if value is MISSING or value is BROKEN else value)
