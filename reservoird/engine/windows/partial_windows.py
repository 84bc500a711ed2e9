"""The spans of event time in which a partition may have had records that were never read.

They come from beginning in the middle of a log, and from gaps. A window that overlaps one is marked `partial`.
"""

from collections.abc import Collection

import numpy as np

from reservoird.common.arrays import Floats
from reservoird.engine.stored import Gap, MissingSpan, PartitionCheckpoint
from reservoird.engine.windows.watermark import sealed_through
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.samplers.settings import Settings

FOREVER = -NEVER


def spans_of(checkpoint: PartitionCheckpoint, settings: Settings) -> list[MissingSpan]:
    """Returns the missing spans. The first is the time before the first offset read; the others come from gaps."""
    return _infer_spans(checkpoint, settings) if checkpoint.missing is None else checkpoint.missing


def _infer_spans(checkpoint: PartitionCheckpoint, settings: Settings) -> list[MissingSpan]:
    """Works the spans out from the panes' offsets, for an older checkpoint that did not store them."""

    def first_time_from(offset: int) -> int | None:
        later = ((max(first, offset), start) for start, (_, first, end) in panes if end > offset)
        return min(later, default=(0, None))[1]

    panes = checkpoint.panes.items()
    has_all_panes = sum(count for _, (count, _, _) in panes) == checkpoint.seen
    spans = [
        MissingSpan(NEVER, FOREVER if checkpoint.start and has_all_panes else NEVER, first_time_from(checkpoint.start))
    ]
    for gap in checkpoint.gaps:
        before = max((start for start, (_, first, _) in panes if first < gap.start), default=None)
        if before is not None or has_all_panes:
            spans.append(MissingSpan(NEVER if before is None else before, FOREVER, first_time_from(gap.end)))
        elif not any(first >= gap.end for _, (_, first, _) in panes) and gap.end >= checkpoint.next:
            spans.append(MissingSpan(sealed_through(settings, checkpoint.watermark), FOREVER))
    return spans


def note_gap(checkpoint: PartitionCheckpoint, settings: Settings, gap: Gap, now_ms: int) -> None:
    """Adds a gap's span. Records lost to retention are older than now; those lost to truncation may be newer."""
    spans = checkpoint.missing = spans_of(checkpoint, settings)
    end = now_ms if gap.reason == "retention" else FOREVER
    if len(spans) > 1 and spans[-1].next_time is None:
        spans[-1].end = max(spans[-1].end, end)
    else:
        watermark = checkpoint.watermark
        start = max(sealed_through(settings, watermark), watermark.time - checkpoint.disorder)
        spans.append(MissingSpan(start, end))


def note_times(checkpoint: PartitionCheckpoint, settings: Settings, times: Floats) -> None:
    """Ends the open spans, and measures how far out of order records come. `times` include filtered records."""
    if not len(times):
        return
    for span in checkpoint.missing or ():
        if span.next_time is None:
            span.next_time = int(times[0])
    newest = np.maximum(np.maximum.accumulate(times), checkpoint.newest)
    checkpoint.disorder = min(settings.grace.ms, max(checkpoint.disorder, int((newest - times).max())))
    checkpoint.newest = int(newest[-1])


def forget_before(checkpoint: PartitionCheckpoint, time: int) -> None:
    """Drops the gaps' spans that no window from `time` on can overlap."""
    if checkpoint.missing:
        checkpoint.missing[1:] = [span for span in checkpoint.missing[1:] if _end_of(span, checkpoint, None) > time]


def _end_of(span: MissingSpan, checkpoint: PartitionCheckpoint, assumed_next_time: int | None) -> int:
    next_time = assumed_next_time if span.next_time is None else span.next_time
    return span.end if next_time is None else min(span.end, next_time + checkpoint.disorder + 1)


def first_time_read(checkpoints: Collection[PartitionCheckpoint], settings: Settings) -> int | None:
    """The earliest of the times of the partitions' first records. None if no record has been read."""
    firsts = (spans_of(checkpoint, settings)[0].next_time for checkpoint in checkpoints)
    return min((time for time in firsts if time is not None), default=None)


def is_partial(checkpoints: Collection[PartitionCheckpoint], settings: Settings, start: int, end: int) -> bool:
    """Whether the window from `start` to `end` may lack records."""
    spans = [spans_of(checkpoint, settings) for checkpoint in checkpoints]
    # A partition that has had no record yet is taken to have begun where the others did.
    topic_began = first_time_read(checkpoints, settings)
    for checkpoint, (before, *gaps) in zip(checkpoints, spans, strict=True):
        if start < max(checkpoint.not_before, _end_of(before, checkpoint, topic_began)):
            return True
        if any(gap.start < end and start < _end_of(gap, checkpoint, None) for gap in gaps):
            return True
    return False
