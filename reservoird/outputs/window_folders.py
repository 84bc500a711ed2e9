"""Finds a sampler's windows in its `snapshots` folder, reading as few manifests as it can."""

import os
from collections.abc import Iterator
from pathlib import Path

from reservoird.outputs.published_windows import LogHistory, PublishedWindow, parse_window
from reservoird.outputs.records_file import MANIFEST_NAME
from reservoird.outputs.snapshot_rules import windows_newest_first


def read_window(folder: Path) -> PublishedWindow | None:
    try:
        return parse_window((folder / MANIFEST_NAME).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None


def _newest_first(snapshots: Path) -> Iterator[PublishedWindow]:
    try:
        names = os.listdir(snapshots)
    except FileNotFoundError:
        return
    for name in windows_newest_first(names):
        if (published := read_window(snapshots / name)) and published.id == name:
            yield published


def find_newest_windows(snapshots: Path, history: LogHistory) -> tuple[PublishedWindow | None, list[PublishedWindow]]:
    """The last closed window of the sampler's log, and the open ones that end after it."""
    still_open: list[PublishedWindow] = []
    for published in filter(history.includes, _newest_first(snapshots)):
        if published.window.complete:
            return published, still_open
        still_open.append(published)
    return None, still_open
