"""Writes the answer of `reservoird estimate`: as tables for people, or as JSON."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from reservoird.analysis.estimate import reason
from reservoird.cli.support.source import LoadedSample
from reservoird.cli.support.tables import bar, percent, round_number, safe, table
from reservoird.common.counting import counted
from reservoird.engine.answers.answer import Answer, Row
from reservoird.engine.answers.growth import relative_margin
from reservoird.engine.answers.line_columns import LineColumns
from reservoird.records.paths import Path

_WIDEST_GROUP = 48
_MOST_NAMED = 3


def as_json(sample: LoadedSample, answer: Answer, by: Sequence[Path], warnings: list[str]) -> dict[str, Any]:
    manifest = sample.manifest or {}
    topics = {line.get("topic") for line in sample.lines}
    return {
        "topic": manifest.get("topic") or (topics.pop() if len(topics) == 1 else None),
        "size": len(sample.lines),
        "seen": manifest.get("seen", round(sum(line.get("weight", 1) for line in sample.lines))),
        "seen_exact": manifest.get("seen_exact", False),
        "covers": answer.covers,
        "warnings": warnings,
        "rows": [({"group": row.group} if by else {}) | _row_as_json(row) for row in answer.rows],
    }


def _row_as_json(row: Row) -> dict[str, Any]:
    numbers = {"estimate": row.estimate, "low": row.low, "high": row.high}
    whole = {
        name: int(each) for name, each in numbers.items() if each is not None and abs(each) < 2**53 and not each % 1
    }
    rest = {"sampled": row.sampled, "rough": row.rough, "exact": row.exact, "missing": row.missing}
    return {"measure": str(row.measure)} | numbers | whole | rest


def as_text(sample: LoadedSample, answer: Answer, by: Sequence[Path], warnings: list[str]) -> Iterator[str]:
    yield _title(sample, answer)
    by_measure = defaultdict(list)
    for row in answer.rows:
        by_measure[str(row.measure) if by else "estimate"].append(row)
    for heading, rows in by_measure.items():
        yield ""
        yield from _table(heading, rows, by)
    if not answer.rows:
        yield from ("", "No sampled record is in any group.")
    for notes in (answer.covers, [f"Warning: {warning}" for warning in warnings]):
        yield from ("", *notes) if notes else ()


def _title(sample: LoadedSample, answer: Answer) -> str:
    manifest, records = sample.manifest, counted(len(sample.lines), "record")
    if not manifest:
        return f"{sample.name}: a sample of {records}."
    is_whole = manifest["seen"] == len(sample.lines) and all(line["weight"] == 1 for line in sample.lines)
    if is_whole and all(row.exact or row.estimate is None for row in answer.rows):
        return f"{sample.name}: {f'all {records}' if sample.lines else 'no records'}, so the answer is exact."
    seen = f"{manifest['seen']:,}" if manifest["seen_exact"] else f"about {round_number(manifest['seen'])}"
    return f"{sample.name}: a sample of {records} out of {seen}."


def _table(heading: str, rows: list[Row], by: Sequence[Path]) -> list[str]:
    names = [safe(str(path), _WIDEST_GROUP) for path in by] or ["measure"]
    has_missing = any(row.missing for row in rows)
    cells = [[*names, heading, "95% margin", "sampled", "missing" if has_missing else ""]]
    largest = max(row.estimate or 0 for row in rows)
    for row in rows:
        labels = _group_cells(row, by) if by else [str(row.measure)]
        drawn = ""
        if row.estimate and row.measure.kind == "share":
            drawn = bar(row.estimate)
        elif row.estimate and by and largest > 0 and row.measure.kind in ("count", "sum"):
            drawn = bar(row.estimate / largest)
        missing = f"{row.missing:,}" if has_missing else ""
        cells.append([*labels, *_figures(row), f"{row.sampled:,}", missing, "rough" if row.rough else "", drawn])
    return table(cells, "<" * len(names) + ">>>>")


def _group_cells(row: Row, by: Sequence[Path]) -> list[str]:
    return [safe(_group_text(value), _WIDEST_GROUP) for value in (row.group if len(by) > 1 else [row.group])]


def _group_text(value: Any) -> str:
    """Text is shown bare, unless it would then look like nothing, or like a missing field."""
    if isinstance(value, str) and value == value.strip() and value not in ("", "null"):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _figures(row: Row) -> tuple[str, str]:
    """Returns the estimate and the margin, with as many digits as the margin's width justifies."""
    if row.estimate is None:
        return "none", ""
    write = percent if row.measure.kind == "share" else round_number
    if row.low is None or row.high is None:
        return write(row.estimate, 3), "no margin"
    if row.low == row.high:
        text = write(row.estimate, {"share": 4, "mean": 6}.get(row.measure.kind, 15))
        return text, "exact" if row.exact else f"{text} to {text}"
    place = math.floor(math.log10(row.high / 2 - row.low / 2 or row.high - row.low)) - 1  # of the last digit shown
    place = max(place, 0) if row.measure.kind == "count" else place
    estimate, low, high = (write(each, _digits(each, place)) for each in (row.estimate, row.low, row.high))
    return estimate, f"{low} to {high}"


