"""The sampler `every_nth`: the records whose offset is divisible by n."""

from typing import Annotated, Any

from msgspec import Meta

from reservoird.samplers.base import Sampler
from reservoird.samplers.keyed_random import KeyedRandom
from reservoird.samplers.pool import EvenPool
from reservoird.samplers.settings import Cap, Settings


class EveryNth(Settings, frozen=True, kw_only=True, tag="every_nth"):
    """A systematic sample, which is not random."""

    n: Annotated[int, Meta(ge=1, le=10**12, description="Keep offsets divisible by this.")]
    size: Cap = 100_000

    def sampler(self) -> type[Sampler[Any, Any]]:
        return Multiples

    def guarantee(self) -> str:
        return f"The offsets divisible by {self.n:,}, or a uniform {self.size:,} of them; it is not a random sample."

    def why_no_seek(self) -> str | None:
        return None


class Multiples(EvenPool[EveryNth]):
    """A pool in which only the multiples of n compete."""

    def __init__(self, settings: EveryNth, keyed_random: KeyedRandom, label: bytes = b"") -> None:
        super().__init__(settings, keyed_random, label)
        self.step = settings.n
