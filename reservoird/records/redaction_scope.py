"""Which redaction rules apply at each place in a record. Every format walks its payloads with a Scope."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from reservoird.records.paths import EVERY
from reservoird.records.redaction_rules import (
    Action,
    PendingRule,
    RulePath,
    Unredactable,
    after_dotted_key,
    after_header,
    after_step,
    left_undone,
    strongest_rule,
)

_MOST_CACHED_NAMES = 1000


@dataclass
class MatchLog:
    """What the rules have matched. Scopes write to it, and the Redactor reads it for its warnings."""

    matched: set[RulePath] = field(default_factory=set)
    unparsed: int = 0  # strings that were masked whole


@dataclass
class SharedByScopes:
    """What all the scopes of one set of rules have in common, including the cache of those scopes."""

    match_log: MatchLog
    remainder: bool
    scopes: dict[tuple[frozenset[PendingRule], bool, bool], "Scope"] = field(default_factory=dict)


class Scope:
    """The rules that apply at one place in a record. `enter` returns the scope of a field or list element below it.

    `action` is what to do with the whole value here, if anything. `is_open` is false where a `keep` list drops whatever
    no rule names. `is_clear` means that nothing changes here or below.
    """

    def __init__(
        self, pending: frozenset[PendingRule], is_open: bool, shared: SharedByScopes, is_headers: bool = False
    ) -> None:
        pending = left_undone(pending) if shared.remainder else pending
        here = [rule for rule in pending if not rule.steps]
        self.pending, self.match_log = pending, shared.match_log
        self._shared, self._is_headers = shared, is_headers
        self._matches = {rule.path for rule in here}
        self._unfinished = [rule for rule in pending if rule.steps]
        self._named = {step for rule in self._unfinished for step in rule.steps}
        self._entered: dict[object, Scope] = {}
        self._inside: Scope | None = None
        self.below = [rule for rule in self._unfinished if rule.action != "keep"]  # those that may hide something
        self.is_kept = any(rule.action == "keep" for rule in here)
        self.is_open = is_open or self.is_kept
        strongest = strongest_rule(here)
        self.action = strongest.action if strongest else None
        self.rule = strongest.path if strongest else None
        saving = (rule for rule in pending if rule.is_exact and not rule.is_searching and rule.action != "drop")
        if not (self.is_open or any(saving)):
            self.action = "drop"
        self.is_clear = not self.action and self.is_open and not self.below
        self._single = [rule for rule in self.below if rule.is_for_single_value]
        self._single_object = [rule for rule in self._single if EVERY not in rule.steps]

    @property
    def scalar_action(self) -> Action | None:
        """The action if the value here has no fields, even though a rule may expect some."""
        return self.action or (self._in_place_of_list(self._single) if self.is_open else "drop")

    @property
    def object_action(self) -> Action | None:
        """The action if the value here is an object, even though a rule may expect a list of them."""
        return self.action or (self._in_place_of_list(self._single_object) if self.is_open else None)

    @property
    def scalar_rule(self) -> RulePath | None:
        """The rule that causes `scalar_action`; None if `keep` causes it."""
        return self.rule or (rule.path if self.is_open and (rule := strongest_rule(self._single)) else None)

    def _in_place_of_list(self, rules: list[PendingRule]) -> Action | None:
        if not (rules and (strongest := strongest_rule(rules))):
            return None
        self.match_log.matched.update(rule.path for rule in rules)
        return strongest.action

    def enter(self, step: str | int) -> "Scope":
        is_special = isinstance(step, str) and (self._is_headers or "." in step)
        alike = step if is_special or step in self._named else type(step)  # all that no rule names share one scope
        if (scope := self._entered.get(alike)) is None:
            is_headers = step == "headers" and self not in self._shared.scopes.values()
            scope = self._scope(self._step_down(step), is_headers)
            if not is_special or len(self._entered) < _MOST_CACHED_NAMES:
                self._entered[alike] = scope
        if scope._matches:
            self.match_log.matched |= scope._matches
        return scope

    def _step_down(self, step: str | int) -> Iterator[PendingRule]:
        for rule in self._unfinished:
            yield from after_step(step, rule)
            if isinstance(step, str) and rule.action != "keep":
                if self._is_headers:
                    yield from after_header(step, rule)
                elif "." in step:
                    yield from after_dotted_key(step, rule)

    def _scope(self, pending: Iterable[PendingRule], is_headers: bool = False) -> "Scope":
        """Reuses equal scopes, so that their number depends on the rules and not on the records."""
        key = (frozenset(pending), self.is_open, is_headers)
        if key not in self._shared.scopes:
            self._shared.scopes[key] = Scope(key[0], self.is_open, self._shared, is_headers)
        return self._shared.scopes[key]

    def also(self, others: Iterable[PendingRule]) -> "Scope":
        """Returns this scope with other rules added as wide matches."""
        wide = [rule.at(rule.steps, is_exact=False) for rule in others if rule.action != "keep"]
        return self._scope([*self.pending, *wide]) if wide else self

    @property
    def inside_string(self) -> "Scope":
        """The scope of the JSON that a string at this place holds."""
        self._inside = self._inside or self._scope(rule.at(rule.steps, is_exact=False) for rule in self.below)
        return self._inside

    def no_room(self) -> Unredactable:
        """Returns the error for a `hash` rule on a field whose schema does not allow text."""
        return Unredactable(
            f"the schema has no room for text at {self.scalar_rule}, so it cannot hold a hash; drop it instead"
        )
