"""A partition's watermark, as it is stored in the partition's checkpoint. New fields need defaults."""

from typing import Final

import msgspec

NEVER: Final = -(2**62)  # earlier than any event time


class Watermark(msgspec.Struct):
    """The event time that a partition has reached, and what other replicas need to know to follow it."""

    own: int = NEVER  # the highest median of recent times, up to `trusted`: a function of the records alone
    floor: int = NEVER  # raised while the partition is silent
    recent: list[int] = []  # the times of the last records
    silent: bool = False  # no record has come for `idle`
    ended: bool = False  # --until-end has read all of it
    behind: bool = True  # it has records still to be read
    trusted: int | None = None  # the highest record time that is not in doubt; read it with `time_jumps.trusted`
    ahead: tuple[int, int] | None = None  # the lowest and the last time of a jump that may be a fast clock's
    pending: bool = False  # it has records that cannot be read yet, as in an open transaction

    @property
    def follows(self) -> bool:
        """Whether its watermark moves with the other partitions', since no record of its own is expected."""
        return (self.silent or self.ended) and not self.pending

    @property
    def time(self) -> int:
        return max(self.own, self.floor)
