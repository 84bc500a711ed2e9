"""Builds a sampler's settings from -n, --where, --weight and --per."""

import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any, TypeVar

from msgspec import UNSET
from msgspec.structs import asdict

from reservoird.common.errors import UsageError
from reservoird.common.logs import printable
from reservoird.decoding.conditions import Condition, Regex
from reservoird.records.paths import Path
from reservoird.samplers.proportional import Proportional
from reservoird.samplers.settings import MOST_RECORDS, Settings
from reservoird.samplers.uniform import Uniform

T = TypeVar("T")
_TIGHTER = {"gt": max, "gte": max, "lt": min, "lte": min}


def settings_of(arguments: Namespace) -> Settings:
    if not 1 <= arguments.size <= MOST_RECORDS:
        raise UsageError(f"-n must be from 1 to {MOST_RECORDS:,}")
    where = _where(arguments.where) if arguments.where else {}
    per = tuple(dict.fromkeys(_parsed("--per", text, _path) for text in arguments.per))
    if arguments.weight is None:
        return Uniform(size=arguments.size, where=where, per=per)
    weight = _parsed("--weight", arguments.weight, _path)
    return Proportional(size=arguments.size, where=where, per=per, weight=weight)


def _parsed(flag: str, text: str, parse: Callable[[str], T]) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(printable(f"{flag} {text}: {error}")) from None


def _path(text: str) -> Path:
    from reservoird.decoding.question_syntax import parse_path  # a plain sample starts sooner without it

    return parse_path(text)


def _where(texts: list[str]) -> dict[Path, Condition]:
    from reservoird.decoding.question_syntax import parse_condition

    where: dict[Path, Condition] = {}

    def add(text: str) -> None:
        path, condition = parse_condition(text)
        where[path] = _both(path, where[path], condition) if path in where else condition

    for text in texts:
        _parsed("--where", text, add)
    return where


def _both(path: Path, first: Condition, second: Condition) -> Condition:
    """Joins two conditions on one path, since a sampler has one for each. Raises ValueError if it cannot."""
    tests: dict[str, Any] = asdict(first)
    for name, operand in asdict(second).items():
        known = tests[name]
        if operand is UNSET or repr(operand) == repr(known):
            continue
        if known is UNSET:
            tests[name] = operand
        elif name in ("ne", "not_in"):
            tests["not_in"] = (*(tests["not_in"] or ()), *((operand,) if name == "ne" else operand))
        elif name in _TIGHTER:
            if isinstance(known, str) != isinstance(operand, str):
                raise ValueError(f"{path} cannot be compared with both a number and text")
            tests[name] = _TIGHTER[name](known, operand)
        elif name == "matches":
            tests[name] = _both_patterns(known, operand)
        else:
            raise ValueError(f"every --where must hold, and {path} has only one value; for either, write {path}=[A,B]")
    return Condition(**tests)


def _both_patterns(first: Regex, second: Regex) -> Regex:
    if first.compiled.groups and re.search(r"\\[1-9]", str(second)):
        raise ValueError("joining two patterns would renumber this one's groups; use (?P<name>...) and (?P=name)")
    return Regex.parse(r"\A" + "".join(rf"(?=[\s\S]*?{_as_group(str(each))})" for each in (first, second)))


def _as_group(pattern: str) -> str:
    """Flags such as (?i) may stand only at the start of a whole pattern, so they become the group's."""
    flags = re.match(r"\(\?([a-z]+)\)", pattern)
    return f"(?{flags[1]}:{pattern[flags.end() :]})" if flags else f"(?:{pattern})"
