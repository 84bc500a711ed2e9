"""Applies a topic's `redact` rules to the records that enter a sample."""

import hmac
import logging
import uuid
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from types import NoneType
from typing import Any, NamedTuple

from msgspec.structs import replace

from reservoird.decoding.column import Column
from reservoird.decoding.leak_finder import Leak, LeakFinder
from reservoird.decoding.payload_format import Format, may_be_binary_key, read_whole
from reservoird.formats.base import Framed
from reservoird.formats.framing import ID_HEADERS, is_id_header
from reservoird.formats.json.redaction import redact_inside, redact_json, redact_value
from reservoird.records.paths import ANY_DEPTH, BROKEN, MISSING, PAYLOADS, Broken, Missing, Path
from reservoird.records.record import Headers, Record
from reservoird.records.redaction_rules import MASK, RulePath, Unredactable
from reservoird.records.redaction_scope import MatchLog
from reservoird.records.redaction_settings import Redact
from reservoird.records.scalars import identity

log = logging.getLogger(__name__)
_MOST_REASONS = 20
_MOST_LEAKS_A_RULE = 5


class RedactWarning(NamedTuple):
    """A warning about the rules, in two wordings: one for anybody, and one for the operator."""

    kind: str
    public: str  # names only the rules, so it is safe to publish
    private: str  # for the log and `check`: it may name fields that were found in records


