"""Works out the most that a sampler can hold, for `check` and the memory limits."""

from typing import NamedTuple

from reservoird.common.counting import counted
from reservoird.samplers.settings import Settings

# The memory around a record's own bytes, and that of one group's state in one pane and partition.
_BYTES_PER_RECORD, _BYTES_PER_STATE = 1000, 2000


class Bound(NamedTuple):
    """The most records and Bloom filter bytes held, the memory for keeping track of them, and all that in words."""

    records: int
    filter_bytes: int
    overhead_bytes: int
    words: str


def bound(settings: Settings, partitions: int | None) -> Bound:
    """Returns the bound while a live topic is followed. Without `partitions`, a sequential sampler's is for one."""
    groups = settings.max_groups + 1 if settings.per else 1
    # The panes of one window, and those that its grace keeps open.
    panes = -(-(settings.window.ms + settings.grace.ms) // settings.pane_ms) if settings.window else 1
    is_per_partition = settings.sampler().sequential
    factors = {"groups": groups, "panes": panes, "partitions": partitions or 1 if is_per_partition else 1}
    samples = groups * panes * factors["partitions"]
    records, filter_bytes = samples * settings.most_records(), samples * settings.filter_bytes()
    words = f"{filter_bytes / 1e6:,.1f} MB of filters" if filter_bytes else counted(records, "record")
    if is_per_partition and partitions is None:
        words += " a partition"
    if samples > 1:
        words += f" (over {' x '.join(f'{count:,} {name}' for name, count in factors.items() if count > 1)})"
    overhead = records * _BYTES_PER_RECORD + groups * panes * (partitions or 1) * _BYTES_PER_STATE
    return Bound(records, filter_bytes, overhead, words)
