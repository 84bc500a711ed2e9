"""What is sampled: every type of sampler, with and without groups and windows, by scan and by seek."""

from tests.support.engine import EVERY_TYPE
from tests.support.workspace import entry, uniform

PARTITIONS = 3
GRACE_MS = 1000
_WINDOWS = {"grace": f"{GRACE_MS}ms", "idle": "1h"}  # no fault is as long, so idleness closes no window
_GROUPS = {"per": "value.country", "max_groups": 5}  # fewer than there are, so some overflow


def _windowed(sampler, window, **more):
    return sampler | {"window": window} | _WINDOWS | more


def _topic(name, samplers, every, outputs, **settings):
    return entry(name, samplers, snapshot={"every": every, "to": outputs}, **settings)


def topics(kafka):
    """The config's `topics`, by their short names."""
    grouped = {f"{name}_per": EVERY_TYPE[name] | _GROUPS for name in ("uniform", "r", "by_key")}
    panes = {
        name: _windowed(sampler, "10s", **(_GROUPS if number % 2 else {}))
        for number, (name, sampler) in enumerate(EVERY_TYPE.items())
    }
    windows = {
        "all": uniform(20),
        "tumbling": _windowed(uniform(3, **_GROUPS), "3s"),
        "sliding": _windowed(EVERY_TYPE["weighted"], "12s", slide="4s", where={"value.amount": {"gte": 5}}),
        "sliding_in_order": _windowed(EVERY_TYPE["proportional"], "12s", slide="6s"),
    }
    sought = {"uniform": uniform(12), "fraction": EVERY_TYPE["fraction"], "every_nth": EVERY_TYPE["every_nth"]}
    return {
        "types": _topic(kafka.name("types"), EVERY_TYPE | grouped, "5s", ["disk"]),
        "panes": _topic(kafka.name("panes"), panes, "5s", ["disk"]),
        "windows": _topic(kafka.name("windows"), windows, "2500ms", ["disk", "bus"]),
        "sought": _topic(kafka.name("sought"), sought, "5s", ["disk", "bus"], read="seek"),
    }


def samplers(entries):
    """Each as (the topic's entry, its name, its settings)."""
    return [(topic, name, settings) for topic in entries for name, settings in topic["samplers"].items()]
