"""Parses measures such as `p99(value.millis)` and conditions such as `value.status>=500`.

The commands' arguments and a sampler's `measures` are written so. Each function raises ValueError with the rule that
the text breaks. The caller quotes the text.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self, TypeAlias

from reservoird.common.suggest import nearest
from reservoird.common.units import Typed
from reservoird.decoding.conditions import Condition, Operand, Regex, parse_operand
from reservoird.records.paths import Path

Kind: TypeAlias = Literal["count", "sum", "mean", "percentile", "share"]

_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^']|'')*'"""
_PATH_PART = re.compile(r"""(?:\["(?:[^"\\]|\\.)*"\]|\['[^']*'\]|[^=!<>~])*+""", re.DOTALL)
_OPERATOR = re.compile(r"!==?|!~|===?|=>|=<|<>|>=|<=|=~(?=\s*\S)|~=|[=<>~!]")
_BOUNDS = {">": "gt", ">=": "gte", "<": "lt", "<=": "lte"}
_MISTAKEN_OPERATORS = {"=>": ">=", "=<": "<=", "<>": "!=", "=~": "~", "~=": "~", "!": "!=", "!==": "!=", "===": "="}
_SECOND_CONDITION = re.compile(
    r"(?:\s(?:and|or)\s|&&|\|\||,)\s*(?:(?:value|key|headers)[.\[]\S*|value|key|timestamp|partition|offset|size)\s*[=!<>~]",
    re.IGNORECASE,
)
_LIST_ITEM = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*(?:,|\Z)")
_NULLS = ("~", "null", "Null", "NULL")
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"

_CALL = re.compile(r"([^()]*?)\s*\((.*)\)", re.DOTALL)
_PERCENTILE = re.compile(r"p([0-9]{1,9}(?:\.[0-9]{1,9})?)")
_ALL_MEASURES = "count, sum(PATH), mean(PATH), median(PATH), a percentile such as p99(PATH), or share(CONDITION)"
# Names that people try, each with the measure that does the job.
_NAMES = {name: name for name in ("count", "sum", "mean", "median", "share", "p99")}
_NAMES |= {"avg": "mean", "average": "mean", "total": "sum", "max": "p99", "min": "p1", "percentile": "p99"}
_NAMES |= dict.fromkeys(("fraction", "percent", "proportion", "rate", "ratio"), "share") | {"quantile": "p99"}


def _as_utf8(text: str) -> str:
    """Under an ASCII locale, Python gives an argument's other bytes as surrogates, which would match no record."""
    try:
        return text.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise ValueError("it is not UTF-8; write binary values in base64") from None


def parse_path(text: str) -> Path:
    return Path.parse(_as_utf8(text))


def parse_condition(text: str) -> tuple[Path, Condition]:
    """Returns the path and the test that the same condition would be under a sampler's `where`."""
    text = _as_utf8(text)
    before = _PATH_PART.match(text)
    assert before
    if not before[0].strip():
        absent = text.strip().removeprefix("!")
        cure = f'; did you mean "{absent}=null"?' if absent != text.strip() else ", as in value.status>=500"
        raise ValueError(f"a condition starts with a path{cure}")
    path = Path.parse(before[0])
    found = _OPERATOR.match(text, before.end())
    if not found:
        return path, Condition(exists=True)
    operator, operand = found[0], text[found.end() :].strip()
    if operator in _MISTAKEN_OPERATORS:
        raise ValueError(f'"{operator}" is not a test; did you mean "{path}{_MISTAKEN_OPERATORS[operator]}{operand}"?')
    if operator == "!~":
        raise ValueError(f'"!~" is not a test; did you mean "{path}~^(?!.*(?:{operand}))"?')
    is_quoted = re.fullmatch(_QUOTED, operand, re.DOTALL)
    if not operand:
        raise ValueError(f'a value must follow "{operator}"; write "" for empty text, or null for a missing field')
    if not is_quoted and _SECOND_CONDITION.search(operand):
        raise ValueError("this looks like two conditions; give each its own --where, or put the value in quotes")
    if operator == "~":
        return path, Condition(matches=Regex.parse(operand[1:-1] if is_quoted else operand))
    tests: dict[str, Any]
    if operator in _BOUNDS:
        tests = {_BOUNDS[operator]: _operand(operand, is_bound=True)}
    elif operand.startswith("[") and operand.endswith("]"):
        tests = {"not_in" if operator == "!=" else "among": tuple(_list_items(operand[1:-1].strip()))}
    else:
        tests = {"ne" if operator == "!=" else "eq": _operand(operand)}
    return path, Condition(**tests)


