"""The `time_format` setting: a unit of epoch numbers, or a `strptime` pattern."""

import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any, ClassVar, Self

from reservoird.common.units import Typed
from reservoird.records.time_zones import in_named_zone

_MICROSECONDS = {"epoch_days": 86_400e6, "epoch_s": 1e6, "epoch_ms": 1e3, "epoch_us": 1.0, "epoch_ns": 1e-3}
_EXPECTED = f'expected a strptime pattern such as "%d/%m/%Y %H:%M:%S", or one of {", ".join(_MICROSECONDS)}'
_DIRECTIVE = re.compile(r"%[-:369]?(.?)", re.DOTALL)
_PYTHONS = frozenset("aAbBdfGHIjmMpSuUVwWyYzZ%")
# What C, Ruby and log shippers have beyond those, and what would otherwise depend on the locale.
_SYNONYMS = {
    "c": "%a %b %d %H:%M:%S %Y",
    "D": "%m/%d/%y",
    "e": "%d",
    "F": "%Y-%m-%d",
    "h": "%b",
    "k": "%H",
    "l": "%I",
    "L": "%f",
    "N": "%f",
    "R": "%H:%M",
    "T": "%H:%M:%S",
    "x": "%m/%d/%y",
    "X": "%H:%M:%S",
}
_ZONE_MARK = "<zone>"  # strptime's own %Z knows only the machine's zone, and then ignores it
_ZONE_NAME = re.compile(r"[A-Za-z]+(?:/[-+\w]+){1,2}|[A-Z][A-Za-z]{0,4}|[-+][0-9]{2,4}")
_BEYOND_MICROSECONDS = re.compile(r"(?<=[.,:][0-9]{6})[0-9]{1,3}")
_LONGEST = 200
_PROBE = datetime(2023, 11, 25, 13, 14, 15, tzinfo=UTC)


def _spell_out(directive: re.Match[str]) -> str:
    letter = directive[1]
    if letter == "s":
        raise ValueError("for seconds since the epoch, write epoch_s")
    if letter not in _PYTHONS and letter not in _SYNONYMS:
        raise ValueError(f'"{directive[0]}" is not a strptime directive; write "%%" for a percent sign')
    return _SYNONYMS.get(letter, f"%{letter}")


class TimeFormat(Typed):
    """A sampler's `time_format`. TimeReader uses it to parse the values at the sampler's `time` path."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["%d/%m/%Y %H:%M:%S", *_MICROSECONDS]}

    def __init__(self, text: str) -> None:
        self._text = text
        self.unit_us = _MICROSECONDS.get(text)  # None for a pattern
        pattern = _DIRECTIVE.sub(_spell_out, text)
        self._letters = _DIRECTIVE.findall(pattern.replace("%%", ""))
        self._pattern = _DIRECTIVE.sub(lambda found: _ZONE_MARK if found[1] == "Z" else found[0], pattern)
        self.lacks_year = not self.unit_us and not {"Y", "y", "G"} & set(self._letters)
        # With nothing between the numbers, strptime would read a short text by taking single digits.
        self._width = len(_PROBE.strftime(pattern)) if re.fullmatch(r"(%[YymdjHMS])+", pattern) else None

    @property
    def is_days(self) -> bool:
        return self._text == "epoch_days"

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        if (unit := text.lower().replace("-", "_")) in _MICROSECONDS:
            return cls(unit)
        if "%" not in text or not text.isprintable():
            raise ValueError(_EXPECTED)
        time_format = cls(text)
        time_format._check()
        return time_format

    def _check(self) -> None:
        letters = self._letters
        if repeated := next((letter for letter in letters if letters.count(letter) > 1), None):
            raise ValueError(f"has %{repeated} twice" + ("; %m is the month, %M the minute" * (repeated in "mM")))
        if ("I" in letters) != ("p" in letters):
            raise ValueError("%I is the hour from 1 to 12 and goes with %p (AM or PM); %H is the hour from 0 to 23")
        with suppress(ValueError):
            moment = self.read(_PROBE.strftime(self._pattern).replace(_ZONE_MARK, "UTC"), None, _PROBE.year)
            if moment.date() == _PROBE.date():
                return
        raise ValueError("must give the month (%m or %b) and the day (%d)")

    def read(self, text: str, home: tzinfo | None, year: int) -> datetime:
        """Parses text by the pattern, or raises ValueError.

        `year` is used if the pattern has none. `home` is the sampler's `time_zone`, which settles an ambiguous
        abbreviation such as CST.
        """
        text, pattern = text.strip(), self._pattern
        if len(text) > _LONGEST or self._width not in (None, len(text)):
            raise ValueError("the text has the wrong length")
        if "f" in self._letters:
            text = _BEYOND_MICROSECONDS.sub("", text)
        if self.lacks_year:
            text, pattern = f"{text} {year}", f"{pattern} %Y"
        if "Z" not in self._letters:
            return datetime.strptime(text, pattern)
        for name in reversed(list(_ZONE_NAME.finditer(text))):
            with suppress(ValueError):
                moment = datetime.strptime(text[: name.start()] + _ZONE_MARK + text[name.end() :], pattern)
                return moment if moment.tzinfo else in_named_zone(moment, name[0], home)
        raise ValueError("the text does not fit, or its zone is unknown or ambiguous")

    def __str__(self) -> str:
        return self._text
