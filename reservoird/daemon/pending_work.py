"""Lists the work that each topic has left, and how long each piece may go without progress before it is reported."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from reservoird.common.units import iso
from reservoird.daemon.standstill import PendingWork
from reservoird.daemon.task_manager import TaskManager
from reservoird.daemon.topic_task import TopicTask
from reservoird.engine import stored
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.windows.watermark import sealed_through
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.reading.read_scheduler import ReadScheduler
from reservoird.reading.topic_reader import TopicReader

PATIENCE = 30.0
_PATIENCE_OF_REPLICAS = 100.0  # a crashed replica keeps its partitions, and its transaction, for up to 90 s
_PATIENCE_WITH_ANOTHERS_SEEK = 1800.0  # a pass stores nothing until it ends; its own replica watches it meanwhile
_LONGEST_TRANSACTION = 1200.0  # brokers abort one after 15 minutes, unless transaction.max.timeout.ms is raised
_SLOWEST_WRITE = 5000  # records a second
_FREE_RESTARTS = 3
_BYTES_THAT_COUNT = 4_000_000  # more than empty replies add up to; a stretch of aborted records brings only bytes


@dataclass
class SeekHistory:
    """Tells a long seek from one that begins again and again."""

    covered: int
    answered: int = 0
    furthest: int = 0
    restarts: int = 0

    def progress(self, covered: int, answered: int, fetched_bytes: int) -> object:
        """A value that changes whenever the seek gets somewhere. Repeating the same fetches does not change it."""
        if covered != self.covered:
            self.covered, self.furthest, self.restarts = covered, 0, 0
        elif answered < self.answered:
            self.restarts += 1
        self.answered, self.furthest = answered, max(answered, self.furthest)
        if self.is_looping:
            return covered, self.furthest
        return covered, answered, fetched_bytes // _BYTES_THAT_COUNT

    @property
    def is_looping(self) -> bool:
        return self.restarts > _FREE_RESTARTS


def patience_with_others(task_manager: TaskManager, task: TopicTask) -> float:
    """Seconds to allow for work that needs the checkpoints of all partitions, which other replicas may own."""
    if not task_manager.context.ownership.shared:
        return PATIENCE
    others_may_seek = task.reader.seeks and len(task.reader.cursors) < task.partitions
    patience = _PATIENCE_WITH_ANOTHERS_SEEK if others_may_seek else _PATIENCE_OF_REPLICAS
    return patience + task_manager.context.config.state.checkpoint_every.seconds


class PendingWorkFinder:
    """Gives the loop the list for StandstillDetector. It outlives reloads, which can keep a seek from finishing."""

    def __init__(self, scheduler: ReadScheduler) -> None:
        self._scheduler = scheduler
        self._seeks: dict[str, SeekHistory] = {}

    def of(self, task_manager: TaskManager) -> Iterator[PendingWork]:
        if task_manager.is_complete:
            self._seeks = {name: history for name, history in self._seeks.items() if name in task_manager.tasks}
        for task in task_manager:
            yield from _restoring(task_manager, task)
            yield from _scanning(task.reader)
            yield from self._seeking(task.reader)
            yield from _transactions(task)
            yield from _building(task_manager, task)
            for processor in task.processors if task.reader.status.publishes else ():
                yield from _closing(task_manager, task, processor)
        yield from _writing(task_manager)

    def _seeking(self, reader: TopicReader) -> Iterator[PendingWork]:
        if not reader.to_seek():
            return
        status, own, running = reader.status, self._scheduler.pass_of(reader.name), self._scheduler.seeking
        history = self._seeks.setdefault(reader.name, SeekHistory(status.covered))
        progress = history.progress(status.covered, own.answered if own else 0, status.bytes)
        cause = "records wait, but the seek's fetches bring none. Check the partitions' leaders, and the way to them"
        if history.is_looping:
            cause = f"its seek has begun again {history.restarts} times, as after a reload or rebalance, and never ends"
        yield PendingWork(reader.name, "reading", "seek", progress, PATIENCE, cause, excused=running not in (None, own))


def _restoring(task_manager: TaskManager, task: TopicTask) -> Iterator[PendingWork]:
    context = task_manager.context
    patience = _PATIENCE_OF_REPLICAS if context.ownership.shared else PATIENCE
    if task.waiting:
        cause = f"partition {min(task.waiting)} has not been restored from {context.store.where}"
        yield PendingWork(
            task.name, "restore", None, (len(task.waiting), context.store.restored_so_far), patience, cause
        )
    elif not context.ownership.has_joined:
        yield PendingWork(task.name, "restore", None, None, patience, "this replica has not been let into its group")


def _scanning(reader: TopicReader) -> Iterator[PendingWork]:
    """Partitions that are paused on purpose are not among these."""
    for partition in reader.to_scan():
        if lag := reader.status.lag.get(partition):
            checkpoints = (processor.checkpoints[partition] for processor in reader.processors)
            checkpoint = min(checkpoints, key=lambda each: each.next)
            lost = sum(gap.end - gap.start for gap in checkpoint.gaps)
            read = checkpoint.next - lost  # skipping what retention has deleted is no progress
            cause = (
                f"partition {partition} is to be read from offset {checkpoint.next} to {checkpoint.next + lag}, "
                "but fetches bring nothing. Check its leader, and the way to it"
            )
            yield PendingWork(reader.name, "reading", partition, read, PATIENCE, cause, in_scan=True)


def _transactions(task: TopicTask) -> Iterator[PendingWork]:
    reader, info = task.reader, task.info
    for partition in info.uncommitted & reader.cursors.keys() & info.ends.keys():
        cause = (
            f"a transaction is open at offset {info.ends[partition]} of partition {partition}, and nothing after it "
            f"can be read. Check its producer, or try `kafka-transactions.sh find-hanging --topic {task.name}`"
        )
        is_reading = bool(reader.status.lag.get(partition))
        yield PendingWork(
            task.name, "transaction", partition, info.ends[partition], _LONGEST_TRANSACTION, cause, is_reading
        )


def _is_reading(task: TopicTask) -> bool:
    return bool(task.waiting) or any(task.reader.status.lag.values())


def _building(task_manager: TaskManager, task: TopicTask) -> Iterator[PendingWork]:
    if due_since := task.reader.status.due_since:
        cause = "its snapshots are due, but cannot be built until every partition has a checkpoint"
        if task_manager.context.ownership.shared:
            cause += ". See that every replica is ready, and that all have one config"
        patience = patience_with_others(task_manager, task)
        excused = _is_reading(task) or task.reader.status.awaits_turn
        yield PendingWork(task.name, "snapshot", None, due_since, patience, cause, excused)


def _writing(task_manager: TaskManager) -> Iterator[PendingWork]:
    """An output writes one snapshot at a time, so any that it finishes is progress for all that wait."""
    samplers = [(task.name, *each) for task in task_manager for each in task.reader.status.samplers.items()]
    patience = PATIENCE + max((sampler.size for _, _, sampler in samplers), default=0) / _SLOWEST_WRITE
    for name, output_thread in task_manager.context.output_threads.items():
        outputs = [(topic, n, sampler.outputs[name]) for topic, n, sampler in samplers if name in sampler.outputs]
        last_write = max([output_thread.output.progressed_at, *(output.last_success for _, _, output in outputs)])
        awaits_answer = time.monotonic() < output_thread.output.request_deadline
        for topic, sampler, output in outputs:
            if output.waiting_since and not output.is_failing:  # a failure is reported as such
                cause = f'the output "{name}" neither writes the snapshot of {sampler} nor fails'
                yield PendingWork(topic, "output", (sampler, name), last_write, patience, cause, awaits_answer)


def _closing(task_manager: TaskManager, task: TopicTask, processor: SamplerProcessor) -> Iterator[PendingWork]:
    """The oldest open window, once the watermark of some partition has passed it."""
    spec, settings, store = processor.spec, processor.spec.settings, task_manager.context.store
    if not settings.window:
        return
    others = set(range(task.partitions)) - processor.checkpoints.keys()
    checkpoints = stored.read_checkpoints(store, spec, others) | processor.checkpoints
    furthest = max((sealed_through(settings, each.watermark) for each in checkpoints.values()), default=NEVER)
    if not any(start < furthest for checkpoint in checkpoints.values() for start in checkpoint.panes):
        return  # most topics end here, which spares the store a query for each
    if not (progress := stored.read_progress(store, spec)):
        return
    ends = SnapshotBuilder(store, spec, checkpoints).window_ends(after=max(progress.closed, progress.released))
    passed = [
        p for p, checkpoint in checkpoints.items() if ends and sealed_through(settings, checkpoint.watermark) >= ends[0]
    ]
    if not passed:
        return
    window = f"the window of {spec.name} that ends at {iso(ends[0])}"
    patience = patience_with_others(task_manager, task) + task_manager.context.config.state.checkpoint_every.seconds
    if not (holding := set(range(task.partitions)) - set(passed)):
        cause = f"{window} is over in every partition, but has not been closed"
        yield PendingWork(
            task.name, "window", spec.name, progress.closed, patience, cause, task.reader.status.awaits_turn
        )
        return
    mark, slowest = min((checkpoints[p].watermark.time if p in checkpoints else 0, p) for p in holding)
    # A healthy watermark can wait for an open transaction, a few idle periods, and a jump in time to be confirmed.
    patience += _LONGEST_TRANSACTION + 4 * settings.idle.seconds + 2 * settings.grace.seconds
    cause = f"{window} cannot close, since the time of partition {slowest} does not move. Check its producers' clocks"
    yield PendingWork(
        task.name, "window", spec.name, (progress.closed, mark), patience, cause, excused=_is_reading(task)
    )
