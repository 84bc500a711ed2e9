"""One redaction rule, and how its path is matched against a record's fields, a step at a time."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

from reservoird.records.paths import ANY_DEPTH, EVERY, PAYLOADS, Path, Steps

Action: TypeAlias = Literal["drop", "mask", "hash", "keep"]
MASK = "***"
_STRONGEST_FIRST: tuple[Action, ...] = ("drop", "mask", "hash")


class RulePath(Path):
    """The path of a rule under `redact`. Unlike other paths, it may contain `[*]` and `..`."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["value.email", "value.items[*].card", "key"]}
    wildcards = True

    @classmethod
    def parse(cls, text: str) -> Self:
        path = super().parse(text)
        if path.root not in (*PAYLOADS, "headers"):
            raise ValueError("only the value, the key and headers can be redacted")
        return path


class PendingRule(NamedTuple):
    """A rule whose path has been matched part of the way into a record. A Scope holds a set of them.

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
        """Whether only list steps remain. The rule then also applies to a single value in place of the list."""
        return all(isinstance(step, int) for step in self.steps)

    @property
    def names_parent(self) -> bool:
        """Whether the rule reached this field by its name or index, and not through a wildcard."""
        taken = all_steps(self.path)[: -len(self.steps)]
        is_named = bool(taken) and taken[-1] != EVERY and self.steps[0] != ANY_DEPTH
        return self.is_exact and (is_named or (len(taken) == 1 and not self.is_searching))

    def at(self, steps: Steps, is_exact: bool = True) -> "PendingRule":
        """Returns this rule with only `steps` left to match."""
        return PendingRule(steps, self.path, self.action, self.is_exact and is_exact)


def all_steps(path: Path) -> Steps:
    """Returns the root followed by the steps. `headers` alone means every header."""
    return (path.root, *(path.steps or ((EVERY,) if path.root == "headers" else ())))


def after_step(step: str | int, rule: PendingRule) -> Iterator[PendingRule]:
    """Yields what remains of a rule after entering one field or list element; nothing if it no longer applies.

    A rule still applies if a field holds a list where it expects one value, or the reverse.
    """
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
            yield from after_step(step, rule.at(steps[1:], steps[:2] == (EVERY, step)))


def after_dotted_key(name: str, rule: PendingRule) -> set[PendingRule]:
    """Like `after_step`, for a key such as "a.b.c". It is read as nested fields, split in every possible way."""
    parts = name.split(".")
    longest = 1 + max(str(step).count(".") for step in rule.steps)
    reached: dict[int, set[PendingRule]] = {0: {rule.at(rule.steps, is_exact=False)}}
    for start in range(len(parts)):
        for each in reached.pop(start, ()):
            for end in range(start + 1, min(start + longest, len(parts)) + 1):
                reached.setdefault(end, set()).update(after_step(".".join(parts[start:end]), each))
            if parts[start].isdecimal() and len(parts[start]) < 10:  # a flattened list, as in "cards.0.owner"
                reached[start + 1].update(after_step(int(parts[start]), each))
    return reached.get(len(parts), set())


def after_header(name: str, rule: PendingRule) -> Iterator[PendingRule]:
    """Like `after_step`, for a header. Case is ignored, and the rest of a longer path names JSON fields in it."""
    parts = str(rule.steps[0]).split(".")
    for count in range(1, len(parts) + 1):
        if isinstance(rule.steps[0], str) and ".".join(parts[:count]).casefold() == name.casefold():
            yield rule.at(tuple(parts[count:]), is_exact=False)


def strongest_rule(rules: Iterable[PendingRule]) -> PendingRule | None:
    """Returns the rule that wins at one place: drop beats mask, and mask beats hash."""
    hiding = (rule for rule in rules if rule.action != "keep")
    return min(hiding, key=lambda rule: (_STRONGEST_FIRST.index(rule.action), str(rule.path)), default=None)


def left_undone(pending: frozenset[PendingRule]) -> frozenset[PendingRule]:
    """Returns the rules that must still be applied at a place where the exact matches already were."""
    done = [rule for rule in pending if rule.is_exact and not rule.steps]
    applied = {rule.path for rule in done}
    left = (rule for rule in pending if rule.steps or rule.path not in applied)
    if done and all(rule.action != "drop" for rule in done):  # a mask or a hash stands here
        return frozenset(rule for rule in left if not rule.steps and rule.action != "hash")
    return frozenset(left)


class Unredactable(Exception):
    """A record cannot be redacted. The message gives the reason, and quotes nothing of the record."""
