"""Tracks which of a partition's last records were dropped, and warns when too many were."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from reservoird.common.arrays import Mask
from reservoird.common.counting import counted
from reservoird.engine.diagnostics.hints import join
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.record_filter import FILTERED
from reservoird.engine.stored import Cause, PartitionCheckpoint, Recent

RECORDS = 1000  # of each partition
IMPLAUSIBLE = "implausible_time"  # such a record is used, but its time is probably misread
KINDS = ("skipped_records", "all_filtered", IMPLAUSIBLE)  # of the warnings that follow from counts of records
_LEAST_RECORDS, _LEAST_SHARE = 3, 0.05
_MOST_CAUSES = 255  # an outcome is one byte
_CAUSES_NAMED = 3


def note(recent: Recent, count: int, drops: Sequence[tuple[str, str, Mask]]) -> None:
    """Adds a batch's last `count` records. Each drop is a reason, a path, and the batch's rows that it applies to."""
    count, before = min(count, RECORDS), recent.records
    recent.records = min(RECORDS, before + count)
    if not (drops or recent.outcomes):
        return
    codes = np.zeros(count, np.uint8)
    known = [(cause.reason, cause.path) for cause in recent.causes]
    for reason, path, rows in drops:
        if (reason, path) not in known and len(known) < _MOST_CAUSES:
            known.append((reason, path))
            recent.causes.append(Cause(reason, path))
        if (reason, path) in known:
            codes[rows[-count:]] = known.index((reason, path)) + 1
    recent.outcomes = ((recent.outcomes or bytes(before)) + codes.tobytes())[-RECORDS:]
    if recent.outcomes.count(0) == len(recent.outcomes):
        recent.outcomes, recent.causes = b"", []


def warnings_of(checkpoints: Collection[PartitionCheckpoint]) -> list[StandingWarning]:
    """Returns the warnings about recent records. Each has its commonest cause as its subject."""
    counts, hints = Counter[tuple[str, str]](), dict[tuple[str, str], str]()
    for checkpoint in checkpoints:
        for code, cause in enumerate(checkpoint.recent.causes, 1):
            if count := checkpoint.recent.outcomes.count(code):
                counts[cause.reason, cause.path] += count
                hints[cause.reason, cause.path] = hints.get((cause.reason, cause.path)) or cause.hint
    if not counts:
        return []
    dropped = sum(checkpoint.filtered + sum(checkpoint.skipped.values()) for checkpoint in checkpoints)
    total = sum(checkpoint.recent.records for checkpoint in checkpoints)
    has_used_none = counts.total() == total and not any(checkpoint.seen for checkpoint in checkpoints)
    return judge(counts, hints, total, "recent records", dropped if has_used_none else 0)


def judge(
    counts: Mapping[tuple[str, str], int], hints: Mapping[tuple[str, str], str], total: int, what: str, unused: int = 0
) -> list[StandingWarning]:
    """Turns counts of dropped records, out of `total`, into warnings. `what` names those records in the text.

    `counts` and `hints` are by reason and path. `unused` counts all records so far, if none has been used.
    """
    causes = sorted(counts, key=lambda cause: (-counts[cause], cause))
    skips = [cause for cause in causes if cause[0] not in (FILTERED, IMPLAUSIBLE)]
    passed = total - sum(counts[cause] for cause in causes if cause[0] == FILTERED)
    # `where` cannot judge a record that it cannot decode, so those are a share of all records.
    share = sum(counts[cause] / (total if cause[0] == "undecodable" else passed) for cause in skips)
    odd = [cause for cause in causes if cause[0] == IMPLAUSIBLE]
    has_used_none = unused and not odd
    none_used = f"has used none of {counted(unused, 'record')} so far"
    found = []

    def add(kind: str, text: str, named: list[tuple[str, str]]) -> None:
        advice = dict.fromkeys(hints[cause] for cause in named)
        found.append(StandingWarning(kind, subject_of(*named[0]), join(text, *advice)))

    named = skips[:_CAUSES_NAMED]
    why = ", ".join(f"as {reason} at {path}" for reason, path in named)
    is_many = sum(counts[cause] for cause in skips) >= _LEAST_RECORDS and share > _LEAST_SHARE
    is_mostly_filtered = causes[0][0] == FILTERED
    if has_used_none and is_mostly_filtered:
        add(
            "all_filtered",
            f"{none_used}: {'most' if skips else 'they'} were filtered out by {causes[0][1]}",
            causes[:1],
        )
    if has_used_none and not is_mostly_filtered:
        add("skipped_records", f"{none_used}: {'they' if passed == total else 'most'} were skipped {why}", named)
    elif is_many:
        is_of_all = passed == total or all(reason == "undecodable" for reason, _ in skips)
        records = what if is_of_all else f"{what} that pass its filter"
        add("skipped_records", f"skips {min(share, 1):.0%} of {records}, {why}", named)
    if odd and counts[odd[0]] >= min(_LEAST_RECORDS, passed) and counts[odd[0]] > _LEAST_SHARE * passed:
        text = f"finds an implausible time, in or near the 1970s, in {counts[odd[0]] / passed:.0%} of {what}"
        add(IMPLAUSIBLE, text, odd[:1])
    return found


def subject_of(reason: str, path: str) -> str:
    return f"{reason} at {path}"
