"""Chooses the hint for records that were dropped at a path. A hint says what was found and what to set."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from reservoird.decoding.batch import Batch
from reservoird.engine.diagnostics import value_hints
from reservoird.engine.diagnostics.field_hints import fields_hint, fields_of
from reservoird.engine.diagnostics.payload_hints import binary_hint, commonest, is_text
from reservoird.formats.json.fields import decode_leniently
from reservoird.formats.local_readers import why_unread
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path
from reservoird.samplers.settings import Settings


class Hint(NamedTuple):
    """Advice in two parts: `public` may be stored and published, and `private` is only for the log and `check`."""

    public: str = ""
    private: str = ""  # names fields that were found in payloads


def join(*sentences: str) -> str:
    return ". ".join(filter(None, sentences))


def explain(settings: Settings, examples: Batch, reason: str, path: Path) -> Hint:
    """`examples` is a prepared batch of records that were dropped for this reason at this path."""
    if all(value is MISSING or value is BROKEN for value in examples.column(path).values):
        return explain_absence(examples, path)
    return Hint(public_hint(settings, examples, range(len(examples)), reason, path))


def public_hint(settings: Settings, batch: Batch, rows: Sequence[int], reason: str, path: Path) -> str:
    found = batch.column(path).values
    if present := [row for row in rows if found[row] is not MISSING and found[row] is not BROKEN]:
        return commonest(_value_hint(settings, batch, row, reason, path, found[row]) for row in present)
    return commonest(payload_hint(batch, path, row) for row in rows) if path.root in PAYLOADS else ""


def _value_hint(settings: Settings, batch: Batch, row: int, reason: str, path: Path, value: Any) -> str:
    if value is None:
        return f"{path} is null; if that is expected, leave such records out with where"
    is_whole = path.root in PAYLOADS and not path.steps and isinstance(value, str | bytes)
    if is_whole and (hint := _binary_hint(batch, path.root, row)):
        return hint
    if reason == "bad_weight":
        return value_hints.weight_hint(path, value)
    if reason == "bad_time":
        return value_hints.bad_time_hint(path, value, settings.time_format is not None)
    if reason in ("future", "late"):
        return value_hints.mistimed_hint(path, value, reason, settings.time_zone is not None)
    if reason == "implausible_time":
        return value_hints.implausible_time_hint(path)
    condition = settings.where.get(path)
    bounds = (condition.gt, condition.gte, condition.lt, condition.lte) if condition else ()
    return value_hints.number_hint(path, value) if any(type(bound) in (int, float) for bound in bounds) else ""


def explain_absence(examples: Batch, path: Path) -> Hint:
    """For records that lack the path, or cannot be decoded."""
    rows = range(len(examples))
    public = commonest(payload_hint(examples, path, row) for row in rows) if path.root in PAYLOADS else ""
    private = fields_hint(path, fields_of(examples, path.root))
    if path.root == "headers" and not any(map(examples.headers, rows)):
        public = "The records have no headers"
    return Hint(public, private)


def _binary_hint(batch: Batch, side: str, row: int) -> str:
    payload = batch.payloads(side)[row]
    if payload and (reader := batch.codec.local.get(side)):
        is_read = reader.decode(payload) is not BROKEN
        return "" if is_read else f"A {side} cannot be read: {why_unread(reader.encoding, side, payload)}"
    return binary_hint(side, payload, batch.headers(row), bool(batch.codec.schema_cache)) if payload else ""


def payload_hint(batch: Batch, path: Path, row: int) -> str:
    """What is wrong with a key or value as a whole. Empty if it has fields, and merely lacks this one."""
    side, payload = path.root, batch.payloads(path.root)[row]
    if payload is None:
        if side == "key":
            return "The records have no key"
        return "The values are null, as those of tombstones are; if that is expected, leave them out with where"
    if not payload:
        return f"The {side}s are empty"
    is_plain = side not in batch.codec.local and is_text(payload)
    decoded = decode_leniently(payload) if is_plain else batch.decode(side, row)
    if isinstance(decoded, list) and path.steps and isinstance(path.steps[0], str):
        return f"The {side}s are lists; name an element, as in {Path(side, (0,))}{str(path).removeprefix(side)}"
    if isinstance(decoded, dict | list):
        return ""
    if hint := _binary_hint(batch, side, row):
        return hint
    if decoded is not BROKEN:
        return f"Each {side} is a single number or string, with no fields; use the path {side}"
    if payload.lstrip().startswith(b"{"):
        return f"The {side}s begin like JSON, but are not valid JSON; they may be cut short, or hold several objects"
    return f"The {side}s are plain text, with no fields; use the path {side}, which where can test with a regex"
