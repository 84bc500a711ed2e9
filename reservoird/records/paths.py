"""Field paths such as `value.items[0].sku`."""

import json
import re
from typing import Any, ClassVar, Final, Self, TypeAlias

from reservoird.suggest import nearest
from reservoird.units import Typed

EVERY: Final = -1  # the step `[*]`
PAYLOADS: Final = ("value", "key")
_ROOTS: Final = (*PAYLOADS, "headers", "timestamp", "partition", "offset", "size")
_MOST_STEPS: Final = 32
_NAME = r"""[^.\[\]\s"'*](?:[^.\[\]"'*]*[^.\[\]\s"'*])?"""
_STEP = re.compile(rf"""\.({_NAME})|\[([0-9]{{1,9}})\]|\[("(?:[^"\\]|\\.)*")\]|\['([^']*)'\]|\[(\*)\]""")

Steps: TypeAlias = tuple[str | int, ...]


class Path(Typed):
    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["value.amount", "key", "headers.source"]}
    wildcards: ClassVar[bool] = False

    def __init__(self, root: str, steps: Steps = ()) -> None:
        self.root = root
        self.steps = steps
        self._text = root + "".join(map(_spell, steps))

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        root = re.split(r"[.\[]", text, maxsplit=1)[0]
        if root not in _ROOTS:
            close = nearest(root, _ROOTS, cutoff=0.75)
            guess = close + text[len(root) :] if close else f"value.{text.lstrip('$.')}"
            raise ValueError(f'a path starts with {", ".join(_ROOTS)}; did you mean "{guess}"?')
        steps = _parse_steps(text, len(root))
        if root == "headers":
            if not steps or not all(isinstance(step, str) for step in steps):
                if not (cls.wildcards and steps in ((), (EVERY,))):
                    raise ValueError("name a header, as in headers.source")
                return cls(root)
            steps = (".".join(map(str, steps)),)  # headers are flat, so a dot is part of the name
        if steps and root not in (*PAYLOADS, "headers"):
            raise ValueError(f"{root} has no fields")
        if EVERY in steps and not cls.wildcards:
            raise ValueError("[*] works only under redact; name one element, as in [0]")
        return cls(root, steps)

    def __str__(self) -> str:
        return self._text


def _parse_steps(text: str, at: int) -> Steps:
    steps: list[str | int] = []
    while at < len(text):
        found = _STEP.match(text, at)
        if not found:
            raise ValueError(f'cannot read the path from character {at + 1}; steps are .name, [0] or ["a.b"]')
        name, index, double, single, every = found.groups()
        if index or every:
            steps.append(int(index) if index else EVERY)
        else:
            step: str = json.loads(double) if double else name or single
            step.encode()  # a lone surrogate raises UnicodeEncodeError, which is a ValueError
            steps.append(step)
        if len(steps) > _MOST_STEPS:
            raise ValueError(f"a path has at most {_MOST_STEPS} steps")
        at = found.end()
    return tuple(steps)


def _spell(step: str | int) -> str:
    if isinstance(step, int):
        return "[*]" if step == EVERY else f"[{step}]"
    return f".{step}" if re.fullmatch(_NAME, step) else f"[{json.dumps(step, ensure_ascii=False)}]"


class Missing:
    """The path leads nowhere in this record."""


class Broken:
    """The record cannot be decoded."""


MISSING: Final = Missing()
BROKEN: Final = Broken()


def walk(value: Any, steps: Steps) -> Any:
    """Follows steps through a decoded payload."""
    for step in steps:
        if isinstance(step, str) and isinstance(value, dict):
            value = value.get(step, MISSING)
        elif isinstance(step, int) and isinstance(value, list) and step < len(value):
            value = value[step]
        else:
            return BROKEN if value is BROKEN else MISSING
    return value
