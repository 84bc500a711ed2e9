"""Asks the cluster where logs start and end, for many partitions at once."""

from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.offsets import Partition


class LogBounds(NamedTuple):
    """One partition's first offset and high watermark, and the id of the log that they belong to."""

    start: int
    end: int
    log_id: str


Answers = dict[Partition, LogBounds | Unavailable]


def fetch_bounds(cluster: Cluster, partitions: list[Partition]) -> Answers:
    """Blocks for a few round trips, however many partitions there are."""
    try:
        return _ask(cluster, partitions)
    except Unavailable as error:
        return dict.fromkeys(partitions, error)


def _ask(cluster: Cluster, partitions: list[Partition]) -> Answers:
    names = sorted({name for name, _ in partitions})
    listing = cluster.list_topics(names)
    listed = [partition for partition in partitions if partition[0] in listing.partitions]
    starts, _, ends = cluster.offset_ranges(listed)
    log_ids = cluster.log_ids(listing, listing.partitions.keys() & names)  # last, to reveal a topic that was made again
    answers: Answers = {}
    for where in partitions:
        name, partition = where
        if name not in log_ids:
            answers[where] = Unavailable(listing.errors.get(name, "the topic has been deleted"))
        elif where in starts and where in ends:
            answers[where] = LogBounds(starts[where], ends[where], log_ids[name])
        else:
            answers[where] = Unavailable(f'partition {partition} of "{name}" has no leader that answers')
    return answers
