"""Every registered sampler type, with the settings to try and the theory to hold it to.

A new type needs an entry in SETTINGS and a function of its name in `theory`. Until it has both, the suite fails.
"""

from typing import NamedTuple

from reservoird.common.units import Period
from reservoird.records.paths import Path
from reservoird.samplers import TYPES
from tests.statistical import theory

WEIGHT, USER, GROUP = map(Path.parse, ("value.amount", "value.user", "value.group"))

SETTINGS = {
    "uniform": {
        "rank": {"size": 4},
        "r": {"size": 4, "algorithm": "r"},
        "z": {"size": 4, "algorithm": "z"},
        "replace": {"size": 4, "replace": True},
    },
    "weighted": {"plain": {"size": 4, "weight": WEIGHT}},
    "proportional": {"plain": {"size": 4, "weight": WEIGHT}},
    "time_decay": {"plain": {"size": 4, "half_life": Period(60_000)}},
    "recency_biased": {"plain": {"size": 4, "decay": 0.2}},
    "by_key": {"plain": {"size": 5, "field": USER, "records_per_key": 2}},
    "fraction": {
        "plain": {"rate": 0.4},
        "capped": {"rate": 0.4, "size": 4},
        "field": {"rate": 0.4, "field": USER},
        "field-capped": {"rate": 0.7, "field": USER, "size": 8},
    },
    "every_nth": {"plain": {"n": 3}, "capped": {"n": 2, "size": 4}},
    "distinct": {"plain": {"field": USER, "capacity": 1000}},
}


class Variant(NamedTuple):
    kind: str
    name: str

    def __str__(self):
        return f"{self.kind}-{self.name}"

    def settings(self, **changes):
        assert self.kind in SETTINGS, f"the sampler type {self.kind} has no settings in the statistical suite"
        return TYPES[self.kind](**SETTINGS[self.kind][self.name] | changes)

    def theory(self, population, overflowed=False):
        assert hasattr(theory, self.kind), f"the sampler type {self.kind} has no theory in the statistical suite"
        return getattr(theory, self.kind)(self.settings(), population, overflowed)


def discover(types):
    return [Variant(kind, name) for kind in types for name in SETTINGS.get(kind, ["untested"])]


VARIANTS = discover(TYPES)
