"""The settings under `redact`, and what they ask for at each place in a record."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import msgspec
from msgspec import Meta

from reservoird.records.paths import ANY_DEPTH, EVERY, PAYLOADS, Path, Steps, dotted_keys

Action: TypeAlias = Literal["drop", "mask", "hash", "keep"]
MASK = "***"
_STRONGEST_FIRST: tuple[Action, ...] = ("drop", "mask", "hash")
_MOST_CACHED_NAMES = 1000


class RulePath(Path):
    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["value.email", "value.items[*].card", "key"]}
    wildcards = True

    @classmethod
    def parse(cls, text: str) -> Self:
        path = super().parse(text)
        if path.root not in (*PAYLOADS, "headers"):
            raise ValueError("only the value, the key and headers can be redacted")
        return path


class Redact(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What must not be kept: a path to `drop`, `mask` or `hash`, as many as needed."""

    other_keys: ClassVar[str] = "rules"  # in the config, these stand beside `keep`

    keep: Annotated[
        tuple[RulePath, ...], Meta(min_length=1, description="Drop all but these, and what is masked or hashed.")
    ] = ()
    rules: dict[RulePath, Action] = {}

    def __post_init__(self) -> None:
        for path in self.kept:
            if ANY_DEPTH in path.steps:
                raise ValueError(f'keep cannot take {path}: ".." would keep fields that are added later; name each')

    @property
    def all(self) -> list[tuple[RulePath, Action]]:
        kept: list[tuple[RulePath, Action]] = [(path, "keep") for path in self.keep]
        return [*self.rules.items(), *kept]

    @property
    def kept(self) -> list[RulePath]:
        """Those in the list `keep`, and those that have it as their action."""
        return [path for path, action in self.all if action == "keep"]

    @property
    def hiding(self) -> list[tuple[RulePath, Action]]:
        return [(path, action) for path, action in self.all if action != "keep"]

    @property
    def moves_named_elements(self) -> bool:
        """Whether dropping elements may shift one that another rule names by its index, and must look into."""
        dropped = (path for path, action in self.rules.items() if action == "drop")
        shifted = {path.steps[:-1] for path in dropped if path.steps[:-1] in _lists(path)}
        shifted |= {steps for path in self.kept for steps in _lists(path)}
        return any(
            steps in shifted and (action != "drop" or len(steps) + 1 < len(path.steps))
            for path, action in self.hiding
            for steps in _lists(path)
        )

    def scope(self, tally: "Tally | None" = None, remainder: bool = False) -> "Scope":
        """Of a whole record. With `remainder`, it asks only for what exact matches have left undone."""
        rules = self.hiding if remainder else self.all
        pending = frozenset(Pending(_steps(path), path, action) for path, action in rules)
        return Scope(pending, remainder or not self.kept, _Shared(tally or Tally(), remainder))

    def reach(self, path: Path) -> "Reach":
        """What the rules do to a sampler's path, in every spelling that the sampler would find."""
        scopes = [self.scope()]
        if path.root not in (*PAYLOADS, "headers"):
            return Reach(None, None, Redact().scope())
        steps = (path.root, *path.steps)
        dotted: dict[int, set[Pending]] = {}  # by the number of steps taken
        for depth, step in enumerate(steps):
            if scopes[-1].action:
                break
            for name, rest in dotted_keys(steps[depth:]) if depth else ():
                dotted.setdefault(len(steps) - len(rest), set()).update(scopes[-1].enter(name).pending)
            scopes.append(scopes[-1].enter(step).also(dotted.get(depth + 1, ())))
        scope, closed = scopes[-1], sum(not each.is_open for each in scopes[1:-1])
        if scope.action == "hash" and len(scopes) > len(steps):
            return Reach("hash", scope.rule, scope, closed)
        if scope.action or not scope.is_open:
            is_exact = not scope.is_open or any(rule.is_exact for rule in scope.pending if not rule.steps)
            return Reach("hidden", scope.rule, scope, closed, is_exact, is_whole=True)
        named = [rule for rule in scope.below if rule.is_for_single_value or rule.names_parent]
        if rule := max(named, key=lambda rule: (rule.is_exact, str(rule.path)), default=None):
            return Reach("hidden", rule.path, scope, closed, rule.is_exact)
        return Reach(None, None, scope, closed)

    def effect_on(self, path: Path) -> Literal["hash", "hidden"] | None:
        """None if a number or plain text at the path is shown as it was, and no rule names a field of it."""
        return self.reach(path).effect


