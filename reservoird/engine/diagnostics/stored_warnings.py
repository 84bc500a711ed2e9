"""Merges the warnings in several partitions' checkpoints, for the status and for manifests."""

from collections.abc import Collection, Mapping

from reservoird.engine.diagnostics import recent_records
from reservoird.engine.diagnostics.standing_warning import NEVER_SEEN, StandingWarning, distinct
from reservoird.engine.stored import PartitionCheckpoint, SealedWarnings
from reservoird.engine.windows import skip_counts


def current(checkpoints: Mapping[int, PartitionCheckpoint]) -> list[StandingWarning]:
    ordered = [checkpoint for _, checkpoint in sorted(checkpoints.items())]
    return distinct([*recent_records.warnings_of(ordered), *noted(checkpoints)])


def noted(checkpoints: Mapping[int, PartitionCheckpoint]) -> list[StandingWarning]:
    """Returns the warnings that are stored as such, rather than worked out from counts of records."""
    found = distinct(warning for _, checkpoint in sorted(checkpoints.items()) for warning in checkpoint.warnings)
    return [warning for warning in found if not is_disproved(warning, checkpoints.values())]


def is_disproved(warning: StandingWarning, checkpoints: Collection[PartitionCheckpoint]) -> bool:
    """Whether it says that something was never seen, and the reader of some partition has seen it."""
    return warning.kind in NEVER_SEEN and any(
        warning.kind in checkpoint.judged and all(other.key != warning.key for other in checkpoint.warnings)
        for checkpoint in checkpoints
    )


def seal(checkpoint: PartitionCheckpoint, through: int, standing: list[StandingWarning]) -> None:
    """Fixes the warnings of the panes that this partition has sealed since its last checkpoint."""
    after, checkpoint.warned_through = checkpoint.warned_through, through
    if not standing:
        return
    last = checkpoint.sealed_warnings[-1] if checkpoint.sealed_warnings else None
    if last and last.through == after and [each.key for each in last.warnings] == [each.key for each in standing]:
        last.through = through
    else:
        checkpoint.sealed_warnings.append(SealedWarnings(after, through, standing))


def of_closed_window(checkpoints: Mapping[int, PartitionCheckpoint], start: int, end: int) -> list[StandingWarning]:
    """Returns a closed window's warnings, which nothing read later can change.

    They cover its own skipped records, and the other warnings that held when each partition passed its end.
    """
    spans = [span for _, checkpoint in sorted(checkpoints.items()) for span in checkpoint.sealed_warnings]
    fixed = [warning for span in spans if span.after < end <= span.through for warning in span.warnings]
    return distinct([*skip_counts.warnings_of(checkpoints, start, end), *fixed])
