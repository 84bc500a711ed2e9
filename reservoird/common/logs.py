"""Logging to stderr, as text or JSON, with known secrets blanked."""

import json
import logging
import sys
import time
from collections.abc import Iterable

_secrets: list[str] = []
_SHORTEST_SECRET = 4  # blanking shorter ones would shred ordinary words, and so give them away


def hide(secrets: Iterable[str]) -> None:
    """Registers secrets for `scrub` to blank. This guards text that we do not write, such as a library's errors."""
    fresh = {secret for secret in secrets if len(secret) >= _SHORTEST_SECRET}
    _secrets[:] = sorted({*_secrets, *fresh}, key=len, reverse=True)


def scrub(text: str) -> str:
    for secret in _secrets:
        text = text.replace(secret, "***")
    return text


def printable(text: str) -> str:
    """Escapes control characters, so that text from outside cannot forge a log line or control a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress bar may be on the line

    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created)) + f".{int(record.msecs):03d}Z"
        message = scrub(record.getMessage())
        trace = scrub(self.formatException(record.exc_info)) if record.exc_info else None
        if self._as_json:
            line = {"time": stamp, "level": record.levelname.lower(), "logger": record.name, "message": message}
            return json.dumps(line | ({"exception": trace} if trace else {}))
        return f"{self._erase}{stamp} {record.levelname:<7} {printable(message)}" + (f"\n{trace}" if trace else "")


def setup(log_format: str, level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(log_format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for name in ("reservoird", "librdkafka"):
        logging.getLogger(name).setLevel(level.upper())


class Throttle:
    """Limits a repeating log message to once in `seconds` for each key."""

    def __init__(self, seconds: float = 30) -> None:
        self._seconds = seconds
        self._last: dict[object, float] = {}

    def allows(self, key: object) -> bool:
        now = time.monotonic()
        if now - self._last.get(key, -self._seconds) < self._seconds:
            return False
        self._last = {known: at for known, at in self._last.items() if now - at < self._seconds} | {key: now}
        return True