class Reach(NamedTuple):
    """What the rules do to one path of a sampler."""

    effect: Literal["hash", "hidden"] | None
    rule: RulePath | None  # the cause; None if that is `keep`
    scope: "Scope"  # at the path. It may ask for something even without an effect, should the value have fields
    kept_steps: int = 0  # how many of the path's first steps `keep` has to match
    is_exact: bool = False  # a rule hides the path as it is spelt
    is_whole: bool = False  # all of the value is hidden

    @property
    def is_clear_or_hashed(self) -> bool:
        """Nothing applies, or a hash does by an exact match."""
        is_hashed = self.effect == "hash" and any(rule.is_exact and not rule.steps for rule in self.scope.pending)
        return self.scope.is_clear or is_hashed


class Pending(NamedTuple):
    """A rule on its way down a record.

    A match is exact if it follows nested fields as they are spelt. It is wide if it needed a dotted key, JSON inside a
    string, another case of a header's name, or a single value in place of a list. Only an exact match saves a field
    from `keep`, so wide matches can only hide more.
    """

    steps: Steps  # what is left of its path
    path: RulePath
    action: Action
    is_exact: bool = True
    is_searching: bool = False  # its `..` has passed over a field

    @property
    def is_for_single_value(self) -> bool:
        """Only list steps are left, so it applies to a value that stands in place of the list."""
        return all(isinstance(step, int) for step in self.steps)

    @property
    def names_parent(self) -> bool:
        """It has come here by this field's own name or index, and not by a wildcard."""
        taken = _steps(self.path)[: -len(self.steps)]
        is_named = bool(taken) and taken[-1] != EVERY and self.steps[0] != ANY_DEPTH
        return self.is_exact and (is_named or (len(taken) == 1 and not self.is_searching))

    def at(self, steps: Steps, is_exact: bool = True) -> "Pending":
        return Pending(steps, self.path, self.action, self.is_exact and is_exact)


def _steps(path: Path) -> Steps:
    return (path.root, *(path.steps or ((EVERY,) if path.root == "headers" else ())))


def _lists(path: Path) -> list[Steps]:
    """The steps to each list of which the path names one element."""
    return [path.steps[:at] for at, step in enumerate(path.steps) if isinstance(step, int) and step >= 0]


def _after(step: str | int, rule: Pending) -> Iterator[Pending]:
    """What is left of a rule one step down. It still applies if a list stands for one value, or the reverse."""
    steps = rule.steps
    if not steps:  # it has matched the start of a dotted key
        yield rule
    elif steps[0] == ANY_DEPTH:
        yield rule._replace(is_searching=rule.is_searching or isinstance(step, str))
        if steps[1] == step:
            yield rule.at(steps[2:])
    else:
        if steps[0] in (step, EVERY):
            yield rule.at(steps[1:])
        elif isinstance(step, int) and isinstance(steps[0], str):
            yield rule
        is_for_members = steps[0] == EVERY and rule.is_for_single_value  # `[*]` has taken this member just above
        if isinstance(step, str) and isinstance(steps[0], int) and rule.action != "keep" and not is_for_members:
            yield from _after(step, rule.at(steps[1:], steps[:2] == (EVERY, step)))


def _after_dotted(name: str, rule: Pending) -> set[Pending]:
    """Reads a key such as "a.b.c" as nested fields, in every way that it can be split."""
    parts = name.split(".")
    longest = 1 + max(str(step).count(".") for step in rule.steps)
    reached: dict[int, set[Pending]] = {0: {rule.at(rule.steps, is_exact=False)}}
    for start in range(len(parts)):
        for each in reached.pop(start, ()):
            for end in range(start + 1, min(start + longest, len(parts)) + 1):
                reached.setdefault(end, set()).update(_after(".".join(parts[start:end]), each))
            if parts[start].isdecimal() and len(parts[start]) < 10:  # a flattened list, as in "cards.0.owner"
                reached[start + 1].update(_after(int(parts[start]), each))
    return reached.get(len(parts), set())


def _after_header(name: str, rule: Pending) -> Iterator[Pending]:
    """A header's name matches in any case. The rest of a longer rule names fields of JSON in the header."""
    parts = str(rule.steps[0]).split(".")
    for count in range(1, len(parts) + 1):
        if isinstance(rule.steps[0], str) and ".".join(parts[:count]).casefold() == name.casefold():
            yield rule.at(tuple(parts[count:]), is_exact=False)


