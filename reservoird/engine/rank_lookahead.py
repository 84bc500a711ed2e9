"""Lists, ahead of a scan, the offsets whose rank is low enough to enter the sample. The rest are only counted.

A rank is a random number that depends only on the seed and the record's address; see samplers/keyed_random.py.
"""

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
    """Caches the next low-ranking offsets of each partition, for SamplerProcessor."""

    def __init__(self, keyed_random: KeyedRandom) -> None:
        self._keyed_random = keyed_random
        self._listings: dict[int, _Listing] = {}

    def ranks_up_to(self, partition: int, first: int, last: int, max_rank: float) -> dict[int, float] | None:
        """Returns, by offset, the ranks of at most `max_rank` among the offsets `first` to `last`.

        Returns None if there would be so many that ranking the whole batch is faster.
        """
        if max_rank * (last + 1 - first) > _LISTED_AT_ONCE / 4:
            return None
        listing = self._listings.get(partition)
        if not (listing and first in listing.span and last in listing.span and max_rank <= listing.max_rank):
            span = range(first, last + 1 + int(_LISTED_AT_ONCE / max(max_rank, _LISTED_AT_ONCE / _FURTHEST)))
            offsets, ranks = self._keyed_random.ranks_up_to(partition, span.start, span.stop, max_rank)
            listing = self._listings[partition] = _Listing(span, max_rank, offsets.tolist(), ranks.tolist())
        places = range(bisect_left(listing.offsets, first), bisect_right(listing.offsets, last))
        return {listing.offsets[at]: listing.ranks[at] for at in places if listing.ranks[at] <= max_rank}
