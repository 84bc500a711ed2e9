"""Builds a sample's profile: partitions, times, sizes, and each field's types, nulls, and values or histogram."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from reservoird.analysis import bins
from reservoird.analysis.field_values import CONTAINERS, FieldCollector, FieldValues
from reservoird.analysis.profile_model import Field, Profile, Share, TimeSpan
from reservoird.analysis.profile_shares import ProfileShares
from reservoird.analysis.sample_design import SampleDesign, Selection
from reservoird.common.arrays import Floats
from reservoird.common.counting import counted
from reservoird.common.units import iso
from reservoird.records.paths import Path
from reservoird.records.scalars import to_float

MOST_PARTITIONS_SHOWN = 12
_ALWAYS_KEPT = ("partition", "timestamp", "weight", "size", "group")
_MOST_VALUES = 8
_LEAST_REPEATS = 3  # a rarer value says nothing of the topic
_LONGEST_LABEL = 80
_LARGEST = 1e300
_YEAR_9999_MS = 253_370_764_800_000

Line = Mapping[str, Any]
Manifest = Mapping[str, Any]
Pace = Callable[[Iterable[Any]], Iterable[Any]]


def parse_line(line: bytes | str) -> Any:
    """Parses a line of a snapshot. An integer too long for Python counts as infinite."""
    return json.loads(line, parse_int=lambda digits: int(digits) if len(digits) < 400 else float(digits))


def profile(manifest: Manifest | None, lines: Iterable[Line], thinned: float = 1.0, pace: Pace = iter) -> Profile:
    """Profiles a sample's lines. If they are only a random part of it, `thinned` is the share of it that they are.

    The long loops run through `pace`, which may pause between items.
    """
    collector, kept, paths = FieldCollector(), list[Line](), _design_paths(manifest)
    for line in pace(lines):
        collector.add(line)
        kept.append(_with_only(paths, line))
    design = SampleDesign.of(manifest, kept, thinned)
    why_no_sizes = _why_no_sizes(manifest, kept)
    shares = ProfileShares(design, None if why_no_sizes else np.array([to_float(line["size"]) for line in kept]))
    return Profile(
        records=len(kept),
        basis=_basis(design),
        fields=[_field(shares, field) for field in pace(collector.fields())],
        more_fields=collector.has_more_fields,
        partitions=_partitions(shares, manifest, kept, pace),
        time=_time_span(kept),
        sizes=shares.sizes(),
        why_no_sizes=why_no_sizes,
        covers=[],
        warnings=list(design.notes),
    )


def _design_paths(manifest: Manifest | None) -> list[Path]:
    """The paths by which the sampler chose records."""
    settings = manifest.get("settings", {}) if manifest else {}
    field = settings.get("field", "key" if manifest and manifest.get("type") == "by_key" else None)
    return [Path.parse(text) for text in (field, settings.get("weight")) if text]


def _with_only(paths: list[Path], line: Line) -> Line:
    """Returns the line with no more than the estimates and these paths need, since parsed lines take much memory."""
    needed = (*_ALWAYS_KEPT, *(name for path in paths for name in (path.root, f"{path.root}_encoding")))
    line = {name: line[name] for name in needed if name in line}
    value, starts = line.get("value"), [path.steps[:1] for path in paths if path.root == "value"]
    if not isinstance(value, dict) or () in starts:
        return line
    names = tuple(str(start[0]) for start in starts)  # as prefixes, since a dotted key may stand for several steps
    return {**line, "value": {name: member for name, member in value.items() if name.startswith(names)}}


def _basis(design: SampleDesign) -> str:
    if design.why_no_totals:
        basis = "Shares are of the sample"
    else:
        basis = "Shares are estimated for all records seen, by the weights"
    if design.why_no_margins:
        return f"{basis}. There are no margins: {design.why_no_margins}."
    if design.scheme.drops_keys:
        missing = f"Only some values of {design.scheme.key} were sampled, so the busiest may be missing"
        return f"{basis}, with 95% margins. {missing}."
    return f"{basis}, with 95% margins."


def _why_no_sizes(manifest: Manifest | None, lines: Sequence[Line]) -> str | None:
    if not lines:
        return "the sample has no records"
    if not (unknown := sum(line.get("size") is None for line in lines)):
        return None
    if manifest and manifest.get("redact"):
        return "the records are redacted, and a size would give away the length of a hidden value"
    which = "the record lines" if unknown == len(lines) else f"{unknown:,} of {counted(len(lines), 'record line')}"
    return f'"size" is missing from {which}, as under redaction or from an earlier release'


def _time_span(lines: Sequence[Line]) -> TimeSpan | None:
    stamps = [stamp for line in lines if type(stamp := line.get("timestamp")) is int and 0 <= stamp < _YEAR_9999_MS]
    return TimeSpan(iso(min(stamps)), iso(max(stamps))) if stamps else None


def _partitions(shares: ProfileShares, manifest: Manifest | None, lines: Sequence[Line], pace: Pace) -> list[Share]:
    """Lists those that were read, even if the sample has no record of them."""
    ranges = manifest.get("partitions", {}) if manifest else {}
    offsets = {int(partition): span["to"] - span["from"] for partition, span in ranges.items()}
    seen = manifest["seen"] if manifest and manifest.get("seen_exact") and not shares.design.why_no_totals else 0
    are_counted = 0 < seen == sum(offsets.values())  # every offset held a record that the sampler saw
    of_lines = np.array([-1 if line.get("partition") is None else line["partition"] for line in lines], np.int64)
    numbers = sorted({*offsets, *of_lines.tolist()} - {-1}) if lines or are_counted else []
    candidates = len(numbers) if len(numbers) > MOST_PARTITIONS_SHOWN else 1  # only the largest are then shown
    found = []
    for number in pace(numbers):
        known = offsets.get(number, 0) / seen if are_counted else None
        if list(offsets) == numbers == [number]:  # no other partition was read
            known = 1.0
        found.append(shares.with_bytes(str(number), of_lines == number, "partition", candidates, known))
    return found


def _field(shares: ProfileShares, column: FieldValues) -> Field:
    weights = np.bincount(column.codes, shares.design.weights[column.rows], len(column.values)).astype(np.float64)
    by_type = defaultdict[str, float](float)
    for (kind, _), weight in zip(column.values, weights.tolist(), strict=True):
        by_type[kind] += weight
    types = sorted(by_type, key=lambda kind: -by_type[kind])
    nulls = shares.share("null", ~shares.mask(column.rows), Selection(tested=[column.path]))
    distinct = len(column.values) - sum(kind in CONTAINERS for kind in types)
    field = Field(column.path, types, nulls, distinct, [], [], [])
    if types[:1] == ["number"] and distinct > _MOST_VALUES:
        _add_histogram(field, shares, column, weights)
    else:
        _add_common_values(field, shares, column, weights)
    return field


def _add_common_values(field: Field, shares: ProfileShares, column: FieldValues, weights: Floats) -> None:
    counts = np.bincount(column.codes, minlength=len(weights))
    design, scheme = shares.design, shares.design.scheme
    is_whole = not design.why_no_totals and design.weights.max() == 1
    are_counts_known = not design.why_no_margins and column.path in (scheme.key, *scheme.per)
    if are_counts_known and column.path in scheme.per:  # rank the groups by their counts
        strata = design.strata[column.rows]
        weights = np.bincount(column.codes, scheme.strata.seen[strata] / scheme.strata.lines[strata]).astype(np.float64)
    (repeated,) = (counts >= (1 if is_whole or are_counts_known else _LEAST_REPEATS)).nonzero()
    by_weight = repeated[np.argsort(-weights[repeated], kind="stable")][: _MOST_VALUES + len(CONTAINERS)].tolist()
    candidates = field.distinct if field.distinct > _MOST_VALUES else 1
    for code in [code for code in by_weight if column.values[code][0] not in CONTAINERS][:_MOST_VALUES]:
        matches = shares.mask(column.rows[column.codes == code])
        field.values.append(shares.with_bytes(_label(column.values[code][1]), matches, column.path, candidates))
    field.values.sort(key=lambda share: -share.share)  # a known count may differ from the sum of the weights


def _add_histogram(field: Field, shares: ProfileShares, column: FieldValues, weights: Floats) -> None:
    distinct = np.array([_as_float(value) if kind == "number" else np.nan for kind, value in column.values])
    is_number = ~np.isnan(distinct)
    if not is_number.any():
        return
    bounded = distinct.clip(-_LARGEST, _LARGEST)
    field.edges = bins.edges(list(zip(bounded[is_number].tolist(), weights[is_number].tolist(), strict=True)))
    bin_of_line = np.full(len(shares.design.weights), -1)
    bin_of_line[column.rows] = np.where(is_number, np.searchsorted(field.edges, bounded, "right"), -1)[column.codes]
    marks = [f"{edge:,.15g}" for edge in field.edges]
    inner = (f"{low} to under {high}" for low, high in pairwise(marks))
    for place, label in enumerate((f"under {marks[0]}", *inner, f"{marks[-1]} or more")):
        field.histogram.append(shares.share(label, bin_of_line == place, Selection(tested=[column.path])))
    of_lines = np.full(len(bin_of_line), np.nan)
    of_lines[column.rows] = distinct[column.codes]
    field.numbers = shares.numbers(of_lines)


def _as_float(number: float) -> float:
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf


def _label(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False).encode(errors="backslashreplace").decode()
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
