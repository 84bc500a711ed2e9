"""The warnings that stored heads hold, merged alike by a process for its own partitions and by the publisher."""

from collections.abc import Collection, Mapping

from reservoird.engine.diagnostics import recent_records
from reservoird.engine.diagnostics.standing_warning import NEVER_SEEN, StandingWarning, distinct
from reservoird.engine.stored import Head, SealedWarnings
from reservoird.engine.windows import skip_counts


def current(heads: Mapping[int, Head]) -> list[StandingWarning]:
    ordered = [head for _, head in sorted(heads.items())]
    return distinct([*recent_records.warnings_of(ordered), *noted(heads)])


def noted(heads: Mapping[int, Head]) -> list[StandingWarning]:
    """Those that do not follow from counts of records."""
    found = distinct(warning for _, head in sorted(heads.items()) for warning in head.warnings)
    return [warning for warning in found if not is_disproved(warning, heads.values())]


def is_disproved(warning: StandingWarning, heads: Collection[Head]) -> bool:
    """Whether it says that something was never seen, and the reader of some partition has seen it."""
    return warning.kind in NEVER_SEEN and any(
        warning.kind in head.judged and all(other.key != warning.key for other in head.warnings) for head in heads
    )


def seal(head: Head, through: int, standing: list[StandingWarning]) -> None:
    """Fixes the warnings of the panes that this partition has sealed since its last checkpoint."""
    after, head.warned_through = head.warned_through, through
    if not standing:
        return
    last = head.sealed_warnings[-1] if head.sealed_warnings else None
    if last and last.through == after and [each.key for each in last.warnings] == [each.key for each in standing]:
        last.through = through
    else:
        head.sealed_warnings.append(SealedWarnings(after, through, standing))


def of_closed_window(heads: Mapping[int, Head], start: int, end: int) -> list[StandingWarning]:
    """Its own skips, and what else stood when each partition passed its end. Nothing read later changes them."""
    spans = [span for _, head in sorted(heads.items()) for span in head.sealed_warnings]
    fixed = [warning for span in spans if span.after < end <= span.through for warning in span.warnings]
    return distinct([*skip_counts.warnings_of(heads, start, end), *fixed])
