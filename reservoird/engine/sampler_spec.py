"""Describes one sampler on one topic: everything that decides its sample, besides the offsets read."""

import hashlib
import json
from functools import cached_property
from typing import Any

from msgspec import UNSET

from reservoird.config.plain import plain
from reservoird.decoding.codec import Codec
from reservoird.kafka.log_id import has_topic_id
from reservoird.records.redaction_rules import MASK
from reservoird.samplers.keyed_random import KeyedRandom
from reservoird.samplers.settings import Settings
from reservoird.state.store import StateKey


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def lineage_of(fingerprint: str, log_id: str) -> str:
    return digest([fingerprint, log_id])


def shown_log_id(log_id: str) -> str:
    """Hashes a log id for manifests. Each part is hashed by itself, so that `is_another_log` can still compare them."""
    cluster, _, topic = log_id.partition("/")
    return f"{digest(cluster) if cluster else ''}/{digest(topic) if has_topic_id(log_id) else ''}"


class SamplerSpec:
    """A sampler's topic, name, settings, seed and codec. The processor, the publisher and each snapshot refer to it."""

    def __init__(self, topic: str, name: str, settings: Settings, seed: int, codec: Codec, log_id: str = "") -> None:
        """`log_id` tells this topic from an earlier one of the same name, and from one on another cluster."""
        self.topic = topic
        self.name = name
        self.settings = settings
        self.seed = seed
        self.codec = codec
        self.log_id = log_id  # as it is written in the stored state, where it never changes
        self.best_log_id = log_id  # the same log, with whatever the cluster has said of it since
        self.keyed_random = KeyedRandom(seed, topic, name)
        self.sampler = settings.sampler()

    def __str__(self) -> str:
        return f"{self.topic}/{self.name}"

    def state_key(self, partition: int) -> StateKey:
        return StateKey(self.topic, self.name, partition)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all settings that affect the sample. Stored state is valid only under the fingerprint it has."""
        shaping = {name: value for name, value in plain(self.settings).items() if name not in ("idle", "measures")}
        return digest([self.seed, self.settings.kind, shaping, self.codec.fingerprint(self.settings.paths)])

    @property
    def lineage(self) -> str:
        """A hash of the fingerprint and the log id. Snapshots that continue one another have the same lineage."""
        return lineage_of(self.fingerprint, self.log_id)

    @property
    def shown_log_id(self) -> str:
        return shown_log_id(self.best_log_id)

    @property
    def shown_rules(self) -> list[dict[str, str]]:
        """The redaction rules, as manifests show them."""
        rules = self.codec.redactor.settings.all if self.codec.redactor else []
        return [{"path": str(path), "action": action} for path, action in rules]

    @cached_property
    def shown_settings(self) -> dict[str, Any]:
        """The settings as manifests show them: with defaults, without unused ones, and with private values masked."""
        settings = self.settings
        unused = {"max_groups": not settings.per}
        unused |= dict.fromkeys(("time", "time_format", "time_zone"), not settings.time_path)
        unused |= dict.fromkeys(("grace", "idle"), not settings.window)
        shown = plain(settings, defaults=True)
        for path in settings.where:
            if self.codec.redactor and not (reach := self.codec.redactor.reach(path)).scope.is_clear:
                tests = shown["where"][str(path)]
                for test in tests.keys() - {"exists"}:
                    # Where a rule applies only if the value has fields, a plain literal gives nothing away.
                    if reach.effect or test == "matches" or "{" in json.dumps(tests[test]):
                        tests[test] = MASK
        for name, measure in settings.measures.items():
            may_quote = measure.condition and (measure.condition.matches is not UNSET or "{" in str(measure))
            if may_quote and self.codec.redactor and not self.codec.redactor.reach(measure.paths[0]).scope.is_clear:
                shown["measures"][str(name)] = f"share({measure.path} {MASK})"
        return {name: value for name, value in shown.items() if not unused.get(name) and value not in (None, [], {})}
