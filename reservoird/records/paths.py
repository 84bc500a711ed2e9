"""Field paths such as `value.items[0].sku`: parsing them, and following them through a decoded payload."""

import json
import re
from functools import cache
from itertools import takewhile
from typing import Any, ClassVar, Final, Self, TypeAlias

import msgspec

from reservoird.common.suggest import nearest
from reservoird.common.units import Typed

EVERY: Final = -1  # the step `[*]`
ANY_DEPTH: Final = -2  # the step `..`, which a name always follows
PAYLOADS: Final = ("value", "key")
_ROOTS: Final = (*PAYLOADS, "headers", "timestamp", "partition", "offset", "size")
_MOST_STEPS: Final = 32
_NAME = r"""[^.\[\]\s"'*](?:[^.\[\]"'*]*[^.\[\]\s"'*])?"""
_STEP = re.compile(rf"""\.({_NAME})|\[([0-9]{{1,9}})\]|\[("(?:[^"\\]|\\.)*")\]|\['([^']*)'\]|\[(\*)\]""")
_BEGINS_LIKE_JSON = re.compile(
    r"""[\s\ufeff]*(?:\{|\[\s*(?:[{\["'\]]|(?:[-+.\deE]+|true|false|null|NaN)\s*(?:,|\]\s*$))|"\s*[{\[\\])"""
)

Steps: TypeAlias = tuple[str | int, ...]


class Path(Typed):
    """A place in a record, as a setting names it: a root such as `value`, then steps, each a name or a list index."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["value.amount", "key", "headers.source"]}
    wildcards: ClassVar[bool] = False

    def __init__(self, root: str, steps: Steps = ()) -> None:
        self.root = root
        self.steps = steps
        self._text = root + _spell_all(steps)

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        root = re.split(r"[.\[]", text, maxsplit=1)[0]
        if root not in _ROOTS:
            close = nearest(root, _ROOTS, cutoff=0.75)
            guess = close + text[len(root) :] if close else f"value.{text.lstrip('$.')}"
            raise ValueError(f'a path starts with {", ".join(_ROOTS)}; did you mean "{guess}"?')
        steps = _parse_steps(text, len(root))
        if ANY_DEPTH in steps and not (cls.wildcards and root in PAYLOADS):
            raise ValueError('".." works only under redact, in the value or key; name each step, as in value.a.b')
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
        if text.startswith("..", at):
            steps.append(ANY_DEPTH)
            at += 2 if text.startswith(('["', "['"), at + 2) else 1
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


def _spell_all(steps: Steps) -> str:
    text, before = "", None
    for step in steps:
        spelt = ".." if step == ANY_DEPTH else _spell(step)
        text += spelt.removeprefix(".") if before == ANY_DEPTH else spelt
        before = step
    return text


def _spell(step: str | int) -> str:
    if isinstance(step, int):
        return "[*]" if step == EVERY else f"[{step}]"
    return f".{step}" if re.fullmatch(_NAME, step) else f"[{json.dumps(step, ensure_ascii=False)}]"


class Missing:
    """The type of MISSING, which stands for a field that the record does not have."""


class Broken:
    """The type of BROKEN, which stands for any field of a payload that cannot be decoded."""


MISSING: Final = Missing()
BROKEN: Final = Broken()


def begins_like_json(text: str) -> bool:
    """Whether the text starts like a JSON object or list, or a string that holds one. `[INFO] started` does not."""
    return _BEGINS_LIKE_JSON.match(text) is not None


def json_inside(value: str | bytes) -> Any:
    """Returns the object or list that a string holds as JSON, even if it was encoded several times; or MISSING."""
    inner: Any = value.decode(errors="replace") if isinstance(value, bytes) else value
    while isinstance(inner, str):
        if not begins_like_json(inner):
            return MISSING
        try:
            inner = msgspec.json.decode(inner)
        except (ValueError, RecursionError, msgspec.DecodeError):
            try:
                inner = json.loads(strip_start(inner), strict=False)
            except (ValueError, RecursionError):
                return MISSING
    return inner


def strip_start(text: str) -> str:
    """Removes white space and byte-order marks from the start."""
    return text.lstrip().lstrip("\ufeff").lstrip()


@cache
def dotted_keys(steps: Steps) -> list[tuple[str, Steps]]:
    """Returns each dotted key that could stand for the first steps, with the steps that remain after it.

    For the steps a, b and c, these are "a.b" with c remaining, and "a.b.c" with none.
    """
    names = [str(step) for step in takewhile(lambda step: isinstance(step, str), steps)]
    return [(".".join(names[:count]), steps[count:]) for count in range(2, len(names) + 1)]


def walk(value: Any, steps: Steps) -> Any:
    """Follows steps through a decoded payload, and into JSON inside a string.

    Where the nested path is missing, a dotted key may stand for several steps.
    """
    if not steps or value is BROKEN:
        return value
    if isinstance(value, str | bytes):
        value = json_inside(value)
    step = steps[0]
    if isinstance(value, dict):
        found = walk(value[step], steps[1:]) if isinstance(step, str) and step in value else MISSING
        if found is MISSING and len(steps) > 1:
            for name, rest in dotted_keys(steps):
                if name in value and (found := walk(value[name], rest)) is not MISSING:
                    break
        return found
    if isinstance(value, list) and isinstance(step, int) and step < len(value):
        return walk(value[step], steps[1:])
    return MISSING


def walk_nested(value: Any, steps: Steps) -> Any:
    """Like `walk`, but without dotted keys or JSON inside strings. This is how `keep` matches."""
    for step in steps:
        if isinstance(step, str) and isinstance(value, dict):
            value = value.get(step, MISSING)
        elif isinstance(step, int) and isinstance(value, list) and step < len(value):
            value = value[step]
        else:
            return BROKEN if value is BROKEN else MISSING
    return value
