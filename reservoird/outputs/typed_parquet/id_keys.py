"""Tells an object whose keys are data, such as {"u17": 3, "u52": 1}, from one whose keys name fields."""

import re
from collections.abc import Mapping

MOST_KEYS = 1000
_MANY_KEYS = 256
_MOST_SINGLE_USE_KEYS = 30
# A number, a name with a long or separate number, a UUID, a hash, an IP address or an email address.
_SURELY_ID = re.compile(r"^-?\d+$|\d{4}|[-:/#]\d+$|[0-9a-f]{8}-[0-9a-f]{4}-|^[0-9a-f]{16,}$|(\.\d+){3}|\w@\w", re.I)
_HAS_DIGIT = re.compile(r"\d")


def are_ids(keys: Mapping[str, int], objects: int, with_new_keys: int) -> bool:
    """`keys` says how many of the `objects` have each key. `with_new_keys` of them had one that none before had."""
    if len(keys) > MOST_KEYS:
        return True
    half = len(keys) / 2
    if sum(1 for key in keys if _SURELY_ID.search(key)) > half:
        return True
    numbered = [count for key, count in keys.items() if _HAS_DIGIT.search(key)]
    if len(keys) > _MANY_KEYS and (len(numbered) > half or 20 * sum(keys.values()) < objects * len(keys)):
        return True
    if with_new_keys < min(objects, 3) and len(numbered) < len(
        keys
    ):  # a few odd records, or one kind of record that has more fields
        return False
    if sum(2 * count <= objects for count in numbered) > max(half, 1):
        return True
    used_once = sum(count == 1 for count in keys.values())
    return used_once > max(half, _MOST_SINGLE_USE_KEYS) and with_new_keys > max(objects / 2, 10)
