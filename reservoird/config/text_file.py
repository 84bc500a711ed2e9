"""Reads hand-written text files in any common encoding, and reports problems by line."""

import codecs
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from reservoird.common.errors import UsageError
from reservoird.common.logs import printable

T = TypeVar("T")
log = logging.getLogger(__name__)
_LARGEST = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileProblem(NamedTuple):
    """A mistake in a config or properties file. `line` is 0 if it concerns the whole file."""

    line: int
    setting: str
    message: str

    def spell(self, path: Path) -> str:
        """Returns it as `file:line: setting: message`."""
        place = f"{path}:{self.line}" if self.line else str(path)
        return printable(": ".join(filter(None, (place, self.setting, self.message))))


class Unreadable(Exception):
    """A file cannot be read or parsed at all. `load` turns this into a UsageError."""

    def __init__(self, line: int, message: str) -> None:
        self.problem = FileProblem(line, "", message)


def locate(folder: Path, path: str) -> Path:
    """Resolves a path that was written in a file in `folder`."""
    return folder / os.path.expanduser(path)


def load(path: Path, parse: Callable[[str], T]) -> T:
    """Reads and parses a file, and logs any warnings. If it is Unreadable, this raises UsageError."""
    warnings: list[FileProblem] = []
    try:
        parsed = parse(read_text(path, warnings))
    except Unreadable as error:
        raise UsageError(error.problem.spell(path)) from None
    for warning in warnings:
        log.warning("%s", warning.spell(path))
    return parsed


def read_text(path: Path, warnings: list[FileProblem]) -> str:
    """Reads UTF-8, UTF-16, UTF-32 or Windows-1252. The last is a guess, so it adds to `warnings`."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise Unreadable(0, f"cannot be read: {error.strerror}") from None
    if len(data) > _LARGEST:
        raise Unreadable(0, "is larger than the limit of 1 MB")
    return _decode(data, warnings)


def unicode_encoding(data: bytes) -> str | None:
    """Returns the encoding that a file's first bytes show, if they show one."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return encoding


def _decode(data: bytes, warnings: list[FileProblem]) -> str:
    encoding = unicode_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = len((data[: error.start] + b".").splitlines())
    if encoding is None and not data.decode(errors="ignore").isascii():  # either reading would garble some of it
        raise Unreadable(line, "is partly UTF-8, but this line is not; type it again, and save the file as UTF-8")
    try:
        if encoding is None:
            text = data.decode("cp1252")
            warnings.append(FileProblem(line, "", "is not UTF-8, so it was read as Windows-1252; save it as UTF-8"))
            return text
    except UnicodeDecodeError:
        pass
    raise Unreadable(line, "is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
