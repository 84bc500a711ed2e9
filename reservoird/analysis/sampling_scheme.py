"""What each sampler type means for the estimator: how it draws, and what holds for its whole sample."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Final, Literal

import numpy as np

from reservoird.analysis.estimate import WhyRough
from reservoird.analysis.strata import Strata
from reservoird.common.arrays import Floats

DRAWS: Final[dict[str, Literal["fixed_size", "independent", "recent", "not_random", "no_records"]]] = {
    "uniform": "fixed_size",
    "proportional": "fixed_size",
    "weighted": "independent",  # given the lowest sort key that was not kept
    "fraction": "independent",
    "by_key": "independent",
    "time_decay": "recent",
    "recency_biased": "recent",
    "every_nth": "not_random",
    "distinct": "no_records",
}
"""How each sampler type draws. One with the setting `field` draws keys, and one with `weight` has uneven chances."""


@dataclass(frozen=True)
class SamplingScheme:
    """What holds for a whole sample, whichever of its lines are asked about."""

    strata: Strata
    steps: Floats  # by stratum: how many records one more sampled unit could stand for; 0 if all records were kept
    populations: Floats  # by stratum: the most records that it can have; infinite if that is not known
    per: tuple[str, ...] = ()
    key: str | None = None  # the path whose values were sampled
    weight: str | None = None  # the path that the chances follow
    weight_step: float = 0.0  # what one more sampled record would add to the total of that path
    records_per_unit: float = 1.0  # the mean number of lines of a sampled key, if keys were dropped
    typical_weight: float = 1.0  # the median
    is_even: bool = True  # records were drawn, with equal chances within a stratum
    is_fixed_size: bool = False
    is_counted: bool = False  # `seen` is a count
    is_whole: bool = False  # no sampled record was left out, or left unread
    has_repeats: bool = False  # a record may have several lines
    drops_keys: bool = False  # keys were drawn, and not all were kept
    hides_keys: bool = False  # some lines do not show their key
    is_one_key: bool = False
    why_rough: WhyRough | None = None  # if the weights themselves cannot be trusted
    why_no_margins: str | None = None
    why_no_totals: str | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def largest_step(self) -> float:
        return float(self.steps.max())

    @cached_property
    def total_population(self) -> float:
        return float(self.populations.sum())

    def of_one_key(self, weight: float) -> "SamplingScheme":
        """The scheme of one sampled key's records, each of which stands for `weight` records of that key."""
        steps, populations = steps_of(np.array([weight])), np.array([math.inf])
        return SamplingScheme(
            self.strata, steps, populations, self.per, self.key, is_counted=self.is_whole, is_one_key=True
        )


def steps_of(weights: Floats) -> Floats:
    """A sample misses all of m records with chance exp(-m / step). A step is about half a record under the weight."""
    with np.errstate(all="ignore"):
        return np.where(weights > 1 + 1e-12, -1 / np.log1p(-1 / weights), 0.0)
