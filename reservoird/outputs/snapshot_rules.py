"""Which snapshots are new, and which are kept. The outputs that write to folders and to buckets share these rules."""

import re
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

from reservoird.engine.snapshot import Snapshot

_KEEP_WITHOUT_WINDOW = 24
_WINDOW_ID = re.compile(r"[0-9T.]+Z-([0-9T.]+Z)-[0-9a-f]+")


def is_window_id(name: str) -> bool:
    return bool(_WINDOW_ID.fullmatch(name))


def windows_newest_first(names: Iterable[str]) -> list[str]:
    """The names that are ids of windows, by the windows' ends."""
    by_end = sorted(((found[1], found[0]) for found in map(_WINDOW_ID.fullmatch, names) if found), reverse=True)
    return [name for _, name in by_end]


def supersedes(snapshot: Snapshot, old: Mapping[str, Any], typed: bool, has_records: Callable[[], bool]) -> bool:
    """False if the output has the same already, or something later, as a stale publisher would find.

    `old` is the manifest of the same window or, without windows, of the latest snapshot. It is empty if there is none.
    `has_records` says whether that snapshot has a file of records in today's format. `typed` is the output's setting.
    """
    new = snapshot.manifest
    if old.get("lineage") != new["lineage"]:
        return True
    if snapshot.window and old["window"]["complete"]:
        return False
    if old["content_id"] == new["content_id"]:
        return typed != ("raw_rows" in old) or not has_records()
    if snapshot.window and snapshot.window.complete:
        return True
    reached = {partition: offsets["to"] for partition, offsets in new["partitions"].items()}
    return all(reached.get(partition, -1) >= offsets["to"] for partition, offsets in old["partitions"].items())


def is_pruned(keep: int | None, has_window: bool) -> bool:
    """Windows go only under a `keep` that the user has set."""
    return bool(keep) or not has_window


def expired(names: Iterable[str], keep: int | None, protected: Container[str]) -> list[str]:
    """The snapshots to remove, oldest first, given the names under a sampler's `snapshots`."""
    counted = sorted(name for name in names if name[0].isdigit() and (keep or not is_window_id(name)))
    excess = max(0, len(counted) - (keep or _KEEP_WITHOUT_WINDOW))
    return [name for name in counted if name not in protected][:excess]
