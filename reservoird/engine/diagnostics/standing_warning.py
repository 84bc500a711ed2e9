"""Standing warnings: those that last until their cause is gone. The log, manifests, pages and metrics show them."""

import logging
from collections.abc import Iterable
from typing import Final, Literal, NamedTuple

from reservoird.common.logs import Throttle

log = logging.getLogger(__name__)

# What each kind's text is about. A sampler's text begins with a verb; the others are whole clauses.
KINDS: Final[dict[str, Literal["sampler", "sample", "topic"]]] = {
    "skipped_records": "sampler",
    "all_filtered": "sampler",
    "null_group": "sampler",
    "implausible_time": "sampler",
    "start_ignored": "sampler",
    "unredactable": "sampler",
    "undersized": "sampler",
    "measure_unmatched": "sampler",
    "measure_failed": "sampler",
    "bloom_filter_full": "sample",
    "cap_reached": "sample",
    "no_topic_id": "topic",
    "redact_unmatched": "topic",
    "redact_field_elsewhere": "topic",
    "redact_value_elsewhere": "topic",
    "redact_unparsed": "topic",
}
NEVER_SEEN: Final = ("null_group", "redact_unmatched")  # one record, in any partition, ends these for good
OF_SNAPSHOT: Final = ("unredactable", "undersized", "bloom_filter_full", "cap_reached")  # only a merge finds these


class StandingWarning(NamedTuple):
    """One warning. It is stored and published, so it holds no value and no field name from a payload."""

    kind: str
    subject: str  # tells warnings of one kind apart, and stays the same while the numbers in `text` move
    text: str

    @property
    def key(self) -> tuple[str, str]:
        return self.kind, self.subject

    @property
    def is_of_topic(self) -> bool:
        return KINDS.get(self.kind) == "topic"

    @property
    def sentence(self) -> str:
        """The warning as a manifest words it."""
        return f"the sampler {self.text}" if KINDS.get(self.kind) == "sampler" else self.text

    def after_name(self, text: str | None = None) -> str:
        """Returns the words that follow the sampler's name in a line. `text` replaces the warning's own text."""
        return ("" if KINDS.get(self.kind) == "sampler" else "warns that ") + (text or self.text)

    def line(self, topic: str, sampler: str, text: str | None = None) -> str:
        return f"{topic}: {text or self.text}" if self.is_of_topic else f"{topic}/{sampler} {self.after_name(text)}"


def distinct(warnings: Iterable[StandingWarning]) -> list[StandingWarning]:
    """Returns the first warning for each key, sorted by key."""
    found: dict[tuple[str, str], StandingWarning] = {}
    for warning in warnings:
        found.setdefault(warning.key, warning)
    return sorted(found.values())


class WarningLog:
    """Logs each of a topic's warnings when it appears, and says when it has cleared."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._logged: dict[tuple[str, str, str], bool] = {}  # by sampler, kind and subject: whether it had details
        self._throttle = Throttle(60)  # a share near its limit may come and go at every checkpoint

    def update(self, standing: Iterable[tuple[str, StandingWarning, str | None]]) -> None:
        """Takes all current warnings, each with its sampler's name and a longer text that only the log may show."""
        keys = set()
        for sampler, warning, private in standing:
            keys.add(key := ("" if warning.is_of_topic else sampler, *warning.key))
            is_news = key not in self._logged or (private and not self._logged[key])
            if is_news and self._throttle.allows((key, bool(private))):
                self._logged[key] = bool(private)
                log.warning("%s", warning.line(self._topic, sampler, private))
        for key in sorted(self._logged.keys() - keys):
            del self._logged[key]
            if not any(other[:2] == key[:2] for other in keys):
                log.info("%s: the warning %s has cleared", "/".join(filter(None, (self._topic, key[0]))), key[1])
