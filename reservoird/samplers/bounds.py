"""The most that a sampler can hold."""

from typing import NamedTuple

from reservoird.common.counting import counted
from reservoird.samplers.settings import Settings


class Bound(NamedTuple):
    records: int
    filter_bytes: int
    words: str


def bound(settings: Settings, partitions: int | None) -> Bound:
    """While it follows a live topic. If `partitions` is unknown, a sequential sampler's bound is for one."""
    groups = settings.max_groups + 1 if settings.per else 1
    # Those of one window, and those that its grace keeps open.
    panes = -(-(settings.window.ms + settings.grace.ms) // settings.pane_ms) if settings.window else 1
    apart = settings.sampler().sequential
    factors = {"groups": groups, "panes": panes, "partitions": partitions or 1 if apart else 1}
    cells = groups * panes * factors["partitions"]
    records, filter_bytes = cells * settings.most_records(), cells * settings.filter_bytes()
    words = f"{filter_bytes / 1e6:,.1f} MB of filters" if filter_bytes else counted(records, "record")
    if apart and partitions is None:
        words += " a partition"
    if cells > 1:
        words += f" (over {' x '.join(f'{count:,} {name}' for name, count in factors.items() if count > 1)})"
    return Bound(records, filter_bytes, words)
