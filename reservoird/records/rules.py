"""The settings under `redact`, and what they ask for at each place in a record."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

import msgspec
from msgspec import Meta

from reservoird.records.paths import EVERY, PAYLOADS, Path, Steps

Action: TypeAlias = Literal["drop", "mask", "hash", "keep"]
MASK = "***"
_STRONGEST_FIRST: tuple[Action, ...] = ("drop", "mask", "hash")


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

    @property
    def all(self) -> list[tuple[RulePath, Action]]:
        kept: list[tuple[RulePath, Action]] = [(path, "keep") for path in self.keep]
        return [*self.rules.items(), *kept]

    def scope(self, matched: set[Path]) -> "Scope":
        """Of a whole record. Each rule that finds its field is added to `matched`."""
        pending = [(_steps(path), path, action) for path, action in self.all]
        return Scope(pending, all(action != "keep" for _, action in self.all), matched)

    def effect_on(self, path: Path) -> Literal["hash", "hidden"] | None:
        """None if a snapshot shows all of the path's value as it was."""
        if path.root not in (*PAYLOADS, "headers"):
            return None
        scope = self.scope(set())
        for step in (path.root, *path.steps):
            if scope.action:
                return "hidden"
            scope = scope.enter(step)
        return "hash" if scope.action == "hash" else None if scope.is_clear else "hidden"


def _steps(path: Path) -> Steps:
    return (path.root, *(path.steps or ((EVERY,) if path.root == "headers" else ())))


def _after(step: str | int, steps: Steps, action: Action) -> Iterator[Steps]:
    """What is left of a rule's path one step down. A list too many or too few lets nothing through."""
    if steps[0] in (step, EVERY):
        yield steps[1:]
    elif isinstance(step, int) and isinstance(steps[0], str):
        yield steps
    if steps[:2] == (EVERY, step) and isinstance(step, str) and action != "keep":
        yield steps[2:]


class Unredactable(Exception):
    """Its text gives the reason, and nothing of the record."""


class Scope:
    """The rules as seen from one place in a record."""

    def __init__(self, pending: list[tuple[Steps, RulePath, Action]], is_open: bool, matched: set[Path]) -> None:
        """`pending` has what is left of each rule's path. Unless the scope is open, what no rule names is dropped."""
        here = {action: path for steps, path, action in pending if not steps}
        matched.update(path for steps, path, _ in pending if not steps)
        self._matched = matched
        self._below = [rule for rule in pending if rule[0]]
        self._named = {step for steps, _, _ in self._below for step in steps[:2]}
        self._entered: dict[object, Scope] = {}
        self._is_open = is_open or "keep" in here
        self.action = next((action for action in _STRONGEST_FIRST if action in here), None)
        self.rule = here.get(self.action) if self.action else None
        if not (self.action or self._is_open or any(action != "drop" for _, _, action in self._below)):
            self.action = "drop"
        self.is_clear = not self.action and self._is_open and all(action == "keep" for _, _, action in self._below)

    @property
    def scalar_action(self) -> Action | None:
        """For a value that has no fields, although the rules may expect some."""
        return self.action or (None if self._is_open else "drop")

    def enter(self, step: str | int) -> "Scope":
        alike = step if step in self._named else type(step)  # all that no rule names share one scope
        if alike not in self._entered:
            pending = [
                (rest, path, action) for steps, path, action in self._below for rest in _after(step, steps, action)
            ]
            self._entered[alike] = Scope(pending, self._is_open, self._matched)
        return self._entered[alike]

    def no_room(self) -> Unredactable:
        return Unredactable(
            f"the schema has no room for text at {self.rule}, so it cannot hold a hash; drop it instead"
        )
