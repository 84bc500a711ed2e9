"""A partition's watermark, as it is stored in the partition's checkpoint. New fields need defaults."""

from typing import Final

import msgspec

NEVER: Final = -(2**62)


class Clock(msgspec.Struct):
    """A partition's watermark, and what other owners need to follow it."""

    own: int = NEVER  # the highest median of recent times: a function of the records alone
    floor: int = NEVER  # raised while the partition is silent
    recent: list[int] = []
    silent: bool = False
    ended: bool = False  # --until-end has read all of it
    behind: bool = True

    @property
    def mark(self) -> int:
        return max(self.own, self.floor)