class Redactor:
    """Redacts one topic's records, and collects warnings about its rules. Batch calls it for each sampled record.

    A record that cannot be redacted is replaced by an empty stub, which no snapshot shows.
    """

    def __init__(self, topic: str, settings: Redact, secret: str | None, remainder: bool = False) -> None:
        """With `remainder`, it applies only the wide matches; PendingRule defines those."""
        self.settings = settings
        self.tried = 0
        self.matches: Counter[RulePath] = Counter()  # the records in which each rule found its field
        self.reach = cache(settings.reach)
        self._topic = topic
        self._secret = (secret or "").encode()
        self._match_log = MatchLog()
        self._root = settings.scope(self._match_log, remainder)
        self._finder = LeakFinder(settings) if settings.hiding and not remainder else None
        self._leaks: dict[tuple[RulePath, bool], dict[Leak, None]] = {}
        self._reasons: set[str] = set()
        whole = settings.scope(remainder=remainder)
        # The payloads that have to be read, as opposed to kept or dropped whole.
        self.sides = [side for side in PAYLOADS if not (scope := whole.enter(side)).is_clear and scope.action != "drop"]

    def hash(self, value: Any) -> str:
        """128 bits of HMAC-SHA-256, written as a UUID so that a field of that type can hold it too."""
        return str(uuid.UUID(bytes=hmac.digest(self._secret, identity(value), "sha256")[:16]))

    @cached_property
    def remainder(self) -> "Redactor":
        """A redactor for records that an earlier release stored, which applied only the exact matches."""
        return Redactor(self._topic, self.settings, self._secret.decode(), remainder=True)

    def visible(self, path: Path, value: Any) -> Any:
        """Redacts a value that a sampler found at this path, so that it can be shown as a group's name."""
        reach = self.reach(path)
        if value is None or value is MISSING or value is BROKEN:
            return value
        if reach.effect == "hash":
            return self.hash(value)
        try:
            return MASK if reach.is_whole else redact_value(value, reach.scope, self.hash)
        except RecursionError:
            return MASK

    def visible_column(self, path: Path, column: Column) -> Column:
        reach = self.reach(path)
        if reach.scope.is_clear or (not reach.effect and column.types <= {int, float, bool, NoneType, Missing, Broken}):
            return column
        return Column(column.apply(partial(self.visible, path), object).tolist())

    def fingerprint(self) -> str:
        """Hashes the rules with the secret.

        Snapshot ids are derived from it. Without the secret, nobody can use them to confirm a guess at a masked value
        in a filter.
        """
        return self.hash(sorted((str(path), action) for path, action in self.settings.all))

    def redact(self, record: Record, framed: dict[str, Framed | None], formats: Mapping[str, Format]) -> Record:
        """Returns the redacted record, or a stub. `framed` and `formats` have each side's reader and format."""
        self.tried += 1
        self._match_log.matched.clear()
        try:
            key = self._payload("key", record.key, framed.get("key"), formats["key"])
            value = self._payload("value", record.value, framed.get("value"), formats["value"])
            redacted = replace(record, key=key, value=value, widely_redacted=True)
            redacted.headers = self._headers(redacted)
        except (Unredactable, RecursionError) as error:
            self._warn_once(str(error) if isinstance(error, Unredactable) else "it is nested too deeply")
            return Record(None, None, None, [], stub=True)
        finally:
            self.matches.update(self._match_log.matched)
        self._look_for_leaks(record, framed)
        return redacted

    def _look_for_leaks(self, record: Record, framed: dict[str, Framed | None]) -> None:
        if not self._finder:
            return
        parts: dict[str, Any] = {"headers": dict(record.headers)}
        with suppress(RecursionError):
            for side in PAYLOADS:
                known = framed.get(side)
                decoded = known.reader.decode(known.frame.body) if known else BROKEN
                parts[side] = getattr(record, side) if decoded is BROKEN else decoded
            for leak in self._finder.find(parts):
                alike = self._leaks.setdefault((leak.rule, leak.name is None), {})
                if len(alike) < _MOST_LEAKS_A_RULE:
                    alike[leak] = None

    def _payload(self, side: str, payload: bytes | None, framed: Framed | None, form: Format) -> bytes | None:
        if payload is None or (scope := self._root.enter(side)).action == "drop":
            return None
        if scope.is_clear:
            return payload
        if framed and scope.action and may_be_binary_key(form, side, framed.frame):
            framed = None if framed.reader.decode(framed.frame.body) is BROKEN else framed
        if framed:
            return framed.frame.payload(framed.reader.redact(framed.frame.body, scope, self.hash))
        if not scope.action:
            return redact_json(payload, scope, self.hash)
        (value,) = read_whole(form, side, [payload])
        text = MASK if scope.action == "mask" else self.hash(payload if value is BROKEN else value)
        was_json_text = isinstance(value, str) and payload.startswith(b'"') and not value.startswith('"')
        return (f'"{text}"' if was_json_text else text).encode()

    def _headers(self, record: Record) -> Headers:
        """Redacts the headers. One that holds a schema id stays as long as its payload does, which needs it."""
        root, kept = self._root.enter("headers"), list[tuple[str, bytes | None]]()
        ids = {ID_HEADERS[side] for side in PAYLOADS if getattr(record, side) is not None}
        for name, value in record.headers:
            scope = root.enter(name)
            action = scope.scalar_action
            if isinstance(inside := redact_inside(value, scope, self.hash), bytes):
                kept.append((name, inside))
            elif not action or (name in ids and is_id_header(value)):
                kept.append((name, value))
            elif action != "drop":
                kept.append((name, value and (MASK if action == "mask" else self.hash(value)).encode()))
        return kept

    def _warn_once(self, reason: str) -> None:
        if reason not in self._reasons and len(self._reasons) < _MOST_REASONS:
            self._reasons.add(reason)
            log.warning("%s: leaving out a record that cannot be redacted, and any like it: %s", self._topic, reason)

    def warnings(self) -> list[RedactWarning]:
        """Returns the warnings about the records that this process has redacted so far."""
        found = []
        for path, _ in self.settings.all:
            if self.tried and not self.matches[path]:
                rule = f"the redact rule for {path} has matched"
                private = f"{rule} none of the records sampled so far"
                found.append(RedactWarning("redact_unmatched", f"{rule} no record so far", private))
        found += [_describe(leak) for alike in self._leaks.values() for leak in alike]
        if count := self._match_log.unparsed:
            text = "strings that begin like JSON, cannot be parsed and may hold a redacted field are masked whole"
            found.append(RedactWarning("redact_unparsed", f"{text}: {count:,} so far", f"{text}: {count:,} so far"))
        return found


def _describe(leak: Leak) -> RedactWarning:
    if leak.name is None:
        what = f"a value that the rule for {leak.rule} redacts also stands"
        public = f"{what} elsewhere in its record, plain or in base64; the log says where"
        return RedactWarning("redact_value_elsewhere", public, f"{what} in {leak.place}, plain or in base64")
    own = [step for step in leak.rule.steps if isinstance(step, str)][-1].rpartition(".")[2]
    public = (
        f"a field named like the one in the redact rule for {leak.rule} is in the clear; the log says where. "
        f"{Path(leak.rule.root, (ANY_DEPTH, own))} redacts that name at any depth"
    )
    cure = Path(leak.place.root, (ANY_DEPTH, leak.name)) if leak.place.root in PAYLOADS else leak.place
    private = f"{leak.place} is in the clear, although {leak.rule} is redacted; add a rule for {cure}"
    return RedactWarning("redact_field_elsewhere", public, private)
