"""Moves records from Kafka to the topics' readers, a little at a time."""

from reservoird.config.model import Limits
from reservoird.errors import Unavailable
from reservoird.kafka.budget import Budget
from reservoird.kafka.cluster import Cluster
from reservoird.kafka.scanner import Denied, End, Event, Records, Reset, Scanner
from reservoird.reading.topic import TopicReader
from reservoird.status import Problems


class Pump:
    def __init__(self, cluster: Cluster, limits: Limits, problems: Problems) -> None:
        self._cluster = cluster
        self._problems = problems
        self._readers: dict[str, TopicReader] = {}
        self._stalled: set[tuple[str, int]] = set()
        self.budget = Budget(limits.read_buffer.count, limits.compression_ratio)
        self.scanner = Scanner(cluster.connection, self.budget)

    def arrange(self, readers: dict[str, TopicReader], afresh: bool = False) -> None:
        """Call it often, and with `afresh` when a partition has been adopted and its cursor must be obeyed."""
        for name in self._readers.keys() - readers.keys():
            self._problems.clear(f"reading {name}", recovered=False)
        self._readers = readers
        if afresh:
            self.scanner.close()
        wanted = {(name, p): cursor for name, reader in readers.items() for p, cursor in reader.to_scan().items()}
        if self._stalled:  # only a new assignment revives these
            self.scanner.assign({where: cursor for where, cursor in wanted.items() if where not in self._stalled})
            self._stalled.clear()
        self.scanner.assign(wanted)

    def step(self, wait: float) -> None:
        """Blocks for about `wait` at most, and only if there is nothing to do."""
        for event in self.scanner.read(wait):
            if reader := self._readers.get(event.topic):
                self._handle(reader, event)

    def _handle(self, reader: TopicReader, event: Event) -> None:
        subject = f"reading {reader.name}"
        if isinstance(event, Denied):
            self._problems.report(subject, event.message, unready=True)
            return
        if event.partition not in reader.cursors:
            return
        try:
            if isinstance(event, Records):
                reader.take(event.partition, event.messages)
            elif isinstance(event, End):
                reader.reach(event.partition, event.offset)
            else:
                self._stalled.add((event.topic, event.partition))
                self._find_place(reader, event)
        except Unavailable as error:
            self._problems.report(subject, f"{subject} waits: {error}")
        else:
            self._problems.clear(subject)

    def _find_place(self, reader: TopicReader, event: Reset) -> None:
        cluster, name, partition = self._cluster, reader.name, event.partition
        start = cluster.offsets_of(name, [partition], "earliest")[partition]
        end = cluster.offsets_of(name, [partition], "latest", committed=False)[partition]
        if cluster.log_ids(cluster.layout([name]), [name]).get(name) != reader.job.log_id:
            raise Unavailable("the topic has been deleted")
        if event.diverged_at is not None or reader.cursors[partition].offset > end:
            reader.log_was_cut_at(partition, end if event.diverged_at is None else min(end, event.diverged_at))
            if reader.targets is not None:
                reader.targets[partition] = min(reader.targets[partition], end)
        reader.log_starts_at(partition, start)