def _strongest(rules: Iterable[Pending]) -> Pending | None:
    hiding = (rule for rule in rules if rule.action != "keep")
    return min(hiding, key=lambda rule: (_STRONGEST_FIRST.index(rule.action), str(rule.path)), default=None)


def _left_undone(pending: frozenset[Pending]) -> frozenset[Pending]:
    """The rules that still have work at a place to which the exact matches have been applied."""
    done = [rule for rule in pending if rule.is_exact and not rule.steps]
    applied = {rule.path for rule in done}
    left = (rule for rule in pending if rule.steps or rule.path not in applied)
    if done and all(rule.action != "drop" for rule in done):  # a mask or a hash stands here
        return frozenset(rule for rule in left if not rule.steps and rule.action != "hash")
    return frozenset(left)


class Unredactable(Exception):
    """Its text gives the reason, and nothing of the record."""


@dataclass
class Tally:
    """What the scopes of one set of rules have met. Its owner empties it."""

    matched: set[RulePath] = field(default_factory=set)
    unparsed: int = 0  # strings that were masked whole


@dataclass
class _Shared:
    tally: Tally
    remainder: bool
    scopes: dict[tuple[frozenset[Pending], bool, bool], "Scope"] = field(default_factory=dict)


class Scope:
    """The rules as seen from one place in a record. Unless the scope is open, what no rule names is dropped."""

    def __init__(self, pending: frozenset[Pending], is_open: bool, shared: _Shared, is_headers: bool = False) -> None:
        pending = _left_undone(pending) if shared.remainder else pending
        here = [rule for rule in pending if not rule.steps]
        self.pending, self.tally = pending, shared.tally
        self._shared, self._is_headers = shared, is_headers
        self._matches = {rule.path for rule in here}
        self._going_on = [rule for rule in pending if rule.steps]
        self._named = {step for rule in self._going_on for step in rule.steps}
        self._entered: dict[object, Scope] = {}
        self._inside: Scope | None = None
        self.below = [rule for rule in self._going_on if rule.action != "keep"]  # those that may hide something
        self.is_kept = any(rule.action == "keep" for rule in here)
        self.is_open = is_open or self.is_kept
        strongest = _strongest(here)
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
        """For a value that has no fields, although the rules may expect some."""
        return self.action or (self._in_place_of_list(self._single) if self.is_open else "drop")

    @property
    def object_action(self) -> Action | None:
        """For an object, which may stand in place of a list of them."""
        return self.action or (self._in_place_of_list(self._single_object) if self.is_open else None)

    @property
    def scalar_rule(self) -> RulePath | None:
        """The cause of `scalar_action`; None if that is `keep`."""
        return self.rule or (rule.path if self.is_open and (rule := _strongest(self._single)) else None)

    def _in_place_of_list(self, rules: list[Pending]) -> Action | None:
        if not (rules and (strongest := _strongest(rules))):
            return None
        self.tally.matched.update(rule.path for rule in rules)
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
            self.tally.matched |= scope._matches
        return scope

    def _step_down(self, step: str | int) -> Iterator[Pending]:
        for rule in self._going_on:
            yield from _after(step, rule)
            if isinstance(step, str) and rule.action != "keep":
                if self._is_headers:
                    yield from _after_header(step, rule)
                elif "." in step:
                    yield from _after_dotted(step, rule)

    def _scope(self, pending: Iterable[Pending], is_headers: bool = False) -> "Scope":
        """Equal scopes are one object, so their number is bounded by the rules and not by the records."""
        key = (frozenset(pending), self.is_open, is_headers)
        if key not in self._shared.scopes:
            self._shared.scopes[key] = Scope(key[0], self.is_open, self._shared, is_headers)
        return self._shared.scopes[key]

    def also(self, others: Iterable[Pending]) -> "Scope":
        """With these rules too, as wide matches."""
        wide = [rule.at(rule.steps, is_exact=False) for rule in others if rule.action != "keep"]
        return self._scope([*self.pending, *wide]) if wide else self

    @property
    def inside_string(self) -> "Scope":
        """For the JSON that a string here holds."""
        self._inside = self._inside or self._scope(rule.at(rule.steps, is_exact=False) for rule in self.below)
        return self._inside

    def no_room(self) -> Unredactable:
        return Unredactable(
            f"the schema has no room for text at {self.scalar_rule}, so it cannot hold a hash; drop it instead"
        )
