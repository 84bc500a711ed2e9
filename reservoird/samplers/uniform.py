"""The sampler `uniform`: every subset of `size` records is equally likely."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from msgspec import Meta

from reservoird.common.counting import counted
from reservoird.samplers.base import Sampler
from reservoird.samplers.pool import EvenPool
from reservoird.samplers.replacement import WithReplacement
from reservoird.samplers.reservoir import AlgorithmR, AlgorithmZ
from reservoird.samplers.settings import Settings, Size


class Uniform(Settings, frozen=True, kw_only=True, tag="uniform"):
    """A simple random sample."""

    size: Size
    algorithm: Annotated[Literal["rank", "r", "z"], Meta(description="All are equally fair. Only `rank` can seek.")] = (
        "rank"
    )
    replace: Annotated[bool, Meta(description="Independent draws; a record drawn twice is written twice.")] = False

    def sampler(self) -> type[Sampler[Any, Any]]:
        algorithms: dict[str, type[Sampler[Any, Any]]] = {"rank": LowestRanks, "r": AlgorithmR, "z": AlgorithmZ}
        return WithReplacement if self.replace else algorithms[self.algorithm]

    def guarantee(self) -> str:
        if self.replace:
            return f"{counted(self.size, 'independent draw')}, in each of which every record is equally likely."
        return f"Every set of {counted(self.size, 'record')} is equally likely."

    def why_no_seek(self) -> str | None:
        if self.sampler() is LowestRanks:
            return None
        return f'"{"replace" if self.replace else f"algorithm: {self.algorithm}"}" counts the records one by one'

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.replace and self.algorithm != "rank":
            yield "algorithm", f'"{self.algorithm}" samples without replacement; leave it out with "replace: true"'


class LowestRanks(EvenPool[Uniform]):
    """Keeps the records of lowest rank. Ranks are independent and equally distributed, so that is a uniform sample."""
