"""Which records of a batch a sampler can use, and the numbers that it needs of them."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from reservoird.common.arrays import Floats, Ints, Mask
from reservoird.decoding.batch import Batch
from reservoird.decoding.column import Column
from reservoird.decoding.conditions import Filter
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.windows.watermark import advance_watermark
from reservoird.engine.windows.watermark_state import Watermark
from reservoird.records.paths import Path
from reservoird.samplers.base import Rows
from reservoird.samplers.keyed_random import field_seed
from reservoird.samplers.settings import Settings

FILTERED = "filtered"
REASONS = ("undecodable", "missing_field", "bad_weight", "bad_time", "future", "late")
FUTURE_MS = 3_600_000


class Selection(NamedTuple):
    rows: Rows
    places: Ints | None  # of the rows in the batch; None when all of it is there
    dropped: Counter[tuple[str, Path]]  # by reason, and the path that gave it
    timed: bool  # some record moved the watermark
    drops: Sequence[tuple[str, Path, Mask]] = ()  # for each of `dropped`, which rows of the batch
    watermarks: Callable[[], Ints] | None = None  # with a window: gives the watermark after each row of the batch


def times_of(batch: Batch, settings: Settings) -> Floats:
    """Each record's time as the sampler reads it, in milliseconds since the epoch, or NaN."""
    column = batch.column(settings.time)
    return column.times_as(settings.time_format, settings.time_zone, lambda: batch.column(Path("timestamp")))


def _watermarks(size: int, before: int, timed_rows: Ints, after: Ints) -> Ints:
    """A row without a time leaves the watermark where it was."""
    marks = np.full(size, before, np.int64)
    marks[timed_rows] = after
    return np.maximum.accumulate(marks)


class _Sieve:
    """Each record is dropped for the first reason that applies."""

    def __init__(self, size: int, skip: int) -> None:
        self.alive: Mask | None = np.arange(size) >= skip if skip else None
        self.dropped: Counter[tuple[str, Path]] = Counter()
        self.drops: list[tuple[str, Path, Mask]] = []

    def drop(self, which: Mask | None, reason: str, path: Path) -> None:
        if which is None:
            return
        if self.alive is not None:
            which = which & self.alive
        if count := int(np.count_nonzero(which)):
            self.dropped[reason, path] += count
            self.drops.append((reason, path, which))
            self.alive = ~which if self.alive is None else self.alive ^ which


class RecordFilter:
    def __init__(self, spec: SamplerSpec) -> None:
        self._spec = spec
        self._filters = {path: Filter(condition) for path, condition in spec.settings.where.items()}
        self._field_seed = field_seed(spec.seed)

    def select(self, batch: Batch, skip: int, watermark: Watermark) -> Selection:
        """Leaves out the first `skip` records, which the sampler has seen. With a window, it moves `clock`."""
        settings = self._spec.settings
        batch.prepare(settings.paths)
        sieve = _Sieve(len(batch), skip)
        rows = Rows(batch.partition, batch.offsets)
        timed, watermarks = False, None
        for path, condition in self._filters.items():
            # A pattern in a whole value seeks text, such as a log line with colour codes, and never base64.
            is_search = path.root == "value" and settings.where[path].matches is not UNSET
            column = batch.column(path) if is_search else batch.for_filter(path)
            sieve.drop(column.broken, "undecodable", path)
            sieve.drop(~condition.mask(column), FILTERED, path)
        if time := settings.time_path:
            self._present(batch, time, sieve)
            rows.times = times_of(batch, settings)
            sieve.drop(np.isnan(rows.times), "bad_time", time)
            sieve.drop(rows.times > batch.now_ms + FUTURE_MS, "future", time)
            if settings.window:
                # Filtered records move the watermark too, or a sampler of rare errors would never close a window.
                counting = skip + np.flatnonzero(rows.times[skip:] <= batch.now_ms + FUTURE_MS)
                before, after = watermark.time, counting
                if timed := bool(len(counting)):
                    late = np.zeros(len(batch), np.bool_)
                    late[counting], after = advance_watermark(
                        settings, watermark, rows.times[counting].astype(np.int64)
                    )
                    sieve.drop(late, "late", time)
                watermarks = partial(_watermarks, len(batch), before, counting, after)
        if weight := settings.weight_path:
            column = self._present(batch, weight, sieve)
            rows.weights = column.numbers
            sieve.drop(column.bad_weights, "bad_weight", weight)
        if field := settings.field_path:
            rows.hashes = self._present(batch, field, sieve, visible=True).hashes(self._field_seed)
        for path in settings.per:
            sieve.drop(batch.visible(path).broken, "undecodable", path)
        if self._spec.sampler.ranked:
            rows.ranks = self._spec.keyed_random.ranks(batch.partition, batch.offsets)
        if sieve.alive is None:
            return Selection(rows, None, sieve.dropped, timed, (), watermarks)
        places = np.flatnonzero(sieve.alive)
        return Selection(rows.take(places), places, sieve.dropped, timed, sieve.drops, watermarks)

    @staticmethod
    def _present(batch: Batch, path: Path, sieve: _Sieve, visible: bool = False) -> Column:
        column = batch.visible(path) if visible else batch.column(path)
        sieve.drop(column.broken, "undecodable", path)
        sieve.drop(column.absent, "missing_field", path)
        return column
