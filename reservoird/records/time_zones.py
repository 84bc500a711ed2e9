"""Time zones: the `time_zone` setting, and the offsets and abbreviations that times are written with."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import Any, ClassVar, Self
from zoneinfo import ZoneInfo, available_timezones

from reservoird.common.suggest import nearest
from reservoird.common.units import Typed

_OFFSET = re.compile(r"(?:UTC|GMT|UT)?([-+])([0-9]{1,2})(?::?([0-5][0-9]))?", re.IGNORECASE)
_UTC_NAMES = ("Z", "UT", "UTC", "GMT")
# By hours east of UTC. An abbreviation that is listed more than once says nothing by itself.
_ABBREVIATIONS = {
    -10: "HST",
    -9: "AKST",
    -8: "AKDT PST",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "CDT CST EST",
    -4: "AST CDT EDT",
    -3: "ART BRT",
    0: "WET",
    1: "BST CET IST WAT WEST",
    2: "CAT CEST EET IST SAST",
    3: "AST EAT EEST MSK TRT",
    5: "PKT",
    5.5: "IST",
    6: "BST",
    7: "ICT WIB",
    8: "AWST CST HKT PHT PST SGT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}


@lru_cache(maxsize=256)
def fixed_zone(text: str) -> timezone | None:
    """The zone of `UTC`, `+02:00`, `-0500` or `GMT+2`. None for any other text."""
    if text.upper() in _UTC_NAMES:
        return UTC
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > 18:
        return None
    offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


@lru_cache(maxsize=256)
def _meanings(abbreviation: str) -> list[timezone]:
    hours = [hours for hours, names in _ABBREVIATIONS.items() if abbreviation in names.split()]
    return [timezone(timedelta(hours=count)) for count in hours]


@cache
def _iana_names() -> dict[str, str]:
    """The IANA zone names, by their lower case. `localtime` is left out, since replicas could disagree about it."""
    return {name.lower(): name for name in available_timezones() - {"localtime", "Factory"}}


def in_named_zone(moment: datetime, name: str, home: tzinfo | None) -> datetime:
    """Gives a time the zone that was written beside it. Raises ValueError if that is unknown or ambiguous.

    `home` is the sampler's `time_zone`, which settles an abbreviation with several meanings.
    """
    if fixed := fixed_zone(name):
        return moment.replace(tzinfo=fixed)
    if "/" in name and name.lower() in _iana_names():
        return moment.replace(tzinfo=ZoneInfo(_iana_names()[name.lower()]))
    name = name.upper()
    meanings = _meanings(name)
    for fold in (0, 1) if home else ():
        local = moment.replace(tzinfo=home, fold=fold)
        if local.tzname() == name:
            return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()))
    if isinstance(home, timezone) and home in meanings:
        return moment.replace(tzinfo=home)
    if len(meanings) != 1:
        raise ValueError("the zone is unknown or ambiguous")
    return moment.replace(tzinfo=meanings[0])


class TimeZone(Typed):
    """A sampler's `time_zone`."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["Europe/Berlin", "+05:30"]}

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        if fixed := fixed_zone(text):
            return cls(fixed)
        names = _iana_names()
        if text.lower() in names:
            return cls(ZoneInfo(names[text.lower()]))
        cities = {name.rpartition("/")[2]: name for name in sorted(names) if "/" in name}
        wanted = text.lower().replace(" ", "_").rpartition("/")[2]
        close = nearest(wanted, list(cities), cutoff=0.8) if len(wanted) > 3 else None
        hint = f'; did you mean "{names[cities[close]]}"?' if close else ""
        raise ValueError(f"expected an IANA zone such as Europe/Berlin, or an offset such as +05:30{hint}")

    def __str__(self) -> str:
        return str(self.zone).removeprefix("UTC") or "UTC"
