"""The sampler `time_decay`: forward decay (Cormode, Shkapenyuk, Srivastava and Xu, 2009)."""

import math
from typing import Annotated, Any, ClassVar

from msgspec import Meta

from reservoird.common.arrays import Floats
from reservoird.common.counting import counted
from reservoird.common.units import Period
from reservoird.samplers.base import Rows, Sampler
from reservoird.samplers.settings import Settings, Size
from reservoird.samplers.weighted import WeightedPool


class TimeDecay(Settings, frozen=True, kw_only=True, tag="time_decay"):
    """Favours recent records, by their time."""

    decays: ClassVar[bool] = True
    favours_recent: ClassVar[bool] = True

    size: Size
    half_life: Annotated[Period, Meta(description="The age at which a record counts half.")]

    def sampler(self) -> type[Sampler[Any, Any]]:
        return ForwardDecay

    def guarantee(self) -> str:
        draws = counted(self.size, "draw")
        return f"{draws} without replacement, in which a record counts half for each {self.half_life} of age."


class ForwardDecay(WeightedPool[TimeDecay]):
    """Newer records weigh more instead of older ones less. The ratios are the same, and no key ever changes."""

    def log_weights(self, rows: Rows) -> Floats:
        return rows.times * (math.log(2) / self.settings.half_life.ms)
