"""The profile of a snapshot: each field's types, nulls, and commonest values or histogram, scaled by the weights."""

import json
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import msgspec

from reservoird.analysis import bins
from reservoird.analysis.margins import CONFIDENCE, FAVOUR_RECENT, Margins, why_no_margins
from reservoird.records.paths import Path, Steps

_MOST_FIELDS = 200
_DEEPEST = 8
_MOST_VALUES = 8
_LEAST_REPEATS = 3  # a rarer value says nothing of the topic
_LONGEST_LABEL = 80
_LARGEST = 1e300
_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}


class Share(msgspec.Struct):
    """A share of all records, with its confidence interval if there is one."""

    label: str
    share: float
    low: float | None = None
    high: float | None = None


class Field(msgspec.Struct):
    """The profile of one path. It has either its commonest values or a histogram."""

    path: str
    types: list[str]  # the commonest first
    nulls: Share  # missing counts as null
    distinct: int  # in the sample
    values: list[Share]
    histogram: list[Share]
    edges: list[float]  # between the histogram's bins


class Profile(msgspec.Struct):
    """The profile of a snapshot's fields, as the command line and the status page show it."""

    records: int
    basis: str  # a sentence on how to read the figures
    fields: list[Field]
    more_fields: bool


class _FieldCounts:
    def __init__(self) -> None:
        self.types: dict[str, float] = defaultdict(float)
        self.weights: dict[tuple[str, Any], float] = defaultdict(float)
        self.counts: Counter[tuple[str, Any]] = Counter()

    def add(self, kind: str, value: Any, weight: float) -> None:
        self.types[kind] += weight
        if kind not in ("list", "object"):
            self.weights[kind, value] += weight
            self.counts[kind, value] += 1


def parse_line(line: bytes | str) -> Any:
    """Parses a line of a snapshot. An integer too long for Python counts as infinite."""
    return json.loads(line, parse_int=lambda digits: int(digits) if len(digits) < 400 else float(digits))


def _leaves(root: str, steps: Steps, value: Any) -> Iterator[tuple[tuple[str, Steps], str, Any]]:
    if isinstance(value, dict) and value and len(steps) < _DEEPEST:
        for name, member in value.items():
            yield from _leaves(root, (*steps, name), member)
    elif value is not None or steps:
        yield (root, steps), _TYPES.get(type(value), ""), value


def _fields_of(line: Mapping[str, Any]) -> Iterator[tuple[tuple[str, Steps], str, Any]]:
    for side in ("key", "value"):
        for place, kind, value in _leaves(side, (), line[side]):
            yield place, "bytes" if line[f"{side}_encoding"] == "base64" else kind, value
    for name, header in {header["name"]: header for header in line["headers"]}.items():
        yield ("headers", (name,)), {"text": "text", "base64": "bytes"}.get(header["encoding"], ""), header["value"]


def profile(manifest: Mapping[str, Any], lines: Iterable[Mapping[str, Any]], thinned: float = 1.0) -> Profile:
    """Profiles a snapshot's lines. If they are only a random part of it, `thinned` is how many times larger it is."""
    by_field: dict[tuple[str, Steps], _FieldCounts] = {}
    weights, more, weighted = list[float](), False, manifest["type"] not in FAVOUR_RECENT
    for line in lines:
        weights.append(weight := line["weight"] * thinned if weighted else 1.0)
        for place, kind, value in _fields_of(line):
            if place not in by_field and len(by_field) >= _MOST_FIELDS:
                more = True
                continue
            counts = by_field.get(place) or by_field.setdefault(place, _FieldCounts())
            if kind:
                counts.add(kind, value, weight)
    reason = why_no_margins(manifest)
    margins = None if reason else Margins(weights, manifest["settings"].get("replace", False))
    estimator = _ShareEstimator(sum(weights), margins, is_whole=weighted and max(weights, default=1) == 1)
    basis = "Shares are estimated for all records seen, by the weights" if weighted else "Shares are of the sample"
    basis += f". There are no margins: {reason}." if reason else f", with {CONFIDENCE:.0%} margins."
    fields = [estimator.field(str(Path(*place)), counts) for place, counts in by_field.items()]
    return Profile(len(weights), basis, fields, more)


class _ShareEstimator:
    def __init__(self, total: float, margins: Margins | None, is_whole: bool) -> None:
        self._total = total
        self._margins = margins
        self._least_repeats = 1 if is_whole else _LEAST_REPEATS

    def _share(self, label: str, weight: float, candidates: int = 1) -> Share:
        share = min(1.0, max(0.0, round(weight / self._total, 12)))
        return Share(label, share, *(self._margins.around(share, candidates) if self._margins else ()))

    def field(self, path: str, counts: _FieldCounts) -> Field:
        types = sorted(counts.types, key=lambda kind: -counts.types[kind])
        nulls = self._share("null", self._total - sum(counts.types.values()))
        field = Field(path, types, nulls, len(counts.counts), [], [], [])
        if types[:1] == ["number"] and field.distinct > _MOST_VALUES:
            self._add_histogram(field, counts)
        else:
            candidates = field.distinct if field.distinct > _MOST_VALUES else 1
            common = [value for value, count in counts.counts.items() if count >= self._least_repeats]
            common = sorted(common, key=lambda value: -counts.weights[value])[:_MOST_VALUES]
            field.values = [self._share(_label(value[1]), counts.weights[value], candidates) for value in common]
        return field

    def _add_histogram(self, field: Field, counts: _FieldCounts) -> None:
        numbers = {each: float(max(-_LARGEST, min(_LARGEST, each[1]))) for each in counts.counts if each[0] == "number"}
        field.edges = bins.edges([(number, counts.weights[each]) for each, number in numbers.items()])
        weights = [0.0] * (len(field.edges) + 1)
        for each, number in numbers.items():
            weights[bisect_right(field.edges, number)] += counts.weights[each]
        marks = [f"{edge:,.15g}" for edge in field.edges]
        labels = [
            f"under {marks[0]}",
            *(f"{low} to under {high}" for low, high in pairwise(marks)),
            f"{marks[-1]} or more",
        ]
        field.histogram = list(map(self._share, labels, weights))


def _label(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False).encode(errors="backslashreplace").decode()
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def percent(share: float) -> str:
    share = round(share, 5)
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}" if 0.001 <= share <= 0.999 else f"{share:.3%}"


def margin(share: Share) -> str:
    if share.low is None or share.high is None or share.low == share.high:
        return ""
    return f"{percent(share.low)} to {percent(share.high)}"
