"""Every subset of `size` records is equally likely."""

from typing import Any

from reservoird.samplers.base import Sampler
from reservoird.samplers.pool import EvenPool
from reservoird.samplers.settings import Settings, Size


class Uniform(Settings, frozen=True, kw_only=True, tag="uniform"):
    """A simple random sample."""

    size: Size

    def sampler(self) -> type[Sampler[Any, Any]]:
        return LowestRanks

    def guarantee(self) -> str:
        return f"Every set of {self.size:,} records is equally likely."

    def why_no_seek(self) -> str | None:
        return None


class LowestRanks(EvenPool[Uniform]):
    """The ranks are independent and alike, so the lowest are a uniform sample."""
