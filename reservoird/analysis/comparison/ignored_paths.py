"""The paths of `--ignore`: which fields they cover, and which of them covered none."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

from reservoird.common.suggest import nearest
from reservoird.records.paths import ANY_DEPTH, EVERY, PAYLOADS, Path, Steps


class IgnoredPath(Path):
    """A path that may contain `[*]` and `..`, as the paths of changes and of redaction rules do."""

    wildcards: ClassVar[bool] = True


class IgnoredPaths:
    """Answers for each field whether it is ignored, and remembers the answers in order to warn of typos."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._patterns = {path: _names(path.steps) for path in paths}
        self._used: set[Path] = set()
        self._fields: list[Path] = []

    def covers(self, field: Path) -> bool:
        if not self._patterns:
            return False
        self._fields.append(field)
        names = _names(field.steps)
        found = {path for path, steps in self._patterns.items() if path.root == field.root and _begins(names, steps)}
        self._used |= found
        if found:  # the fields below will not be looked at, so a path that names one cannot be called a typo
            self._used |= {p for p, steps in self._patterns.items() if p.root == field.root and _begins(steps, names)}
        return bool(found)

    def warnings(self) -> Iterator[str]:
        for path in self._patterns:
            if path not in self._used and path.root in (*PAYLOADS, "headers"):
                close = nearest(str(path), map(str, self._fields[:5000]), cutoff=0.75)
                close = close and close.encode(errors="backslashreplace").decode()
                ending = f'; did you mean "{close}"?' if close else "."
                yield f"--ignore {path} matches no field of either sample{ending}"


def _names(steps: Steps) -> Steps:
    """Splits dotted keys, so that `value.log.level` also names {"log.level": ...}."""
    return tuple(part for step in steps for part in (step.split(".") if isinstance(step, str) else (step,)))


def _begins(field: Steps, pattern: Steps) -> bool:
    """Whether the pattern names the field or one above it. It need not spell out the lists on the way."""
    if not pattern or not field:
        return not pattern
    step = pattern[0]
    if step == ANY_DEPTH:
        return any(_begins(field[skipped:], pattern[1:]) for skipped in range(len(field)))
    if step in (EVERY, field[0]) or (field[0] == EVERY and isinstance(step, int)):
        return _begins(field[1:], pattern[1:])
    return field[0] == EVERY and _begins(field[1:], pattern)
