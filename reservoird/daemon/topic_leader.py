"""What the owner of partition 0 does for the whole topic: it publishes the samplers' snapshots."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future

from reservoird.common.errors import Unavailable
from reservoird.config.model import Topic
from reservoird.daemon.cluster_lookups import TopicDescription
from reservoird.daemon.task_context import TaskContext
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.stored import PublishProgress
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.transactions import GroupFence
from reservoird.outputs.publisher import Publisher, PublishSteps, SnapshotsDue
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
        self._steps: list[PublishSteps] = []  # of the publishers that have begun and not ended
        self._check: Future[TopicDescription | None] | None = None  # asked after they last read the checkpoints
        self._partitions = partitions
        self._has_failed = False
        first_offset = min(progress.starts[0] for progress in progresses.values())
        self.offsets: Offsets = {(reader.name, 0): first_offset}  # partition 0's position in the last checkpoint
        output_threads = {output: context.output_threads[output] for output in context.config.outputs_of(topic)}
        fence = self._fence if context.ownership.shared else None
        if fence:
            log.info("this replica takes over publishing %s", reader.name)
        self._publishers = {
            processor.spec: Publisher(
                processor, progress, context.store, output_threads, fence, self._confirm, context.measure_thread
            )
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
        self._steps, self._check = [], None
        for publisher in self._publishers.values():
            publisher.close()

    def progress(self, spec: SamplerSpec) -> PublishProgress:
        return self._publishers[spec].progress

    @property
    def is_idle(self) -> bool:
        return not self._steps and all(publisher.is_idle for publisher in self._publishers.values())

    @property
    def is_publishing(self) -> bool:
        return bool(self._steps)

    @property
    def awaits_cluster(self) -> bool:
        return bool(self._check and not self._check.done())

    @property
    def has_backlog(self) -> bool:
        return any(publisher.has_backlog for publisher in self._publishers.values())

    def collect(self) -> None:
        for publisher in self._publishers.values():
            publisher.collect()

    def changes(self) -> Changes:
        return {state_key: items for each in self._publishers.values() for state_key, items in each.changes().items()}

    def committed(self, offsets: Offsets) -> None:
        for publisher in self._publishers.values():
            publisher.committed()
        self.offsets = {partition: offsets[partition] for partition in self.offsets}

    def begin_publishing(self, partitions: int, snapshots_due: SnapshotsDue) -> None:
        """Prepares snapshots of what the store has. Call `publish` until `is_publishing` is false."""
        due = [publisher for spec, publisher in self._publishers.items() if snapshots_due or spec.settings.window]
        self._steps = [publisher.publish(partitions, self._reader.ends, snapshots_due) for publisher in due]
        self._partitions, self._check, self._has_failed = partitions, None, False

    def publish(self, partitions: int, reachable: bool) -> bool:
        """Runs each publisher until it ends or needs the topic checked. Do not call it while `awaits_cluster`.

        Returns whether all have ended, and none has to be tried again.
        """
        check = self._result_of(self._check, partitions) if self._check else None
        self._steps = [steps for steps in self._steps if self._advance(steps, check)]
        while self._steps and not reachable:
            self._steps = [steps for steps in self._steps if self._advance(steps, TopicCheck.UNSURE)]
        self._check = self._context.lookups.topics.ask(self._reader.name) if self._steps else None
        return not (self._steps or self._has_failed)

    def _advance(self, steps: PublishSteps, check: TopicCheck | None) -> bool:
        """Returns whether the publisher now needs the topic checked."""
        try:
            next(steps) if check is None else steps.send(check)
        except StopIteration as end:
            self._has_failed |= not end.value
            return False
        return True

    def _result_of(self, check: Future[TopicDescription | None], partitions: int) -> TopicCheck:
        found = check.result()
        result = found.check(TopicDescription(self._reader.log_id, self._partitions)) if found else TopicCheck.UNSURE
        has_grown = partitions != self._partitions  # since the cluster answered
        return TopicCheck.UNSURE if has_grown and result is TopicCheck.CONFIRMED else result
