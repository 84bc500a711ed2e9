"""Finds data that the `redact` rules probably should have covered, so that the user can be warned.

That is a field with the same name as a redacted one, or a redacted value that also appears elsewhere in its record.
"""

import base64
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from reservoird.formats.json.redaction import name_of
from reservoird.records.paths import EVERY, MISSING, PAYLOADS, Path, Steps, json_inside
from reservoird.records.redaction_rules import RulePath
from reservoird.records.redaction_scope import Scope
from reservoird.records.redaction_settings import Redact

_SHORTEST_VALUE = 6  # shorter ones are often equal by coincidence
_MOST_VALUES = 200
_PLAIN_NAME = re.compile(r"[A-Za-z_$@][\w$.-]{0,63}")
_URL_SAFE = str.maketrans("+/", "-_")


class Leak(NamedTuple):
    """A place in a record that is not redacted, although it resembles what a rule redacts."""

    rule: RulePath
    place: Path  # where the unredacted data is; the names in it come from the record
    name: str | None  # of the field, if it is named like the rule's; None if it holds the rule's value


class _Found(NamedTuple):
    """What the walk through one record has collected."""

    hidden: dict[str, RulePath]  # each redacted value, with its rule
    clear: list[tuple[Steps, str]]  # each text that stays, with its place
    same_names: list[tuple[RulePath, Steps, str]]


class LeakFinder:
    """Searches one record for leaks. The Redactor gives it each sampled record as it was before redaction."""

    def __init__(self, settings: Redact) -> None:
        self._root = settings.scope()
        self._by_name: dict[str, RulePath] = {}
        for path, _ in settings.hiding:
            if path.root in PAYLOADS and (names := [step for step in path.steps if isinstance(step, str)]):
                self._by_name.setdefault(names[-1].rpartition(".")[2].casefold(), path)

    def find(self, parts: Mapping[str, Any]) -> Iterator[Leak]:
        """`parts` maps "key", "value" and "headers" to their decoded contents."""
        found = _Found({}, [], [])
        for root, value in parts.items():
            self._visit(value, self._root.enter(root), (root,), found)
        for rule, steps, name in found.same_names:
            yield Leak(rule, _place(steps, found), name)
        everything = "\0".join(text for _, text in found.clear)
        for value, rule in found.hidden.items():
            for form in _forms(value):
                if form in everything:
                    places = (steps for steps, text in found.clear if form in text)
                    yield from (Leak(rule, _place(steps, found), None) for steps in places)

    def _visit(self, value: Any, scope: Scope, steps: Steps, found: _Found) -> None:
        if scope.action:
            return _note_hidden(value, scope.rule, found)
        if isinstance(value, str | bytes) and scope.is_open and (inside := json_inside(value)) is not MISSING:
            value = inside
        if isinstance(value, dict):
            for key, item in value.items():
                below = scope.enter(name := name_of(key))
                if below.action != "drop":
                    found.clear.append((steps, name))
                rule = self._by_name.get((last := name.rpartition(".")[2]).casefold())
                if rule and item not in (None, "", [], {}) and _is_left_alone(below, rule):
                    found.same_names.append((rule, (*steps, name), last))
                self._visit(item, below, (*steps, name), found)
        elif isinstance(value, list):
            for index, item in enumerate(value):
                self._visit(item, scope.enter(index), (*steps, EVERY), found)
        elif scope.scalar_action:
            _note_hidden(value, scope.scalar_rule, found)
        elif len(text := _text(value)) >= _SHORTEST_VALUE:
            found.clear.append((steps, text))
        return None


def _is_left_alone(scope: Scope, rule: RulePath) -> bool:
    """Whether the field stays unredacted by oversight. A field that `keep` names stays so on purpose."""
    is_followed = any(each.path == rule and each.is_exact and each.names_parent for each in scope.below)
    return not (scope.scalar_action or scope.is_kept or is_followed)


def _note_hidden(value: Any, rule: RulePath | None, found: _Found) -> None:
    if rule is None or len(found.hidden) >= _MOST_VALUES:
        return
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _note_hidden(item, rule, found)
    elif len(text := _text(value)) >= _SHORTEST_VALUE:
        found.hidden.setdefault(text, rule)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _forms(value: str) -> set[str]:
    """Returns the texts to search for: the value itself, and its base64 at each of the three possible alignments."""
    data, forms = value.encode(errors="replace"), {value}
    for skip in range(3):
        whole_groups = data[skip : skip + (len(data) - skip) // 3 * 3]
        if len(whole_groups) >= _SHORTEST_VALUE:
            forms.update((text := base64.b64encode(whole_groups).decode(), text.translate(_URL_SAFE)))
    return forms


def _place(steps: Steps, found: _Found) -> Path:
    """Returns a path that is safe to log. A name that looks like data, or holds a redacted value, becomes `[*]`."""

    def is_safe(name: str) -> bool:
        return bool(_PLAIN_NAME.fullmatch(name)) and not any(value in name for value in found.hidden)

    return Path(str(steps[0]), tuple(step if is_safe(str(step)) else EVERY for step in steps[1:]))