def _digits(number: float, place: int) -> int:
    return min(15, max(1, math.floor(math.log10(abs(number))) - place + 1)) if number else 1


def cures(answer: Answer, by: Sequence[Path], sample: LoadedSample, is_topic: bool) -> Iterator[str]:
    """Yields a sentence for each measure and cause that has rough rows: which rows, why, and what would cure them."""
    alike = defaultdict(list)
    for row in answer.rows:
        if row.why_rough:
            alike[row.measure, row.why_rough].append(row)
    for (_, why), rows in alike.items():
        names = [_group_name(row, by) for row in rows[:_MOST_NAMED]] if by else []
        more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
        subject = f"{rows[0].measure} is rough{' for ' + ', '.join(names) if by else ''}{more}"
        yield f"{subject}: {reason(why)}. {_cure(rows[0], by, sample, is_topic)}."


def _group_name(row: Row, by: Sequence[Path]) -> str:
    return "/".join(_group_cells(row, by))


def _cure(row: Row, by: Sequence[Path], sample: LoadedSample, is_topic: bool) -> str:
    weight = (sample.manifest or {}).get("settings", {}).get("weight")
    path, kind = row.measure.path, row.measure.kind
    is_uneven = row.why_rough in ("heavy_tail", "uneven_weights")
    can_weigh = is_uneven and kind in ("sum", "mean") and weight != str(path) and not _has_negatives(sample, path)
    if can_weigh and kind == "sum":
        other = "" if is_topic else ", or add a proportional sampler with that weight"
        use = "Use" if is_topic else "Ask the topic with"
        return f"{use} --weight {path}{other}, to sample large values more often"
    if is_uneven and kind == "mean" and weight == str(path) and not by:
        return f"Ask for sum({path}) and count, and divide the one by the other"
    if row.why_rough == "uneven_weights" and (weight or not is_topic):
        return "Leave out --weight" if is_topic else "Ask the topic, or a uniform sampler"
    if row.why_rough == "busy_keys":
        return "Ask the topic or a uniform sampler, which sample records and not keys"
    larger = "Raise -n" if is_topic else "Ask the topic with a large -n, or raise the sampler's size"
    if row.why_rough == "heavy_tail" and kind == "mean":
        return f"{larger}, or ask for median({path})" + (f", or for sum({path}) with --weight {path}" * can_weigh)
    if row.why_rough == "heavy_tail" and kind == "sum" and weight != str(path):
        return f"{larger}. Do not use --weight {path}, which would skip its negative values"
    if len(by) == 1 and is_topic:
        return f"{larger}, or give each group a sample of its own with --per {by[0]}"
    return larger


def _has_negatives(sample: LoadedSample, path: Path | None) -> bool:
    return path is not None and bool((LineColumns(sample.manifest, sample.lines).column(path).numbers < 0).any())


def not_within(too_wide: list[Row], by: Sequence[Path], within: float, sample: LoadedSample, most: int) -> str:
    """Says how near `--within` came before it reached `--max`."""
    row, margin, size = too_wide[0], relative_margin(too_wide[0]), len(sample.lines)
    name = f"{row.measure} for {_group_name(row, by)}" if by else str(row.measure)
    rows = f"{counted(len(too_wide), 'row')} {'is' if len(too_wide) == 1 else 'are'} not within {percent(within)}"
    start = f"Stopped at {counted(size, 'record')}, because of --max {most}: {rows}."
    if size > most:
        start = f"Under --per, the first sample already has {size:,} records, more than --max {most}: {rows}."
    if margin <= within:
        return f"{start} {name} is within {percent(margin, 2)}, but rough. Raise --max."
    if math.isinf(margin):
        what = "is 0, and no margin is a share of 0" if row.estimate == 0 else "has no estimate with a margin"
        finite = [each for each in map(relative_margin, too_wide) if within < each < math.inf]
        return f"{start} {name} {what}." + (f" The others are within {percent(max(finite), 2)}." if finite else "")
    # A margin narrows to nothing as the sample nears all the records.
    seen = max(size, sum(line["weight"] for line in sample.lines))
    needed = min(1 / ((1 / size - 1 / seen) * (within / margin) ** 2 + 1 / seen), seen)
    fewer = ", or print fewer groups with --top" if by else ""
    return (
        f"{start} The widest is {name}, within {percent(margin, 3)}. "
        f"It needs about {round_number(needed, 3)} records; raise --max{fewer}."
    )
