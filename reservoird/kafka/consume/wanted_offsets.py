"""The offsets that a seek must fetch from one partition, and how consumers divide them among themselves."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any

from confluent_kafka import Message

_offset_of: Callable[[Any], Any] = Message.offset
_GAPS_IN_A_RUN = 8  # about four fetches


class WantedOffsets:
    """The offsets to fetch from one partition. The first `done` are answered or claimed, and the rest rise."""

    def __init__(self, offsets: list[int]) -> None:
        self.offsets = offsets
        self.highest = offsets[-1]
        self.done = 0
        self.skipped = 0  # how many were deleted before they could be fetched

    def skip_to(self, start: int) -> None:
        """Gives up the offsets before the log's start. Do not call it while a fetch is using this object."""
        first = bisect_left(self.offsets, start, self.done)
        self.done, self.skipped = first, self.skipped + first - self.done

    @property
    def wanted(self) -> int | None:
        """The lowest offset that nobody has claimed."""
        return self.offsets[self.done] if self.done < len(self.offsets) else None

    @property
    def unclaimed(self) -> int:
        return len(self.offsets) - self.done

    def take_run(self, gap: int) -> list[int]:
        """Takes the lowest offset, and a few more if each is within `gap` of the one before."""
        offsets, start, end = self.offsets, self.done, self.done + 1
        furthest = offsets[start] + _GAPS_IN_A_RUN * gap
        while end < len(offsets) and offsets[end] <= min(furthest, offsets[end - 1] + gap):
            end += 1
        self.done = end
        return offsets[start:end]

    def take_between(self, first: int, last: int) -> list[int]:
        """Takes the offsets up to `last`, unless one lies before `first`."""
        start = self.done
        if start < len(self.offsets) and self.offsets[start] >= first:
            self.done = bisect_right(self.offsets, last, start)
        return self.offsets[start : self.done]

    def put_back(self, offsets: list[int]) -> None:
        self.offsets, self.done = sorted(offsets + self.offsets[self.done :]), 0


class Claim:
    """The offsets that one consumer is fetching from one partition. No other consumer answers them."""

    def __init__(self, wanted: WantedOffsets, gap: int) -> None:
        self.wanted = wanted
        self.offsets = wanted.take_run(gap)
        self.position = self.offsets[0]  # where the consumer reads next

    def answer_up_to(self, last: int) -> list[int]:
        """Returns the offsets that are answered now that the consumer has read up to `last`.

        They include unclaimed ones that it has passed, so one fetch settles a long stretch of holes.
        """
        end = bisect_right(self.offsets, last)
        own, self.offsets = self.offsets[:end], self.offsets[end:]
        passed = self.wanted.take_between(self.position, last)
        self.position = last + 1
        return sorted(own + passed) if passed else own


def records_at(offsets: list[int], messages: list[Any]) -> list[Any]:
    """Returns the messages at these offsets. Both lists rise, and no offset lies after the last message.

    An offset may have no record, as after compaction. Kafka then sends the next record, which is not a match.
    """
    found, at = [], 0
    for offset in offsets:
        at = bisect_left(messages, offset, at, key=_offset_of)
        if messages[at].offset() == offset:
            found.append(messages[at])
    return found
