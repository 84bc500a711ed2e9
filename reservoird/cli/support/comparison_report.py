"""Writes the result of `reservoird compare`: as a table for people, or as JSON."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from reservoird.analysis.comparison.changes import EXAMPLE_SHARE, Change, Comparison, Shift
from reservoird.analysis.comparison.side_pair import NAMES
from reservoird.cli.support.source import LoadedSample
from reservoird.cli.support.tables import bar, percent, round_number, safe, table
from reservoird.common.counting import counted
from reservoird.engine.answers import scope

_MOST_SHIFTS = 4
_MOST_NAMED = 8
_WIDEST_PATH = 80
_WIDEST_VALUE = 40


def as_json(samples: Sequence[LoadedSample], found: Comparison) -> dict[str, Any]:
    """A change repeats the members of its largest shift, so that most readers need not look into `shifts`."""
    sides = {
        name: {
            "source": sample.name,
            "size": len(sample.lines),
            "seen": sample.manifest["seen"] if sample.manifest else None,
            "covers": list(scope.covers(sample.manifest, sample.lines, ())),
        }
        for name, sample in zip(NAMES, samples, strict=True)
    }
    changes = [
        {"path": change.path, "kind": change.kind} | msgspec.to_builtins(change.shifts[0]) | msgspec.to_builtins(change)
        for change in found.changes
    ]
    detectable = found.detectable and {"from": EXAMPLE_SHARE, "to": round(found.detectable, 4)}
    return msgspec.structs.asdict(found) | {"changes": changes, "detectable": detectable} | sides


def as_text(samples: Sequence[LoadedSample], found: Comparison) -> Iterator[str]:
    among = counted(found.fields, "field")
    if found.changes:
        yield from (f"{counted(len(found.changes), 'change')} among {among}, the largest first.", "")
        rows = [row for change in found.changes for row in _rows(change)]
        yield from table([["field", "change", "", *NAMES], *rows], "<<<>>")
    else:
        yield f"No change found among {among}."
    yield ""
    for name, sample in zip(NAMES, samples, strict=True):
        yield f"{name.capitalize()}: {sample.name}, {_size(sample)}."
        yield from (f"  {line}" for line in scope.covers(sample.manifest, sample.lines, ()))
    yield from ("", _sensitivity(found.detectable))
    if found.advancing:
        yield f"Times, counters and ids, whose values were not compared: {_some(found.advancing)}."
    if found.too_rare:
        yield f"On one side only, but too rare to call added or removed: {_some(found.too_rare)}."
    yield from (f"Warning: {warning}" for warning in found.warnings)


def _rows(change: Change) -> Iterator[list[str]]:
    rows = [
        [_subject(change, shift), percent(shift.before, 2), percent(shift.after, 2)]
        for shift in change.shifts[:_MOST_SHIFTS]
    ]
    if change.medians and change.medians[0] != change.medians[1]:
        digits = next(n for n in range(3, 19) if n == 18 or len({round_number(m, n) for m in change.medians}) == 2)
        label = "median length" if change.of_length else "median"
        rows.insert(0, [label, *(round_number(median, digits) for median in change.medians)])
    yield [safe(change.path, _WIDEST_PATH), change.kind, *rows[0], bar(change.size)]
    yield from (["", "", *row] for row in rows[1:])


def _subject(change: Change, shift: Shift) -> str:
    if change.kind != "values":
        return shift.type or ("null or missing" if change.kind == "nulls" else "present")
    length = "length " if change.of_length else ""
    if shift.above is not None:
        return f"{length}above {shift.above:,.12g}"
    return length + safe(json.dumps(shift.value, ensure_ascii=False), _WIDEST_VALUE)


def _size(sample: LoadedSample) -> str:
    manifest, records = sample.manifest, counted(len(sample.lines), "record")
    if not manifest:
        return f"a sample of {records}"
    if manifest["seen"] == len(sample.lines) and all(line["weight"] == 1 for line in sample.lines):
        return f"all {records}"
    seen = f"{manifest['seen']:,}" if manifest["seen_exact"] else f"about {round_number(manifest['seen'])}"
    return f"a sample of {records} out of {seen}"


def _sensitivity(detectable: float | None) -> str:
    if detectable is None:
        return "These samples are too small, or too unevenly weighted, to be sure of finding even a large shift."
    rise = f"from {percent(EXAMPLE_SHARE)} to {percent(detectable, 2)}"
    return f"Samples like these find a share that rises {rise} in 9 runs of 10. A smaller shift needs more records."


def _some(paths: Sequence[str]) -> str:
    more = f" and {len(paths) - _MOST_NAMED:,} more" if len(paths) > _MOST_NAMED else ""
    return ", ".join(safe(path, _WIDEST_PATH) for path in paths[:_MOST_NAMED]) + more
