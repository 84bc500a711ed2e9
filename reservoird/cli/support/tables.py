"""Output for people: aligned tables, round numbers, bars, and printing that no payload or locale can break."""

import math
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from reservoird.common.errors import ReservoirdError
from reservoird.common.logs import printable

_BAR_WIDTH = 20
_GAP = "  "


def safe(text: str, most: int | None = None) -> str:
    """Escapes control codes and whatever the terminal's encoding lacks. Cuts the result to `most` columns."""
    encoding = sys.stdout.encoding or "ascii"
    text = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    if most is None or width(text) <= most:
        return text
    text = text[: 4 * most]
    while width(text) > most - 3:
        text = text[:-1]
    return text + "..."


def width(text: str) -> int:
    """The columns that printable text takes on a terminal: two for a wide character, none for a combining one."""
    return len(text) if text.isascii() else sum(map(_character_width, text))


def _character_width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me") or "\u1160" <= character <= "\u11ff":  # or a Hangul vowel
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def table(rows: Iterable[Sequence[str]], align: str = "", indent: str = "") -> list[str]:
    """Returns the rows as aligned lines of safe text. `align` has "<" or ">" for each column; the default is "<".

    A column with nothing in it takes no room.
    """
    cells = [[safe(cell) for cell in row] for row in rows]
    count = max(map(len, cells), default=0)
    widths = [max(width(row[column]) for row in cells if column < len(row)) for column in range(count)]
    lines = []
    for row in cells:
        columns = zip(row, widths, align.ljust(count, "<"), strict=False)
        lines.append((indent + _GAP.join(_pad(*column) for column in columns if column[1])).rstrip())
    return lines


def _pad(cell: str, to_width: int, side: str) -> str:
    padding = " " * (to_width - width(cell))
    return padding + cell if side == ">" else cell + padding


def round_number(number: float, digits: int = 3) -> str:
    """Rounds to significant digits: `610,000`, `12.3`, `0.00456`."""
    if number == 0 or not math.isfinite(number):
        return "0" if number == 0 else str(number)
    if not 1e-6 <= abs(number) < 1e18:
        return f"{number:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(number)))
    if decimals <= 0:
        return f"{round(round(number), decimals):,}"
    return f"{number:,.{decimals}f}".rstrip("0").removesuffix(".")


def percent(share: float, digits: int = 3) -> str:
    """Writes a share from 0 to 1 as `12.3%`. Only 0 and 1 themselves are written as 0% and 100%."""
    while (text := round_number(100 * share, digits)) == "100" and share < 1 and digits < 12:
        digits += 1
    return f"{text}%"


def bar(share: float, columns: int = _BAR_WIDTH) -> str:
    """A bar for a share from 0 to 1."""
    return "#" * round(columns * min(1.0, max(0.0, share))) if math.isfinite(share) else ""


def print_lines(lines: Iterable[str]) -> None:
    """Prints each line as safe text."""
    _write("".join(f"{safe(line)}\n" for line in lines).encode(sys.stdout.encoding or "ascii"))


def print_json(value: Any) -> None:
    """Prints indented JSON. What could control a terminal is written as an escape, which parses to the same text."""
    text = msgspec.json.format(msgspec.json.encode(value), indent=2).decode()
    is_utf8 = (sys.stdout.encoding or "").lower().replace("-", "") == "utf8"
    unsafe = (c for c in set(text) if c != "\n" and not (c.isprintable() and (is_utf8 or c.isascii())))
    _write(text.translate({ord(c): _json_escape(c) for c in unsafe}).encode() + b"\n")


def _json_escape(character: str) -> str:
    return "".join(f"\\u{unit}" for unit in character.encode("utf-16-be").hex(" ", 2).split())


def _write(data: bytes) -> None:
    """A reader that closes the pipe has what it wanted, so the command goes on to its usual exit code."""
    try:
        with suppress(BrokenPipeError):
            sys.stdout.flush()
            with open(sys.stdout.fileno(), "wb", closefd=False) as stdout:
                stdout.write(data)
    except OSError as error:
        raise ReservoirdError(f"cannot write the output: {error.strerror}") from None
