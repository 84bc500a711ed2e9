"""The settings under a topic's `redact`, and what they do to the paths that its samplers name."""

from typing import Annotated, ClassVar, Literal, NamedTuple

import msgspec
from msgspec import Meta

from reservoird.records.paths import ANY_DEPTH, PAYLOADS, Path, Steps, dotted_keys
from reservoird.records.redaction_rules import Action, PendingRule, RulePath, all_steps
from reservoird.records.redaction_scope import MatchLog, Scope, SharedByScopes


class Redact(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Fields to hide before a record is stored. Map each path to `drop`, `mask` or `hash`."""

    other_keys: ClassVar[str] = "rules"  # in the config, these stand beside `keep`

    keep: Annotated[
        tuple[RulePath, ...], Meta(min_length=1, description="Drop every field except these and the masked or hashed.")
    ] = ()
    rules: dict[RulePath, Action] = {}

    def __post_init__(self) -> None:
        for path in self.kept:
            if ANY_DEPTH in path.steps:
                raise ValueError(f'keep cannot take {path}: ".." would keep fields that are added later; name each')

    @property
    def all(self) -> list[tuple[RulePath, Action]]:
        """Every rule as (path, action), including the paths under `keep`."""
        kept: list[tuple[RulePath, Action]] = [(path, "keep") for path in self.keep]
        return [*self.rules.items(), *kept]

    @property
    def kept(self) -> list[RulePath]:
        """The paths in the list `keep`, and those whose action is `keep`."""
        return [path for path, action in self.all if action == "keep"]

    @property
    def hiding(self) -> list[tuple[RulePath, Action]]:
        """The rules that drop, mask or hash."""
        return [(path, action) for path, action in self.all if action != "keep"]

    @property
    def moves_named_elements(self) -> bool:
        """Whether dropping list elements may change the index of one that another rule has to look into."""
        dropped = (path for path, action in self.rules.items() if action == "drop")
        shifted = {path.steps[:-1] for path in dropped if path.steps[:-1] in _lists(path)}
        shifted |= {steps for path in self.kept for steps in _lists(path)}
        return any(
            steps in shifted and (action != "drop" or len(steps) + 1 < len(path.steps))
            for path, action in self.hiding
            for steps in _lists(path)
        )

    def scope(self, match_log: MatchLog | None = None, remainder: bool = False) -> Scope:
        """Returns the scope at the top of a record. With `remainder`, it skips what exact matches have already done."""
        rules = self.hiding if remainder else self.all
        pending = frozenset(PendingRule(all_steps(path), path, action) for path, action in rules)
        return Scope(pending, remainder or not self.kept, SharedByScopes(match_log or MatchLog(), remainder))

    def reach(self, path: Path) -> "PathEffect":
        """Works out what the rules do to a sampler's path, whether it is found as nested fields or as dotted keys."""
        scopes = [self.scope()]
        if path.root not in (*PAYLOADS, "headers"):
            return PathEffect(None, None, Redact().scope())
        steps = (path.root, *path.steps)
        dotted: dict[int, set[PendingRule]] = {}  # by the number of steps taken
        for depth, step in enumerate(steps):
            if scopes[-1].action:
                break
            for name, rest in dotted_keys(steps[depth:]) if depth else ():
                dotted.setdefault(len(steps) - len(rest), set()).update(scopes[-1].enter(name).pending)
            scopes.append(scopes[-1].enter(step).also(dotted.get(depth + 1, ())))
        scope, closed = scopes[-1], sum(not each.is_open for each in scopes[1:-1])
        if scope.action == "hash" and len(scopes) > len(steps):
            return PathEffect("hash", scope.rule, scope, closed)
        if scope.action or not scope.is_open:
            is_exact = not scope.is_open or any(rule.is_exact for rule in scope.pending if not rule.steps)
            return PathEffect("hidden", scope.rule, scope, closed, is_exact, is_whole=True)
        named = [rule for rule in scope.below if rule.is_for_single_value or rule.names_parent]
        if rule := max(named, key=lambda rule: (rule.is_exact, str(rule.path)), default=None):
            return PathEffect("hidden", rule.path, scope, closed, rule.is_exact)
        return PathEffect(None, None, scope, closed)

    def effect_on(self, path: Path) -> Literal["hash", "hidden"] | None:
        """Returns "hash" or "hidden" if the rules change a plain value at the path, or name a field of it."""
        return self.reach(path).effect


class PathEffect(NamedTuple):
    """What the rules do to one path of a sampler. Validation and the Redactor use it."""

    effect: Literal["hash", "hidden"] | None
    rule: RulePath | None  # the cause; None if that is `keep`
    scope: Scope  # at the path. It may ask for something even without an effect, should the value have fields
    kept_steps: int = 0  # how many of the path's first steps `keep` has to match
    is_exact: bool = False  # a rule hides the path as it is spelt
    is_whole: bool = False  # all of the value is hidden

    @property
    def is_clear_or_hashed(self) -> bool:
        """Whether no rule applies, or an exact match hashes the value."""
        is_hashed = self.effect == "hash" and any(rule.is_exact and not rule.steps for rule in self.scope.pending)
        return self.scope.is_clear or is_hashed


def _lists(path: Path) -> list[Steps]:
    """Returns the steps to each list in which the path names an element by its index."""
    return [path.steps[:at] for at, step in enumerate(path.steps) if isinstance(step, int) and step >= 0]
