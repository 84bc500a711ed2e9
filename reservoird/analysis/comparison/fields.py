"""Walks two samples together, and gives each field with its values on both sides."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reservoird.analysis.comparison.id_maps import map_keys
from reservoird.analysis.comparison.ignored_paths import IgnoredPaths
from reservoird.analysis.comparison.side import Side, headers_of, shown
from reservoird.common.arrays import NO_INTS, Ints
from reservoird.records.paths import EVERY, MISSING, PAYLOADS, Path, json_inside

JSON_TEXT = "JSON in text"
_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "number",
    float: "number",
    str: "text",
    bytes: "bytes",
    list: "list",
    dict: "object",
}
_DEEPEST = 32


class Values(NamedTuple):
    """Values with the index of each one's record. A record comes several times if they are from a list or a map."""

    rows: Ints
    values: list[Any]

    def only(self, places: Sequence[int]) -> "Values":
        return Values(self.rows[np.array(places, np.int64)], [self.values[place] for place in places])


NO_VALUES = Values(NO_INTS, [])


@dataclass(frozen=True)
class FieldSide:
    """A field on one side."""

    parents: Ints  # the record of each object that could have had the field
    by_type: dict[str, Values]

    def of(self, kind: str) -> Values:
        return self.by_type.get(kind, NO_VALUES)

    def rows(self, with_nulls: bool) -> Ints:
        return np.concatenate([NO_INTS, *(v.rows for kind, v in self.by_type.items() if with_nulls or kind != "null")])


@dataclass(frozen=True)
class Field:
    """One path, before and after. The elements of a list are one field, and so are the entries of a map."""

    path: Path
    sides: tuple[FieldSide, FieldSide]

    @property
    def name(self) -> str:
        """The path as text. JSON allows half of a surrogate pair in a key, and UTF-8 does not."""
        return str(self.path).encode(errors="backslashreplace").decode()


def fields_of(sides: Sequence[Side], ignored: IgnoredPaths) -> Iterator[Field]:
    """Gives parents before their children. What is below a parent that one side lacks has no `parents` on that side."""
    rows = [np.arange(len(side.lines)) for side in sides]
    for root in PAYLOADS:
        payloads = [[shown(line.get(root), line.get(f"{root}_encoding")) for line in side.lines] for side in sides]
        if not ignored.covers(Path(root)):
            yield from _walk(Path(root), rows, list(map(Values, rows, payloads)), ignored)
    if not ignored.covers(Path("headers")):
        headers = [list(map(headers_of, side.lines)) for side in sides]
        yield from _members(Path("headers"), list(map(Values, rows, headers)), ignored)


def _walk(path: Path, parents: Sequence[Ints], found: Sequence[Values], ignored: IgnoredPaths) -> Iterator[Field]:
    before, after = (FieldSide(rows, _by_type(values)) for rows, values in zip(parents, found, strict=True))
    yield Field(path, (before, after))
    if len(path.steps) >= _DEEPEST:
        return
    objects = [_containers(side, "object") for side in (before, after)]
    if any(side.values for side in objects):
        yield from _members(path, objects, ignored)
    lists = [_containers(side, "list") for side in (before, after)]
    if any(side.values for side in lists) and not ignored.covers(below := Path(path.root, (*path.steps, EVERY))):
        elements = list(map(_elements, lists))
        yield from _walk(below, [side.rows for side in elements], elements, ignored)


def _by_type(found: Values) -> dict[str, Values]:
    kinds = {_TYPES[kind] for kind in set(map(type, found.values))}
    if "text" in kinds:
        texts = {value for value in found.values if type(value) is str and ("{" in value or "[" in value)}
        inside = {text: inner for text in texts if (inner := json_inside(text)) is not MISSING}
    else:
        inside = {}
    if len(kinds) == 1 and not inside:
        return {kinds.pop(): found}
    places = defaultdict(list)
    for place, value in enumerate(found.values):
        places[JSON_TEXT if type(value) is str and value in inside else _TYPES[type(value)]].append(place)
    by_type = {kind: found.only(own) for kind, own in places.items()}
    if inside:
        by_type[JSON_TEXT] = Values(by_type[JSON_TEXT].rows, [inside[text] for text in by_type[JSON_TEXT].values])
    return by_type


def _containers(side: FieldSide, kind: str) -> Values:
    """Returns the objects or the lists, with those that are JSON in text."""
    texts = side.of(JSON_TEXT)
    parsed = texts.only([place for place, value in enumerate(texts.values) if _TYPES[type(value)] == kind])
    return _joined([side.of(kind), parsed])


def _joined(parts: Sequence[Values]) -> Values:
    return Values(np.concatenate([NO_INTS, *(part.rows for part in parts)]), [v for part in parts for v in part.values])


def _is_date(parts: list[Any]) -> bool:
    """Jackson writes a time as [year, month, day, hour, ...]."""
    if not 3 <= len(parts) <= 7 or any(type(part) is not int for part in parts):
        return False
    return bool(1970 <= parts[0] <= 2100 and 1 <= parts[1] <= 12 and 1 <= parts[2] <= 31)


def _elements(lists: Values) -> Values:
    if all(map(_is_date, lists.values)):
        return NO_VALUES
    return Values(np.repeat(lists.rows, list(map(len, lists.values))), [v for each in lists.values for v in each])


def _split_by_key(objects: Values) -> dict[str, Values]:
    first = list(objects.values[0]) if objects.values else []
    if all(list(each) == first for each in objects.values):  # the usual case, and much faster
        columns = zip(*(each.values() for each in objects.values), strict=True)
        return {key: Values(objects.rows, list(column)) for key, column in zip(first, columns, strict=True)}
    places = defaultdict(list)
    for place, each in enumerate(objects.values):
        for key in each:
            places[key].append(place)
    return {key: Values(objects.rows[own], [objects.values[p][key] for p in own]) for key, own in places.items()}


def _members(path: Path, objects: Sequence[Values], ignored: IgnoredPaths) -> Iterator[Field]:
    split = list(map(_split_by_key, objects))
    counts = [{key: len(member.rows) for key, member in side.items()} for side in split]
    ids = map_keys(counts, [len(side.rows) for side in objects])
    entries = []
    for key in split[0] | split[1]:
        if not ignored.covers(below := Path(path.root, (*path.steps, key))):
            if key in ids:
                entries.append(key)
            else:
                members = [side.get(key, NO_VALUES) for side in split]
                yield from _walk(below, [side.rows for side in objects], members, ignored)
    if entries and not ignored.covers(below := Path(path.root, (*path.steps, EVERY))):
        members = [_joined([side[key] for key in entries if key in side]) for side in split]
        # A side that has the map but no entry lacks the field. Otherwise each entry is its own parent.
        parents = [own.rows if own.values else maps.rows for own, maps in zip(members, objects, strict=True)]
        yield from _walk(below, parents, members, ignored)
