"""Decodes only the named fields of JSON payloads, all of them in one pass."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import pairwise, repeat
from operator import attrgetter, is_, is_not
from typing import Any, TypedDict

import msgspec

from reservoird.records.paths import BROKEN, MISSING, Steps, dotted_keys, walk

_FAILURES = (ValueError, TypeError, RecursionError, msgspec.DecodeError)
_decode_any = msgspec.json.Decoder().decode
_decode_items = msgspec.json.Decoder(list[msgspec.Raw]).decode


class JsonFields:
    """Reads a fixed set of paths from a batch of JSON payloads. The Codec and JsonReader use it.

    It builds a msgspec struct with just those fields, and decodes each payload once. A payload that does not fit the
    struct is decoded again, path by path if need be. So a path's values never depend on which other paths are read.
    """

    def __init__(self, paths: Iterable[Steps]) -> None:
        self._paths = list(dict.fromkeys(paths))
        prefixes = {steps: _struct_prefix(steps) for steps in self._paths}
        # The same pass picks up the dotted keys that may stand for a path, in the order in which `walk` tries them.
        self._dotted: dict[Steps, list[Steps]] = {steps: [] for steps in self._paths}
        for steps in self._paths:
            for depth in reversed(range(len(_struct_prefix(steps)))):
                for name, rest in dotted_keys(steps[depth:]):
                    self._dotted[steps].append(spelling := (*steps[:depth], name, *rest))
                    prefixes[spelling] = _struct_prefix(spelling[: depth + 1])
        leaves = set(prefixes.values())
        self._readers: dict[Steps, tuple[Callable[[Any], Any] | None, Steps]] = {}
        tree: dict[str, Any] = {}
        for steps, prefix in prefixes.items():
            leaf = next(prefix[:n] for n in range(len(prefix) + 1) if prefix[:n] in leaves)
            node, attributes = tree, []
            for name in leaf:
                child = node.setdefault(name, {})
                attributes.append(f"f{list(node).index(name)}")
                node = child
            self._readers[steps] = (attrgetter(".".join(attributes)) if leaf else None, steps[len(leaf) :])
        shape = _struct(tree)
        self._blank = shape() if tree else MISSING
        self._decode = msgspec.json.Decoder(shape).decode
        members = TypedDict("members", dict.fromkeys(tree, Any), total=False)  # type: ignore[misc]
        self._decode_members = msgspec.json.Decoder(members if tree else Any).decode

    def _members(self, payload: Any) -> Any:
        """Decodes only the top-level fields in use. For a payload with a null or a string in place of an object."""
        try:
            return self._decode_members(payload)
        except _FAILURES:
            return BROKEN

    def columns(self, payloads: Sequence[bytes | None]) -> dict[Steps, list[Any]]:
        decoded: list[Any] = []
        rejected: list[int] = []
        remaining = iter(payloads)
        while len(decoded) < len(payloads):
            try:
                decoded.extend(map(self._decode, remaining))  # type: ignore[arg-type]
            except _FAILURES:  # extend() keeps what came before, and the iterator has moved past the bad payload
                rejected.append(len(decoded))
                decoded.append(self._blank)
        columns, members = {}, [self._members(payloads[row]) for row in rejected]
        for steps in self._paths:
            column = self._column(decoded, steps)
            if self._dotted[steps] and any(map(is_, column, repeat(MISSING))):
                for spelling in self._dotted[steps]:
                    others = self._column(decoded, spelling)
                    if _any_present(others):
                        column = [other if own is MISSING else own for own, other in zip(column, others, strict=True)]
            for row, found in zip(rejected, members, strict=True):
                column[row] = read_one(payloads[row], steps) if found is BROKEN else walk(found, steps)
            columns[steps] = column
        return columns

    def _column(self, decoded: list[Any], steps: Steps) -> list[Any]:
        getter, rest = self._readers[steps]
        column = list(map(getter, decoded) if getter else decoded)
        return list(map(partial(walk, steps=rest), column)) if rest and _any_present(column) else column


def _any_present(column: list[Any]) -> bool:
    return any(map(is_not, column, repeat(MISSING)))


def _struct_prefix(steps: Steps) -> tuple[str, ...]:
    """The leading steps that a msgspec struct can follow."""
    names = []
    for step in steps:
        if not isinstance(step, str) or not step or any(c in '"\\' or c < " " for c in step):
            break
        names.append(step)
    return tuple(names)


def _struct(tree: dict[str, Any]) -> Any:
    if not tree:
        return Any
    fields = []
    for number, (name, subtree) in enumerate(tree.items()):
        shape = _struct(subtree)
        absent: Any = msgspec.field(default_factory=shape, name=name) if subtree else None
        fields.append((f"f{number}", shape, absent or msgspec.field(default=MISSING, name=name)))
    return msgspec.defstruct("Fields", fields, gc=False)


@cache
def _member_reader(name: str) -> Callable[[Any], Any]:
    shape = msgspec.defstruct("Member", [("raw", msgspec.Raw, msgspec.field(default=msgspec.Raw(), name=name))])
    return msgspec.json.Decoder(shape).decode


def read_one(payload: bytes | None, steps: Steps) -> Any:
    """Returns one path's value in one payload, and decodes as little else as it can."""
    if payload is None:
        return MISSING
    found = _read_nested(payload, steps)
    if found is MISSING and (marks := _dotted_key_marks(steps)) and any(map(payload.__contains__, marks)):
        whole = _read_nested(payload, ())
        return MISSING if whole is BROKEN else walk(whole, steps)
    return found


@cache
def _dotted_key_marks(steps: Steps) -> list[bytes]:
    """Returns byte strings of which a payload must contain one if it has a dotted key for these steps.

    A backslash is among them, since an escape could spell any key.
    """
    marks = [f"{a}.{b}".encode() for a, b in pairwise(steps) if isinstance(a, str) and isinstance(b, str)]
    return [*marks, b"\\"] if marks else []


def _read_nested(payload: bytes, steps: Steps) -> Any:
    try:
        raw: Any = payload
        for depth, step in enumerate(steps):
            try:
                if isinstance(step, int):
                    raw = _decode_items(raw)[step]
                elif _struct_prefix((step,)):
                    raw = _member_reader(step)(raw).raw
                else:
                    return walk(_decode_any(raw), steps[depth:])
            except (msgspec.ValidationError, IndexError):
                msgspec.json.decode(payload, type=msgspec.Raw)  # another shape, but is it JSON at all?
                is_string = bytes(raw).lstrip().startswith(b'"')
                return walk(_decode_any(raw), steps[depth:]) if is_string else MISSING
            if not len(raw):
                return MISSING
        return _decode_any(raw)
    except _FAILURES:
        return walk(decode_leniently(payload), steps)


def decode_leniently(payload: bytes) -> Any:
    """Also reads what common encoders write although JSON forbids it: NaN, Infinity and lone surrogates."""
    try:
        return json.loads(payload.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        return BROKEN
