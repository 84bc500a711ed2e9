"""What the owner of partition 0 does for the whole topic: it begins the samplers, and publishes them."""

import logging
from collections.abc import Mapping
from functools import cache

from reservoird.common.errors import Unavailable
from reservoird.config.model import Topic
from reservoird.daemon.task_context import Surroundings
from reservoird.engine.sampler_processor import Stream
from reservoird.engine.sampler_spec import Job
from reservoird.engine.stored import Ledger
from reservoird.kafka.log_id import is_another_log
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.transactions import Claim
from reservoird.outputs.publisher import Publisher, Tick, Verdict
from reservoird.reading.topic_reader import TopicReader
from reservoird.state.store import Changes

log = logging.getLogger(__name__)


class Office:
    """One unbroken term. A process that gets the partition back opens a new one."""

    def __init__(
        self, reader: TopicReader, topic: Topic, around: Surroundings, partitions: int, ledgers: Mapping[Stream, Ledger]
    ) -> None:
        self._reader = reader
        self._around = around
        self._is_open = True
        self.offsets: Offsets = {(reader.name, 0): min(ledger.starts[0] for ledger in ledgers.values())}  # as stored
        workers = {output: around.workers[output] for output in around.config.outputs_of(topic)}
        fence = self._claim if around.ownership.shared else None
        if fence:
            log.info("this replica takes over publishing %s", reader.name)
        self._publishers = {
            stream.job: Publisher(stream, ledger, around.store, workers, fence) for stream, ledger in ledgers.items()
        }
        for publisher in self._publishers.values():
            publisher.show_stored(partitions, reader.ends, around.config.http.serve_samples)
        reader.status.publishes = True

    def _claim(self) -> Claim:
        """The outputs' threads ask, perhaps after the term has ended."""
        if not self._is_open:
            raise Unavailable(f"this process no longer publishes {self._reader.name}")
        return self._around.ownership.claim(self.offsets)

    def close(self) -> None:
        self._is_open = self._reader.status.publishes = False
        for publisher in self._publishers.values():
            publisher.close()

    def ledger(self, job: Job) -> Ledger:
        return self._publishers[job].ledger

    @property
    def is_idle(self) -> bool:
        return all(publisher.is_idle for publisher in self._publishers.values())

    @property
    def has_backlog(self) -> bool:
        return any(publisher.has_backlog for publisher in self._publishers.values())

    def collect(self) -> None:
        for publisher in self._publishers.values():
            publisher.collect()

    def changes(self) -> Changes:
        return {unit: items for each in self._publishers.values() for unit, items in each.changes().items()}

    def committed(self) -> None:
        for publisher in self._publishers.values():
            publisher.committed()
        if 0 in self._reader.cursors:
            self.offsets = {(self._reader.name, 0): self._reader.position(0)}

    def publish(self, partitions: int, tick: Tick, reachable: bool) -> bool:
        """From what the store shows. False if it has to be tried again."""
        verify = cache(lambda: self._verify(partitions) if reachable else Verdict.UNSURE)
        due = [publisher for job, publisher in self._publishers.items() if tick or job.settings.window]
        return all([publisher.publish(partitions, self._reader.ends, tick, verify) for publisher in due])  # noqa: C419

    def _verify(self, partitions: int) -> Verdict:
        cluster, name = self._around.cluster, self._reader.name
        try:
            layout = cluster.layout([name])
            log_id = cluster.log_ids(layout, layout.partitions).get(name)
        except Unavailable:
            return Verdict.UNSURE
        if log_id is None:
            return Verdict.UNSURE
        if is_another_log(log_id, self._reader.log_id):
            return Verdict.REPLACED
        if "/" in self._reader.log_id and "/" not in log_id:  # the cluster has no controller to ask
            return Verdict.UNSURE
        return Verdict.CONFIRMED if layout.partitions.get(name) == partitions else Verdict.UNSURE