def _operand(text: str, is_bound: bool = False) -> Operand:
    if re.fullmatch(_QUOTED, text, re.DOTALL):
        if text.startswith("'"):
            return text[1:-1].replace("''", "'")
        try:
            return _as_utf8(json.loads(text, strict=False))
        except ValueError:
            raise ValueError("in double quotes, a backslash starts a JSON escape; use single quotes") from None
    if text[0] in "\"'":
        raise ValueError("the value's quote is not closed at its end")
    if text[0] in _CURLY_QUOTES and text[-1] in _CURLY_QUOTES:
        raise ValueError('the value is in curly quotes, which would be part of it; use "straight" ones')
    return None if text in _NULLS and not is_bound else parse_operand(text, booleans=not is_bound)


def _list_items(text: str) -> Iterator[Operand]:
    items = [item for item in _LIST_ITEM.findall(text) if item]
    if not items:
        raise ValueError("a list needs at least one value, as in [GET,HEAD]")
    return map(_operand, items)


class Measure(Typed):
    """What to estimate: a count, or a function of a path, or the share of records that meet a condition.

    `str()` gives the text as it was written.
    """

    schema: ClassVar[dict[str, Any]] = {
        "type": "string",
        "examples": ["count", "sum(value.amount)", "p99(value.millis)", "share(value.status>=500)"],
    }

    def __init__(
        self, text: str, kind: Kind, path: Path | None = None, condition: Condition | None = None, fraction: float = 0.0
    ) -> None:
        """Every kind but `count` has a `path`. A share has a `condition`, and a percentile a `fraction`."""
        self._text = text
        self.kind = kind
        self.path = path
        self.condition = condition
        self.fraction = fraction

    @property
    def paths(self) -> list[Path]:
        return [self.path] if self.path else []

    @classmethod
    def parse(cls, text: str) -> Self:
        text = _as_utf8(text).strip()
        call = _CALL.fullmatch(text)
        name, inside = (call[1].lower(), call[2].strip()) if call else (text.lower(), "")
        if name == "count":
            if inside not in ("", "*"):
                raise ValueError(f'count takes no argument; use count with --where "{inside}", or "share({inside})"')
            return cls(text, "count")
        percentile = _PERCENTILE.fullmatch(name)
        if not (percentile or name in ("sum", "mean", "median", "share")):
            raise ValueError(_why_unknown(text, name, inside))
        if not inside:
            needed, example = ("a condition", "value.status>=500") if name == "share" else ("a path", "value.amount")
            raise ValueError(f"{name} needs {needed}, as in {name}({example})")
        if name == "share":
            return cls(text, "share", *parse_condition(inside))
        if not _PATH_PART.fullmatch(inside):
            raise ValueError(f'{name} takes a path, not a condition; did you mean "share({inside})"?')
        path = Path.parse(inside)
        if name in ("sum", "mean"):
            return cls(text, "sum" if name == "sum" else "mean", path)
        percent = float(percentile[1]) if percentile else 50.0
        if not 0 < percent < 100:
            close = "p1" if not percent else "p99" if percent == 100 else f"p{name[1:3]}.{name[3:].replace('.', '')}"
            raise ValueError(f'a percentile lies above 0 and below 100; did you mean "{close}({inside})"?')
        return cls(text, "percentile", path, fraction=round(percent / 100, 12))

    def __str__(self) -> str:
        return self._text


def parse_measure(text: str) -> Measure:
    return Measure.parse(text)


def _why_unknown(text: str, name: str, inside: str) -> str:
    if text.count("(") > text.count(")"):
        return f'a bracket is not closed; did you mean "{text})"?'
    if not inside and "(" not in text:
        if re.match(r"(?:value|key|headers|timestamp|partition|offset|size)\b", text):
            guess = "sum" if _PATH_PART.fullmatch(text) else "share"
            return f'a measure says what to do with a path; did you mean "{guess}({text})"?'
        name, _, inside = re.sub(r"[\s:]+", " ", text).partition(" ")
    if name in ("distinct", "count_distinct", "unique"):
        return "a sample of records cannot say how many distinct values a topic has; the sampler `distinct` can"
    close = nearest(name, _NAMES)
    if not close:
        return f"unknown measure; expected {_ALL_MEASURES}"
    guess = "count" if close == "count" else f"{_NAMES[close]}({inside or 'PATH'})"
    why = f"a sample cannot give the {close}imum" if close in ("min", "max") else "unknown measure"
    return f'{why}; did you mean "{guess}"?'
