"""Tells the keys of a map, such as {"user-17": 3, "user-52": 1}, from the names of fields."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

# A number, a UUID or hash, or anything with a long number or an address in it.
_LOOKS_LIKE_ID = re.compile(r"^-?\d+$|[0-9a-f]{8}-[0-9a-f]{4}-|^[0-9a-f]{16,}$|\d{4}|\d+\.\d+\.\d+\.\d+", re.IGNORECASE)
_DIGITS = re.compile(r"\d+")
_MOST_ALIKE = 10  # keys that differ only in their digits
_MOST_RARE = 40
_RARE = 0.1


def map_keys(counts: Sequence[Mapping[str, int]], objects: Sequence[int]) -> set[str]:
    """Returns the keys that are data. `counts` says, for each side, how many of its `objects` have each key.

    Ids come and go, so most of them are on one side only. A key that is common on both sides is always a field.
    """
    before, after = counts
    shares = {
        key: [side.get(key, 0) / max(1, total) for side, total in zip(counts, objects, strict=True)]
        for key in (*before, *after)
    }
    unsteady = [key for key, both in shares.items() if min(both) < _RARE]
    found = {key for key in unsteady if _LOOKS_LIKE_ID.search(key)}
    if len(found) <= _MOST_ALIKE and not (found & before.keys() and found & after.keys()):
        found = set()  # a few such names on one side are new or old fields, such as `iso3166`

    def mostly_one_sided(keys: Sequence[str]) -> bool:
        return 2 * sum(min(shares[key]) == 0 for key in keys) > len(keys)

    alike = defaultdict(list)
    for key in unsteady:
        if max(shares[key]) < 0.5:
            alike[_DIGITS.sub("#", key)].append(key)
    for keys in alike.values():
        if len(keys) > _MOST_ALIKE and mostly_one_sided(keys):
            found.update(keys)
    rare = [key for key in unsteady if max(shares[key]) < _RARE]
    if len(rare) > _MOST_RARE and mostly_one_sided(rare):
        found.update(rare)
    return found
