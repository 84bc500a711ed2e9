"""Knows ahead of a scan which offsets rank low enough to matter, so that the rest cost nothing."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from reservoird.samplers.keyed_random import KeyedRandom

_LISTED_AT_ONCE = 64
_FURTHEST = 1 << 22


class _Listing(NamedTuple):
    span: range
    max_rank: float
    offsets: list[int]
    ranks: list[float]


class RankLookahead:
    def __init__(self, keyed_random: KeyedRandom) -> None:
        self._keyed_random = keyed_random
        self._listings: dict[int, _Listing] = {}

    def ranks_up_to(self, partition: int, first: int, last: int, max_rank: float) -> dict[int, float] | None:
        """The ranks at or under `bar` from `first` to `last`, by offset. None if they are too many to be worth it."""
        if max_rank * (last + 1 - first) > _LISTED_AT_ONCE / 4:
            return None
        listing = self._listings.get(partition)
        if not (listing and first in listing.span and last in listing.span and max_rank <= listing.max_rank):
            span = range(first, last + 1 + int(_LISTED_AT_ONCE / max(max_rank, _LISTED_AT_ONCE / _FURTHEST)))
            offsets, ranks = self._keyed_random.ranks_up_to(partition, span.start, span.stop, max_rank)
            listing = self._listings[partition] = _Listing(span, max_rank, offsets.tolist(), ranks.tolist())
        places = range(bisect_left(listing.offsets, first), bisect_right(listing.offsets, last))
        return {listing.offsets[at]: listing.ranks[at] for at in places if listing.ranks[at] <= max_rank}
