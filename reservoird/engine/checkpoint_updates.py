"""Creates a partition's checkpoint, adds gaps to it, and trims it. SamplerProcessor calls these."""

import time

from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.stored import Gap, MissingSpan, PartitionCheckpoint, PublishProgress
from reservoird.engine.windows import partial_windows
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.samplers.settings import Settings

_MOST_GAPS = 1000  # further gaps extend the last one


def _now_ms() -> int:
    return int(time.time() * 1000)


def new_checkpoint(
    spec: SamplerSpec, partition: int, start: int, progress: PublishProgress | None
) -> PartitionCheckpoint:
    """Returns the checkpoint of a partition that has no state yet, and is to be read from the offset `start`."""
    checkpoint = PartitionCheckpoint(fingerprint=spec.fingerprint, log_id=spec.log_id, start=start, next=start)
    checkpoint.groups_redacted = checkpoint.records_redacted = bool(spec.codec.redactor)
    if spec.settings.window:
        whole_from = progress.whole_from if progress else {}
        checkpoint.missing = [MissingSpan(NEVER, whole_from.get(partition, _now_ms() if start else NEVER))]
        if progress:
            checkpoint.not_before = progress.not_before
            checkpoint.cuts = sorted({*progress.cuts.values(), *progress.spare_cuts})
            checkpoint.warned_through = progress.closed
    return checkpoint


def add_gap(checkpoint: PartitionCheckpoint, settings: Settings, gap: Gap) -> bool:
    """Returns False, and changes nothing, if the gap is empty or already known."""
    gaps = checkpoint.gaps
    if gap.start >= gap.end or any(known.start <= gap.start and gap.end <= known.end for known in gaps):
        return False
    if settings.window:
        partial_windows.note_gap(checkpoint, settings, gap, _now_ms())
    if gaps and ((gaps[-1].reason, gaps[-1].end) == (gap.reason, gap.start) or len(gaps) >= _MOST_GAPS):
        gaps[-1].end = gap.end
    else:
        gaps.append(gap)
    checkpoint.epoch = None
    return True


def forget_windows(checkpoint: PartitionCheckpoint, window_ms: int, through: int) -> None:
    """Removes the missing spans, warnings and skip counts that only windows ending by `through` need."""
    last_start = through - window_ms
    partial_windows.forget_before(checkpoint, last_start)
    checkpoint.sealed_warnings = [span for span in checkpoint.sealed_warnings if span.through > through]
    checkpoint.pane_skips = {at: skips for at, skips in checkpoint.pane_skips.items() if not NEVER < at <= last_start}
