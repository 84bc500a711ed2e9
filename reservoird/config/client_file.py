"""The syntax of a client's properties file, which is either kcat's or Java's.

They differ over the backslash. Java reads it as an escape, or as joining two lines. To kcat it is a character like
any other, which a password may hold.
"""

import re
from collections.abc import Iterator

from reservoird.config import java_properties

_ONLY_KCATS = re.compile(r"sasl\.(username|password|mechanisms)|ssl\.(ca|certificate|key)\.(location|pem)")
# A backslash in these can only be Java's, whatever else the file holds.
_ALWAYS_ESCAPED = re.compile(r"bootstrap\.servers|metadata\.broker\.list|.*\.url|sasl\.jaas\.config")
_ENTRY = re.compile(r"([A-Za-z0-9._-]*)\s*([=:]?)\s*(.*)", re.DOTALL)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r", "f": "\f"}


class ClientFile:
    """The lines of a properties file that is given on the command line. `is_javas` says whose syntax it has."""

    def __init__(self, text: str) -> None:
        self._lines = [line.strip() for line in re.split(r"\r\n?|\n", text)]
        entries = [_split(line) for line in self._lines]
        has_javas = any(
            java_properties.is_only_javas(name) or (_ALWAYS_ESCAPED.fullmatch(name) and "\\" in value)
            for name, _, value in entries
        )
        self.is_javas = has_javas and not any(_ONLY_KCATS.fullmatch(name) for name, _, _ in entries)

    def settings(self) -> Iterator[tuple[int, str]]:
        """Yields (line number, "KEY=VALUE") with Java's escapes resolved. A line that is not a setting is unchanged."""
        lines = enumerate(self._lines, 1)
        for number, line in lines:
            if line[:1] in ("", "#", "!"):
                continue
            if self.is_javas or _ALWAYS_ESCAPED.fullmatch(_split(line)[0]):
                while (len(line) - len(line.rstrip("\\"))) % 2:
                    line = line[:-1] + next(lines, (0, ""))[1]
                name, separator, value = _split(line)
                # Without the dot, this is more likely a piece of a secret than a name, and no error may quote it.
                if separator == "=" or (self.is_javas and "." in name and value) or (name, separator) == ("acks", ":"):
                    line = f"{name}={_unescape(value)}"
            yield number, line


def _split(line: str) -> tuple[str, str, str]:
    found = _ENTRY.fullmatch(line)
    assert found
    return found[1], found[2], found[3]


def _unescape(value: str) -> str:
    def character(escape: re.Match[str]) -> str:
        return chr(int(escape[1][1:], 16)) if len(escape[1]) > 1 else _CONTROLS.get(escape[1], escape[1])

    halves = _ESCAPE.sub(character, value).encode("utf-16", "surrogatepass")  # Java escapes each half of a pair
    return halves.decode("utf-16", "surrogatepass")
