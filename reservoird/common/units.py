"""Durations, moments and sizes, as people type them."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, ClassVar, Self

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_MILLISECONDS = {
    name: size
    for size, names in {
        1: "ms msec millisecond milliseconds",
        1000: "s sec secs second seconds",
        60_000: "m min mins minute minutes",
        3_600_000: "h hr hrs hour hours",
        86_400_000: "d day days",
        604_800_000: "w week weeks",
    }.items()
    for name in names.split()
}
_LONGEST = 100 * 366 * 86_400_000
_AMOUNT = re.compile(r"\s*([0-9]{1,20}(?:\.[0-9]{1,20})?|\.[0-9]{1,20})\s*([A-Za-z]*)\s*")
_EPOCH_NUMBER = re.compile(r"@?(0|[0-9]{9,19}(?:\.[0-9]{1,20})?)")  # a shorter one is a duration that lacks its unit


class Typed:
    """A setting that is typed as one piece of text. `str()` gives a canonical spelling that `parse` reads back."""

    schema: ClassVar[dict[str, Any]] = {"type": "string"}
    is_secret: ClassVar[bool] = False  # an error must not quote the text

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError with the rule that the text breaks. The caller quotes the text, unless it is secret."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def __hash__(self) -> int:
        return hash(str(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class Duration(Typed):
    """A length of time, such as `90s` or `1h30m`, in whole milliseconds."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["90s", "1h30m", "5 min"]}

    def __init__(self, ms: int) -> None:
        self.ms = ms

    @property
    def seconds(self) -> float:
        return self.ms / 1000

    @classmethod
    def parse(cls, text: str) -> Self:
        total, at = Decimal(0), 0
        while at < len(text) or not at:
            found = _AMOUNT.match(text, at)
            if not found:
                raise ValueError("expected a duration such as 90s, 5m or 1h30m")
            amount, unit = found.groups()
            if not unit:
                raise ValueError("a duration needs a unit: ms, s, m, h, d or w")
            if unit == "M":
                raise ValueError('"M" could be minutes or months; write m or d')
            if unit.lower() not in _MILLISECONDS:
                raise ValueError("unknown unit of time; use ms, s, m, h, d or w")
            total += Decimal(amount) * _MILLISECONDS[unit.lower()]
            at = found.end()
        if total > _LONGEST:
            raise ValueError("a duration is at most 100 years")
        if total % 1:
            raise ValueError("a duration is a whole number of milliseconds")
        return cls(int(total))

    def __str__(self) -> str:
        unit = next(unit for unit in ("d", "h", "m", "s", "ms") if self.ms % _MILLISECONDS[unit] == 0)
        return f"{self.ms // _MILLISECONDS[unit]}{unit}" if self.ms else "0s"


class Period(Duration):
    """A duration above zero."""

    @classmethod
    def parse(cls, text: str) -> Self:
        period = super().parse(text)
        if not period.ms:
            raise ValueError("must be longer than zero")
        return period


class Moment(Typed):
    """A place in a topic: either end, a date, an epoch number, or a duration before now."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["earliest", "latest", "6h", "2026-01-31"]}

    def __init__(self, when: str | datetime | Duration) -> None:
        self.when = when

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        if text.lower() in ("earliest", "latest"):
            return cls(text.lower())
        try:
            if epoch := _EPOCH_NUMBER.fullmatch(text):
                return cls(_from_epoch(epoch[1]))
            if re.match(r"[0-9]{4}-[0-9]", text):
                return cls(assume_utc(datetime.fromisoformat(text.upper())))
            return cls(Duration.parse(text.removesuffix("ago")))
        except ValueError as error:
            cause = "a date is year-month-day" if re.search(r"[/.].*[/.]| [0-9]{4}$|^20[0-9]{6}$", text) else error
            raise ValueError(
                "expected earliest, latest, a date such as 2026-01-31T12:00Z, an epoch number such as 1769860800, "
                f"or a duration ago such as 6h ({cause})"
            ) from None

    def resolve(self, now: float) -> str | int:
        """`earliest`, `latest`, or milliseconds since the epoch."""
        if isinstance(self.when, Duration):
            return max(0, int(now * 1000) - self.when.ms)
        return self.when if isinstance(self.when, str) else max(0, to_ms(self.when))

    def __str__(self) -> str:
        return self.when.isoformat() if isinstance(self.when, datetime) else str(self.when)


class ByteSize(Typed):
    """A number of bytes, such as `32MB` or `1GiB`."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["32MB", "1GiB"]}

    def __init__(self, count: int) -> None:
        self.count = count

    @classmethod
    def parse(cls, text: str) -> Self:
        found = _AMOUNT.fullmatch(text)
        unit = re.fullmatch(r"([kmg]?)(i?)b", found[2].lower()) if found else None
        if not found or not unit:
            raise ValueError("expected a size with a unit, such as 32MB or 1GiB")
        return cls(int(Decimal(found[1]) * (1024 if unit[2] else 1000) ** " kmg".index(unit[1] or " ")))

    def __str__(self) -> str:
        return f"{self.count}B" if self.count % 10**6 else f"{self.count // 10**6}MB"


def _from_epoch(digits: str) -> datetime:
    """The number's size tells its unit, from seconds to nanoseconds, as it does for a time in a record."""
    if re.fullmatch(r"20[0-9]{2}(0[1-9]|1[0-2])[0-3][0-9][0-2][0-9][0-5][0-9]([0-5][0-9])?", digits):
        raise ValueError(f"write this date as {digits[:4]}-{digits[4:6]}-{digits[6:8]}T{digits[8:10]}:{digits[10:12]}")
    ms = Decimal(digits) * 1000
    while ms >= 10**14:
        ms /= 1000
    return EPOCH + timedelta(milliseconds=int(ms))


def assume_utc(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def to_ms(moment: datetime) -> int:
    return (assume_utc(moment) - EPOCH) // timedelta(milliseconds=1)


def iso(ms: int) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are some."""
    moment = EPOCH + timedelta(milliseconds=ms)
    return moment.isoformat(timespec="milliseconds" if ms % 1000 else "seconds").replace("+00:00", "Z")
