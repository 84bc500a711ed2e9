"""Applies a topic's `redact` to the records that enter a sample. What it cannot redact, it leaves out."""

import hmac
import logging
import uuid
from functools import cache
from typing import Any

from msgspec.structs import replace

from reservoird.records.codec import Codec
from reservoird.records.formats.base import Framed
from reservoird.records.formats.jsontext import redact_json
from reservoird.records.framing import ID_HEADERS, is_id_header
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path
from reservoird.records.record import Headers, Record
from reservoird.records.rules import MASK, Redact, Unredactable
from reservoird.records.scalars import identity

log = logging.getLogger(__name__)
_MOST_REASONS = 20


class Redactor:
    def __init__(self, topic: str, settings: Redact, secret: str | None) -> None:
        self.settings = settings
        self._topic = topic
        self._secret = (secret or "").encode()
        self._matched: set[Path] = set()
        self._root = settings.scope(self._matched)
        self._reasons: set[str] = set()
        self._warned: set[Path] = set()
        self._tried = 0
        self.hashes = cache(lambda path: settings.effect_on(path) == "hash")
        whole = settings.scope(set())
        # The payloads that have to be read, as opposed to kept or dropped whole.
        self.sides = [side for side in PAYLOADS if not (scope := whole.enter(side)).is_clear and scope.action != "drop"]

    def hash(self, value: Any) -> str:
        """128 bits of HMAC-SHA-256, written as a UUID so that a field of that type can hold it too."""
        return str(uuid.UUID(bytes=hmac.digest(self._secret, identity(value), "sha256")[:16]))

    def hash_present(self, value: Any) -> Any:
        return value if value is None or value is MISSING or value is BROKEN else self.hash(value)

    def fingerprint(self) -> str:
        """Keyed, so that the ids made from it confirm no guess at a filter's masked literal."""
        return self.hash(sorted((str(path), action) for path, action in self.settings.all))

    def redact(self, record: Record, framed: dict[str, Framed | None], codec: Codec) -> Record:
        """`framed` has those of `sides` that name a known schema."""
        self._tried += 1
        try:
            key = self._payload("key", record.key, framed.get("key"), codec)
            value = self._payload("value", record.value, framed.get("value"), codec)
        except (Unredactable, RecursionError) as error:
            self._tell(str(error) if isinstance(error, Unredactable) else "it is nested too deeply")
            return Record(None, None, None, [], stub=True)
        record = replace(record, key=key, value=value)
        return replace(record, headers=self._headers(record))

    def _payload(self, side: str, payload: bytes | None, framed: Framed | None, codec: Codec) -> bytes | None:
        if payload is None or (scope := self._root.enter(side)).action == "drop":
            return None
        if scope.is_clear:
            return payload
        if framed and scope.action and codec.may_be_chance(side, framed.frame):
            framed = None if framed.reader.decode(framed.frame.body) is BROKEN else framed
        if framed:
            return framed.frame.payload(framed.reader.redact(framed.frame.body, scope, self.hash))
        if not scope.action:
            return redact_json(payload, scope, self.hash)
        (value,) = codec.whole(side, [payload])
        text = MASK if scope.action == "mask" else self.hash(payload if value is BROKEN else value)
        was_json_text = isinstance(value, str) and payload.startswith(b'"') and not value.startswith('"')
        return (f'"{text}"' if was_json_text else text).encode()

    def _headers(self, record: Record) -> Headers:
        """A schema's id stays with its payload, which cannot be read without it."""
        root, kept = self._root.enter("headers"), list[tuple[str, bytes | None]]()
        ids = {ID_HEADERS[side] for side in PAYLOADS if getattr(record, side) is not None}
        for name, value in record.headers:
            action = root.enter(name).scalar_action
            if not action or (name in ids and is_id_header(value)):
                kept.append((name, value))
            elif action != "drop":
                kept.append((name, value and (MASK if action == "mask" else self.hash(value)).encode()))
        return kept

    def _tell(self, reason: str) -> None:
        if reason not in self._reasons and len(self._reasons) < _MOST_REASONS:
            self._reasons.add(reason)
            log.warning("%s: leaving out a record that cannot be redacted, and any like it: %s", self._topic, reason)

    def warnings(self) -> list[str]:
        """Of the rules that have matched nothing so far. Each is logged once."""
        idle = [path for path, _ in self.settings.all if self._tried and path not in self._matched]
        for path in idle:
            if path not in self._warned:
                message = "%s: the redact rule for %s has matched none of the %s records sampled so far"
                log.warning(message, self._topic, path, f"{self._tried:,}")
        self._warned.update(idle)
        return [f"the redact rule for {path} has matched no record so far" for path in idle]
