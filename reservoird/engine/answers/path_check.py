"""Tries a question's paths on a sample, to catch one that is misspelt, redacted or of the wrong type.

Each would otherwise give an answer that looks right, such as a sum of 0.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
from msgspec import UNSET

from reservoird.common.counting import counted
from reservoird.common.suggest import nearest
from reservoird.decoding.column import Column
from reservoird.decoding.conditions import Condition, Filter
from reservoird.decoding.question_syntax import Measure
from reservoird.engine.answers.line_columns import LineColumns, Manifest
from reservoird.engine.diagnostics.field_hints import fields_hint, near_name, steps_in
from reservoird.records.paths import MISSING, PAYLOADS, Broken, Missing, Path, Steps
from reservoird.records.redaction_rules import RulePath
from reservoird.records.redaction_settings import Redact

_EXAMPLES = 200
_MOST_FIELDS = 500  # of one record
_MOST_VALUES = 1000


class Use(NamedTuple):
    """A path, and what the question does with it."""

    path: Path
    role: Literal["number", "condition", "group"]
    condition: Condition | None = None


class Finding(NamedTuple):
    """Why a path cannot be used or, if it is no error, why its answer may surprise."""

    text: str
    is_error: bool = True


def uses_in(measures: Sequence[Measure], by: Sequence[Path], where: Sequence[tuple[Path, Condition]]) -> list[Use]:
    uses = [Use(path, "condition", condition) for path, condition in where] + [Use(path, "group") for path in by]
    for measure in measures:
        role: Literal["number", "condition"] = "condition" if measure.kind == "share" else "number"
        uses += [Use(path, role, measure.condition) for path in measure.paths]
    return uses


def check_paths(manifest: Manifest | None, columns: LineColumns, uses: Sequence[Use]) -> list[Finding]:
    """Returns at most one finding for each use."""
    rules = manifest.get("redact") or () if manifest else ()
    redact = Redact(rules={RulePath.parse(rule["path"]): rule["action"] for rule in rules})
    found = (next(_findings(redact, columns, use), None) for use in uses)
    return list(dict.fromkeys(filter(None, found)))


def _findings(redact: Redact, columns: LineColumns, use: Use) -> Iterator[Finding]:
    yield from _redacted(redact, columns, use)
    if not columns.lines:
        return
    column = columns.column(use.path)
    if column.types <= {Missing, Broken}:
        yield _absent(columns, use)
    if use.role == "number" and not np.isfinite(column.numbers).any():
        if column.types & {dict, list}:
            inside = [field for field in _fields(columns, use.path.root) if field.steps[:-1] == use.path.steps]
            yield Finding(
                f"{use.path} holds no numbers itself; it has {', '.join(map(str, inside[:10])) or 'no fields'}"
            )
        if column.types & {str, bytes, bool}:
            cure = f'"share({use.path}=true)"' if bool in column.types else f'"--by {use.path}"'
            yield Finding(f"{use.path} holds no number in any sampled record; did you mean {cure}?")
    if use.condition is not None and not columns.matches(use.path, use.condition).any():
        yield from why_never_met(column, use.path, use.condition)


def _redacted(redact: Redact, columns: LineColumns, use: Use) -> Iterator[Finding]:
    path, condition = use.path, use.condition
    if path.root == "size" and redact.all:
        yield Finding("size is not kept under redact, where it would give away the length of a masked value")
    effect = redact.effect_on(path)
    if effect == "hidden":
        yield Finding(f"{path} is redacted, so the sample does not have its values")
    if effect != "hash" or use.role == "group":
        return
    if condition is None:
        yield Finding(f"{path} is hashed by redact, so the sample does not have its numbers")
    elif not _is_about_presence(condition):
        as_equal = Condition(among=_operands(condition))
        if not columns.matches(path, as_equal).any():
            yield Finding(f'{path} is hashed by redact, so it can only equal a hash; "--by {path}" lists the hashes')


def _operands(condition: Condition) -> tuple[str | int | float | bool | None, ...]:
    """The values that the condition tests for equality or inequality."""
    single = (each for each in (condition.eq, condition.ne) if each is not UNSET)
    return (*single, *(condition.among or ()), *(condition.not_in or ()))


def _is_about_presence(condition: Condition) -> bool:
    return condition.exists is not UNSET or _operands(condition) == (None,)


def _absent(columns: LineColumns, use: Use) -> Finding:
    path, records = use.path, counted(len(columns.lines), "sampled record")
    if path.root == "size":
        return Finding("the records have no size: they are redacted, or were written before record lines had one")
    if Broken in columns.column(path).types and path.root in PAYLOADS:
        cure = (
            "For a topic, set --format, --schema or --schema-registry" if path.root == "value" else "See --key-format"
        )
        return Finding(f"{path} cannot be read: the {path.root}s are not JSON, or have no known schema. {cure}")
    text = f"{path} is in none of the {records}"
    fields = _fields(columns, path.root)
    if use.role == "group" and len(several := re.split(r",\s*", str(path))) > 1:
        return Finding(f'{text}; to group by several paths, write "--by {" --by ".join(several)}"')
    close = near_name(path, fields) or _elsewhere(columns, path)
    if close:
        return Finding(f'{text}; did you mean "{close}"?')
    # To ask whether a rare field is there at all is a fair question, and none in the sample is a fair answer.
    is_fair = use.condition is not None and (_is_about_presence(use.condition) or Filter(use.condition).holds(MISSING))
    hint = fields_hint(path, fields)
    return Finding(f"{text}. {hint}" if hint else text, is_error=not is_fair)


def _elsewhere(columns: LineColumns, path: Path) -> str | None:
    """Finds the same name under another root, as for `value.source` where there is `headers.source`."""
    others = (Path(root, path.steps) for root in (*PAYLOADS, "headers") if root != path.root and path.steps)
    return next((str(other) for other in others if other in _fields(columns, other.root)), None)


def _fields(columns: LineColumns, root: str) -> list[Path]:
    found: dict[Steps, None] = {}
    for line in columns.lines[:: len(columns.lines) // _EXAMPLES + 1]:
        if root == "headers":
            found.update(((header["name"],), None) for header in line.get("headers") or ())
        elif root in PAYLOADS:
            found.update(dict.fromkeys(islice(steps_in(line.get(root)), _MOST_FIELDS)))
    return [Path(root, steps) for steps in found]


def why_never_met(column: Column, path: Path, condition: Condition) -> Iterator[Finding]:
    """Looks for a mistake in a condition that none of these values meets."""
    bounds = [each for each in (condition.gt, condition.gte, condition.lt, condition.lte) if each is not UNSET]
    has_numbers, has_text = bool(np.isfinite(column.numbers).any()), str in column.types
    for bound in bounds:
        if isinstance(bound, str) and has_numbers and not has_text:
            cure = (
                "use --since and --until, or epoch milliseconds" if path.root == "timestamp" else "give a bare number"
            )
            yield Finding(f'{path} holds numbers, and "{bound}" is text; {cure}')
        if not isinstance(bound, str) and has_text and not has_numbers:
            yield Finding(f'{path} holds text, and {bound} is a number; to compare text, write "{bound}" in quotes')
    if isinstance(wanted := condition.eq, str):
        if has_numbers and not has_text:
            yield Finding(f'{path} holds numbers, and "{wanted}" is text; give a bare number')
        known = dict.fromkeys(value for value in column.values if isinstance(value, str) and len(value) < 250)
        if close := nearest(wanted, islice(known, _MOST_VALUES), cutoff=0.8):
            yield Finding(f'No record was found with {path}={wanted}; did you mean "{close}"?', is_error=False)
