"""What the owner of partition 0 does for the whole topic: it publishes the samplers' snapshots."""

import logging
from collections.abc import Mapping
from functools import cache

from reservoird.common.errors import Unavailable
from reservoird.config.model import Topic
from reservoird.daemon.task_context import TaskContext
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.stored import PublishProgress
from reservoird.kafka.log_id import is_another_log
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.transactions import GroupFence
from reservoird.outputs.publisher import Publisher, SnapshotsDue
from reservoird.outputs.window_closer import TopicCheck
from reservoird.reading.topic_reader import TopicReader
from reservoird.state.store import Changes

log = logging.getLogger(__name__)


class TopicLeader:
    """Holds a Publisher for each of a topic's samplers. It exists while this process owns partition 0.

    TopicTask makes a new one each time it gets that partition. The outputs' threads call only `_fence` and
    `_confirm`.
    """

    def __init__(
        self,
        reader: TopicReader,
        topic: Topic,
        context: TaskContext,
        partitions: int,
        progresses: Mapping[SamplerProcessor, PublishProgress],
    ) -> None:
        self._reader = reader
        self._context = context
        self._is_open = True
        first_offset = min(progress.starts[0] for progress in progresses.values())
        self.offsets: Offsets = {(reader.name, 0): first_offset}  # partition 0's position in the last checkpoint
        output_threads = {output: context.output_threads[output] for output in context.config.outputs_of(topic)}
        fence = self._fence if context.ownership.shared else None
        if fence:
            log.info("this replica takes over publishing %s", reader.name)
        self._publishers = {
            processor.spec: Publisher(processor, progress, context.store, output_threads, fence, self._confirm)
            for processor, progress in progresses.items()
        }
        for publisher in self._publishers.values():
            publisher.load_latest_snapshots(partitions, reader.ends, context.config.http.serve_samples)
        reader.status.publishes = True

    def _fence(self) -> GroupFence:
        self._check_is_open()
        return self._context.ownership.fence(self.offsets)

    def _confirm(self) -> None:
        self._context.ownership.confirm((self._reader.name, 0))
        self._check_is_open()

    def _check_is_open(self) -> None:
        """Raises once this leader is closed. An output's thread may still be writing for it then."""
        if not self._is_open:
            raise Unavailable(f"this process no longer publishes {self._reader.name}")

    def close(self) -> None:
        self._is_open = self._reader.status.publishes = False
        for publisher in self._publishers.values():
            publisher.close()

    def progress(self, spec: SamplerSpec) -> PublishProgress:
        return self._publishers[spec].progress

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
        return {state_key: items for each in self._publishers.values() for state_key, items in each.changes().items()}

    def committed(self) -> None:
        for publisher in self._publishers.values():
            publisher.committed()
        if 0 in self._reader.cursors:
            self.offsets = {(self._reader.name, 0): self._reader.position(0)}

    def publish(self, partitions: int, snapshots_due: SnapshotsDue, reachable: bool) -> bool:
        """Queues snapshots of what the store has. False if it has to be tried again."""
        check_topic = cache(lambda: self._check_topic(partitions) if reachable else TopicCheck.UNSURE)
        due = [publisher for spec, publisher in self._publishers.items() if snapshots_due or spec.settings.window]
        return all([publisher.publish(partitions, self._reader.ends, snapshots_due, check_topic) for publisher in due])  # noqa: C419

    def _check_topic(self, partitions: int) -> TopicCheck:
        """Asks the cluster whether the topic is still the same log, with the same number of partitions."""
        cluster, name = self._context.cluster, self._reader.name
        try:
            layout = cluster.list_topics([name])
            log_id = cluster.log_ids(layout, layout.partitions).get(name)
        except Unavailable:
            return TopicCheck.UNSURE
        if log_id is None:
            return TopicCheck.UNSURE
        if is_another_log(log_id, self._reader.log_id):
            return TopicCheck.REPLACED
        if "/" in self._reader.log_id and "/" not in log_id:  # the cluster has no controller to ask
            return TopicCheck.UNSURE
        return TopicCheck.CONFIRMED if layout.partitions.get(name) == partitions else TopicCheck.UNSURE
