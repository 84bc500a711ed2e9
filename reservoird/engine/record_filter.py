"""Filters records: applies `where`, and skips those that are late or lack a usable time, weight or field."""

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
FUTURE_MS = 3_600_000  # a record this far ahead of our clock is skipped


class Selection(NamedTuple):
    """The records of a batch that a sampler can use, and the reasons why the others were dropped."""

    rows: Rows
    places: Ints | None  # the indexes of `rows` in the batch; None if every record was selected
    dropped: Counter[tuple[str, Path]]  # by reason, and the path that gave it
    timed: bool  # some record moved the watermark
    drops: Sequence[tuple[str, Path, Mask]] = ()  # for each of `dropped`, which rows of the batch
    watermarks: Callable[[], Ints] | None = None  # with a window: gives the watermark after each row of the batch


def times_of(batch: Batch, settings: Settings) -> Floats:
    """Each record's time as the sampler reads it, in milliseconds since the epoch, or NaN."""
    column = batch.column(settings.time)
    return column.times_as(settings.time_format, settings.time_zone, lambda: batch.column(Path("timestamp")))


def _watermark_after_each_row(size: int, before: int, timed_rows: Ints, after: Ints) -> Ints:
    """A row without a time leaves the watermark where it was."""
    marks = np.full(size, before, np.int64)
    marks[timed_rows] = after
    return np.maximum.accumulate(marks)


class _DropTracker:
    """Tracks which rows of a batch remain. A row counts only under the first reason for which it is dropped."""

    def __init__(self, size: int, skip: int) -> None:
        self.remaining: Mask | None = np.arange(size) >= skip if skip else None
        self.dropped: Counter[tuple[str, Path]] = Counter()
        self.drops: list[tuple[str, Path, Mask]] = []

    def drop(self, which: Mask | None, reason: str, path: Path) -> None:
        if which is None:
            return
        if self.remaining is not None:
            which = which & self.remaining
        if count := int(np.count_nonzero(which)):
            self.dropped[reason, path] += count
            self.drops.append((reason, path, which))
            self.remaining = ~which if self.remaining is None else self.remaining ^ which


class RecordFilter:
    """Selects a sampler's records from each batch, and reads the numbers that it needs. SamplerProcessor calls it."""

    def __init__(self, spec: SamplerSpec) -> None:
        self._spec = spec
        self._filters = {path: Filter(condition) for path, condition in spec.settings.where.items()}
        self._field_seed = field_seed(spec.seed)

    def select(self, batch: Batch, skip: int, watermark: Watermark) -> Selection:
        """Ignores the first `skip` records, which the sampler has seen. With a window, it advances `watermark`."""
        settings = self._spec.settings
        batch.prepare(settings.paths)
        tracker = _DropTracker(len(batch), skip)
        rows = Rows(batch.partition, batch.offsets)
        timed, watermarks = False, None
        for path, condition in self._filters.items():
            # A pattern on a whole value looks for text, such as a log line with colour codes, and never base64.
            is_search = path.root == "value" and settings.where[path].matches is not UNSET
            column = batch.column(path) if is_search else batch.for_filter(path)
            tracker.drop(column.broken, "undecodable", path)
            tracker.drop(~condition.mask(column), FILTERED, path)
        if time := settings.time_path:
            self._required_column(batch, time, tracker)
            rows.times = times_of(batch, settings)
            tracker.drop(np.isnan(rows.times), "bad_time", time)
            tracker.drop(rows.times > batch.now_ms + FUTURE_MS, "future", time)
            if settings.window:
                # Filtered records move the watermark too, or a sampler of rare errors would never close a window.
                timed_rows = skip + np.flatnonzero(rows.times[skip:] <= batch.now_ms + FUTURE_MS)
                before, after = watermark.time, timed_rows
                if timed := bool(len(timed_rows)):
                    late = np.zeros(len(batch), np.bool_)
                    late[timed_rows], after = advance_watermark(
                        settings, watermark, rows.times[timed_rows].astype(np.int64)
                    )
                    tracker.drop(late, "late", time)
                watermarks = partial(_watermark_after_each_row, len(batch), before, timed_rows, after)
        if weight := settings.weight_path:
            column = self._required_column(batch, weight, tracker)
            rows.weights = column.numbers
            tracker.drop(column.bad_weights, "bad_weight", weight)
        if field := settings.field_path:
            rows.hashes = self._required_column(batch, field, tracker, visible=True).hashes(self._field_seed)
        for path in settings.per:
            tracker.drop(batch.visible(path).broken, "undecodable", path)
        if self._spec.sampler.ranked:
            rows.ranks = self._spec.keyed_random.ranks(batch.partition, batch.offsets)
        if tracker.remaining is None:
            return Selection(rows, None, tracker.dropped, timed, (), watermarks)
        places = np.flatnonzero(tracker.remaining)
        return Selection(rows.take(places), places, tracker.dropped, timed, tracker.drops, watermarks)

    @staticmethod
    def _required_column(batch: Batch, path: Path, tracker: _DropTracker, visible: bool = False) -> Column:
        """Returns a path's column, and drops the records that cannot be decoded or lack the path."""
        column = batch.visible(path) if visible else batch.column(path)
        tracker.drop(column.broken, "undecodable", path)
        tracker.drop(column.absent, "missing_field", path)
        return column
