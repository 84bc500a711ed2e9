"""What is sampled: every type of sampler, with and without groups and windows, by scan and by seek."""

from dataclasses import dataclass

from tests.support.engine import EVERY_TYPE
from tests.support.workspace import entry, uniform

PARTITIONS = 3
GRACE_MS = 1000
SHORT_IDLE_MS = 2000
_WINDOWS = {"grace": f"{GRACE_MS}ms", "idle": "1h"}  # no fault is as long, so idleness closes no window
_GROUPS = {"per": "value.country", "max_groups": 5}  # fewer than there are, so some overflow
_MEASURES = {"measures": {"orders": "count", "amount": "sum(value.amount)", "large": "share(value.amount>=20)"}}
_EVERYWHERE = ["disk", "bus", "lake"]


@dataclass(frozen=True)
class Topic:
    """A source topic: how it is sampled, how it is written, and which faults may hit it."""

    versions: list  # its entry in the config's `topics`; if there are several, each reload goes on to the next
    producer: str = "plain"  # or "transactions", some of them aborted; or "overlapping", with one always open
    has_late_records: bool = False  # otherwise the checker demands that each record is counted in its window
    has_fast_clocks: bool = False
    expires: bool = False  # the start of its log is deleted, so the calm run is a replay of saved records

    @property
    def name(self):
        return self.versions[0]["name"]

    @property
    def samplers(self):
        """By name, the settings of the first version."""
        return self.versions[0]["samplers"]

    @property
    def outputs(self):
        return self.versions[0]["snapshot"]["to"]

    @property
    def is_sought(self):
        return self.versions[0]["read"] == "seek"

    def entry(self, reloads):
        """After so many reloads."""
        return self.versions[reloads % len(self.versions)]

    def changes(self, sampler):
        return any(version["samplers"][sampler] != self.samplers[sampler] for version in self.versions)


def _windowed(sampler, window, **more):
    return sampler | {"window": window} | _WINDOWS | more


def _changing(size, window):
    return {
        "all": uniform(size),
        "resized": _windowed(uniform(size), "2s", **_MEASURES),
        "resized_sliding": _windowed(uniform(size), "6s", slide="3s"),
        "other_windows": _windowed(uniform(3), window),
        "unchanged": _windowed(uniform(3), "4s"),
    }


def topics(kafka):
    """By their short names."""

    def topic(name, versions, every, outputs, read="scan", **traits):
        snapshot = {"every": every, "to": outputs}
        return name, Topic([entry(kafka.name(name), each, snapshot=snapshot, read=read) for each in versions], **traits)

    grouped = {f"{name}_per": EVERY_TYPE[name] | _GROUPS for name in ("uniform", "r", "by_key")}
    panes = {
        name: _windowed(sampler, "10s", **(_GROUPS if number % 2 else {}))
        for number, (name, sampler) in enumerate(EVERY_TYPE.items())
    }
    windows = {
        "all": uniform(20, **_MEASURES),
        "tumbling": _windowed(uniform(3, **_GROUPS), "3s", **_MEASURES),
        "sliding": _windowed(EVERY_TYPE["weighted"], "12s", slide="4s", where={"value.amount": {"gte": 5}}),
        "sliding_in_order": _windowed(EVERY_TYPE["proportional"], "12s", slide="6s", **_MEASURES),
    }
    sought = {"uniform": uniform(12), "fraction": EVERY_TYPE["fraction"], "every_nth": EVERY_TYPE["every_nth"]}
    soon_idle = {"tumbling": _windowed(uniform(3), "2s", idle=f"{SHORT_IDLE_MS}ms")}
    changing = [_changing(3, "2s"), _changing(5, "3s"), _changing(4, "5s")]
    expiring = {"all": uniform(12), "tumbling": _windowed(uniform(3), "4s")}
    return dict(
        [
            topic("types", [EVERY_TYPE | grouped], "5s", ["disk"], has_late_records=True),
            topic("panes", [panes], "5s", ["disk"], has_late_records=True),
            topic("windows", [windows], "2500ms", _EVERYWHERE, has_late_records=True),
            topic("sought", [sought], "5s", _EVERYWHERE, "seek", producer="transactions"),
            topic("transactions", [soon_idle], "5s", ["disk"], producer="overlapping"),
            topic("changing", changing, "5s", _EVERYWHERE, has_fast_clocks=True),
            topic("expiring", [expiring], "2500ms", ["disk"], expires=True),
            topic("expiring-sought", [{"all": uniform(12)}], "2500ms", ["disk"], "seek", expires=True),
        ]
    )


def samplers(topics):
    """Each as (its Topic, its name, its first settings)."""
    return [(topic, name, settings) for topic in topics for name, settings in topic.samplers.items()]
