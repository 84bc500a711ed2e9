"""The records that were dropped while each pane was current, from which a closed window gets its warnings.

A dropped record may have no time, so it is counted in the pane that holds its partition's watermark when it arrives.
That pane is not sealed, and does not depend on batches or restarts. So a closed window's counts never change.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from reservoird.common.arrays import Mask
from reservoird.decoding.batch import Batch
from reservoird.engine.diagnostics import recent_records
from reservoird.engine.diagnostics.hints import public_hint
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.record_filter import FILTERED, Selection, times_of
from reservoird.engine.stored import Cause, PartitionCheckpoint
from reservoird.engine.windows.watermark import sealed_through
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.records.paths import Path
from reservoird.samplers.settings import Settings

_MOST_EMPTY_PANES = 300  # a sampler that can use nothing closes no window, so nothing else would remove its counts


def note(
    settings: Settings,
    checkpoint: PartitionCheckpoint,
    batch: Batch,
    selection: Selection,
    drops: Sequence[tuple[str, Path, Mask]],
) -> None:
    """Adds a batch's dropped records to the counts in the checkpoint."""
    if not (drops or NEVER in checkpoint.pane_skips) or selection.watermarks is None:
        return
    width, marks = settings.pane_ms, selection.watermarks()
    panes = np.where(marks == NEVER, NEVER, marks // width * width)
    first = int(panes[np.argmax(panes != NEVER)])  # it also takes the records from before there was a watermark
    panes = np.maximum(panes, first)
    if first != NEVER:
        for cause in checkpoint.pane_skips.pop(NEVER, ()):
            _add(checkpoint.pane_skips.setdefault(first, []), cause)
    for reason, path, mask in drops:
        rows = np.flatnonzero(mask)
        is_used = reason == recent_records.IMPLAUSIBLE
        starts = times_of(batch, settings)[rows].astype(np.int64) // width * width if is_used else panes[rows]
        found = np.unique(starts, return_index=True, return_counts=True)
        for start, place, count in zip(*(each.tolist() for each in found), strict=True):
            cause = Cause(reason, str(path), count=count)
            if _add(checkpoint.pane_skips.setdefault(start, []), cause) and reason != FILTERED:
                cause.hint = public_hint(settings, batch, [int(rows[place])], reason, path)


def _add(causes: list[Cause], new: Cause) -> bool:
    """Adds to a cause's count. Returns whether it is the first with its reason and path."""
    for cause in causes:
        if (cause.reason, cause.path) == (new.reason, new.path):
            cause.count += new.count
            return False
    causes.append(new)
    return True


def _has_skips(causes: list[Cause]) -> bool:
    return any(cause.reason != FILTERED for cause in causes)


def prune(settings: Settings, checkpoint: PartitionCheckpoint) -> None:
    """Removes the counts of sealed panes that no warning can need."""
    sealed = sealed_through(settings, checkpoint.watermark)
    old = sorted(start for start in checkpoint.pane_skips if NEVER < start < sealed)
    empty = [start for start in old if start not in checkpoint.panes and _has_skips(checkpoint.pane_skips[start])]
    for start in {
        *empty[:-_MOST_EMPTY_PANES],
        *(start for start in old if not _has_skips(checkpoint.pane_skips[start])),
    }:
        del checkpoint.pane_skips[start]


def warnings_of(checkpoints: Mapping[int, PartitionCheckpoint], start: int, end: int) -> list[StandingWarning]:
    """Returns the warnings about skipped records for the window from `start` to `end`."""
    counts, hints = Counter[tuple[str, str]](), dict[tuple[str, str], str]()
    for _, checkpoint in sorted(checkpoints.items()):
        for pane in sorted(pane for pane in checkpoint.pane_skips if start <= pane < end):
            for cause in causes if _has_skips(causes := checkpoint.pane_skips[pane]) else ():
                counts[cause.reason, cause.path] += cause.count
                hints.setdefault((cause.reason, cause.path), cause.hint)
    if not counts:
        return []
    used = sum(
        count
        for checkpoint in checkpoints.values()
        for pane, (count, *_) in checkpoint.panes.items()
        if start <= pane < end
    )
    total = used + sum(count for (reason, _), count in counts.items() if reason != recent_records.IMPLAUSIBLE)
    return recent_records.judge(counts, hints, total, "this window's records")
