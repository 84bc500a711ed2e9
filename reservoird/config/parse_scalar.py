"""Parses the text of one setting. Each function raises ValueError with the rule that the text breaks."""

import re
from decimal import Decimal
from typing import Any

from msgspec import inspect as types

from reservoird.common.suggest import did_you_mean

_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,3})?")
TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def parse_as(text: str, shape: Any) -> Any:
    if isinstance(shape, types.CustomType):
        return shape.cls.parse(text)  # type: ignore[attr-defined]
    if isinstance(shape, types.LiteralType):
        return parse_choice(text, [str(value) for value in shape.values])
    if isinstance(shape, types.BoolType):
        if text.strip().lower() not in TRUTHS:
            raise ValueError("expected true or false")
        return TRUTHS[text.strip().lower()]
    if isinstance(shape, types.IntType | types.FloatType):
        return _number(text, shape)
    if not text:
        raise ValueError("must not be empty")
    return text


def parse_choice(text: str, choices: list[str]) -> str:
    choice = text.strip().lower().replace("-", "_")
    by_lower_case = {each.lower(): each for each in choices}
    if choice not in by_lower_case:
        raise ValueError("unknown choice" + did_you_mean(choice, choices))
    return by_lower_case[choice]


def _number(text: str, shape: Any) -> int | float:
    whole = isinstance(shape, types.IntType)
    text = text.strip().replace("_", "")
    percent = not whole and text.endswith("%")
    text = text.removesuffix("%").rstrip() if percent else text
    if not _NUMBER.fullmatch(text):
        raise ValueError("expected a whole number, such as 1000" if whole else "expected a number, such as 0.01")
    if whole and re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", text):
        raise ValueError("the dot could mark thousands or decimals; write the digits alone")
    exact = Decimal(text) / 100 if percent else Decimal(text)
    if whole and exact != exact.to_integral_value():
        raise ValueError("expected a whole number")
    number = int(exact) if whole else float(exact)
    for bound, breaks, words in (
        (shape.gt, lambda limit: number <= limit, "above"),
        (shape.ge, lambda limit: number < limit, "at least"),
        (shape.lt, lambda limit: number >= limit, "below"),
        (shape.le, lambda limit: number > limit, "at most"),
    ):
        if bound is not None and breaks(bound):  # type: ignore[no-untyped-call]
            raise ValueError(f"must be {words} {bound:,}")
    return number
