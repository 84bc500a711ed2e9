"""For `check`: prints the most that each sampler can hold, and warns if together they can take much memory."""

import logging

from reservoird.common.counting import counted
from reservoird.config.model import Config
from reservoird.daemon.metadata_poller import ClusterMetadata
from reservoird.samplers.bounds import Bound, bound

log = logging.getLogger(__name__)
_MANY_RECORDS = 10_000_000
_MANY_FILTER_BYTES = 1_000_000_000
_MUCH_OVERHEAD_OF_ONE, _MUCH_OVERHEAD_OF_ALL = 5_000_000_000, 15_000_000_000  # bytes


def print_bounds(config: Config, metadata: ClusterMetadata | None) -> None:
    """Without `metadata`, it takes each entry of `topics` for one topic with one partition."""
    topics = [(str(topic.name or topic.pattern), topic, None) for topic in config.topics if not metadata]
    found = metadata.topics if metadata else {}
    matched = [(name, config.match(name), info.partitions) for name, info in found.items()]
    bounds: list[tuple[str, Bound]] = []
    for name, topic, partitions in (*topics, *matched):
        print(name + (f" ({counted(partitions, 'partition')})" if partitions else ""))
        for sampler, settings in topic.samplers.items() if topic else ():
            most = bound(settings, partitions)
            print(f"  {sampler}: {settings.kind}, holds at most {most.words}")
            bounds.append((f"{name}/{sampler}", most))
    _warn_if_large(bounds)


def _warn_if_large(bounds: list[tuple[str, Bound]]) -> None:
    if (records := sum(most.records for _, most in bounds)) > _MANY_RECORDS:
        log.warning("the samplers can hold %s records, more than 10 million", f"{records:,}")
    if (filter_bytes := sum(most.filter_bytes for _, most in bounds)) > _MANY_FILTER_BYTES:
        log.warning("the Bloom filters can take %.1f GB, more than 1 GB", filter_bytes / 1e9)
    overheads = [most.overhead_bytes for _, most in bounds]
    if (overhead := sum(overheads)) > _MUCH_OVERHEAD_OF_ALL or max(overheads, default=0) > _MUCH_OVERHEAD_OF_ONE:
        name, largest = max(bounds, key=lambda each: each[1].overhead_bytes)
        log.warning(
            "the samplers can take about %.0f GB of memory, not counting the records' own bytes. The largest is %s, "
            "with %s: lower its size, or its number of groups or panes",
            overhead / 1e9,
            name,
            largest.words,
        )
