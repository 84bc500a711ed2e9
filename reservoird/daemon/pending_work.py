"""Lists the work that each topic has left, and how long each piece may rest before that is a standstill."""

from collections.abc import Iterator
from dataclasses import dataclass

from reservoird.common.units import iso
from reservoird.daemon.standstill import Wait
from reservoird.daemon.task_manager import Topics
from reservoird.daemon.topic_task import Runner
from reservoird.engine import stored
from reservoird.engine.sampler_processor import Stream
from reservoird.engine.snapshot_builder import Checkpoint
from reservoird.engine.windows import watermark
from reservoird.reading.read_scheduler import Pump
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


def patience_with_others(topics: Topics, runner: Runner) -> float:
    """For work that needs the checkpoints of all the topic's partitions."""
    if not topics.around.ownership.shared:
        return PATIENCE
    others_may_seek = runner.reader.seeks and len(runner.reader.cursors) < runner.partitions
    patience = _PATIENCE_WITH_ANOTHERS_SEEK if others_may_seek else _PATIENCE_OF_REPLICAS
    return patience + topics.around.config.state.checkpoint_every.seconds


class Waits:
    """It outlives a reload, since reloads are one way for a seek never to finish."""

    def __init__(self, pump: Pump) -> None:
        self._pump = pump
        self._seeks: dict[str, SeekHistory] = {}

    def of(self, topics: Topics) -> Iterator[Wait]:
        if topics.is_complete:
            self._seeks = {name: history for name, history in self._seeks.items() if name in topics.runners}
        for runner in topics:
            yield from _restoring(topics, runner)
            yield from _scanning(runner.reader)
            yield from self._seeking(runner.reader)
            yield from _transactions(runner)
            yield from _building(topics, runner)
            for stream in runner.streams if runner.reader.status.publishes else ():
                yield from _closing(topics, runner, stream)
        yield from _writing(topics)

    def _seeking(self, reader: TopicReader) -> Iterator[Wait]:
        if not reader.to_seek():
            return
        status, own, running = reader.status, self._pump.pass_of(reader.name), self._pump.seeking
        history = self._seeks.setdefault(reader.name, SeekHistory(status.covered))
        progress = history.progress(status.covered, own.answered if own else 0, status.bytes)
        cause = "records wait, but the seek's fetches bring none. Check the partitions' leaders, and the way to them"
        if history.is_looping:
            cause = f"its seek has begun again {history.restarts} times, as after a reload or rebalance, and never ends"
        yield Wait(reader.name, "reading", "seek", progress, PATIENCE, cause, excused=running not in (None, own))


def _restoring(topics: Topics, runner: Runner) -> Iterator[Wait]:
    around = topics.around
    patience = _PATIENCE_OF_REPLICAS if around.ownership.shared else PATIENCE
    if runner.waiting:
        cause = f"partition {min(runner.waiting)} has not been restored from {around.store.where}"
        yield Wait(runner.name, "restore", None, (len(runner.waiting), around.store.restored_so_far), patience, cause)
    elif not around.ownership.is_settled:
        yield Wait(runner.name, "restore", None, None, patience, "this replica has not been let into its group")


def _scanning(reader: TopicReader) -> Iterator[Wait]:
    """Partitions that are paused on purpose are not among these."""
    for partition in reader.to_scan():
        if lag := reader.status.lag.get(partition):
            head = min((stream.heads[partition] for stream in reader.streams), key=lambda head: head.next)
            read = head.next - sum(gap.end - gap.start for gap in head.gaps)  # being overtaken is no progress
            cause = (
                f"partition {partition} is to be read from offset {head.next} to {head.next + lag}, "
                "but fetches bring nothing. Check its leader, and the way to it"
            )
            yield Wait(reader.name, "reading", partition, read, PATIENCE, cause, in_scan=True)


def _transactions(runner: Runner) -> Iterator[Wait]:
    reader, info = runner.reader, runner.info
    for partition in info.uncommitted & reader.cursors.keys() & info.ends.keys():
        cause = (
            f"a transaction is open at offset {info.ends[partition]} of partition {partition}, and nothing after it "
            f"can be read. Check its producer, or try `kafka-transactions.sh find-hanging --topic {runner.name}`"
        )
        is_reading = bool(reader.status.lag.get(partition))
        yield Wait(runner.name, "transaction", partition, info.ends[partition], _LONGEST_TRANSACTION, cause, is_reading)


def _is_reading(runner: Runner) -> bool:
    return bool(runner.waiting) or any(runner.reader.status.lag.values())


def _building(topics: Topics, runner: Runner) -> Iterator[Wait]:
    if due_since := runner.reader.status.due_since:
        cause = "its snapshots are due, but cannot be built until every partition has a checkpoint"
        if topics.around.ownership.shared:
            cause += ". See that every replica is ready, and that all have one config"
        patience = patience_with_others(topics, runner)
        yield Wait(runner.name, "snapshot", None, due_since, patience, cause, excused=_is_reading(runner))


def _writing(topics: Topics) -> Iterator[Wait]:
    """An output writes one snapshot at a time, so any that it finishes is progress for all that wait."""
    samplers = [(runner.name, *each) for runner in topics for each in runner.reader.status.samplers.items()]
    patience = PATIENCE + max((sampler.size for _, _, sampler in samplers), default=0) / _SLOWEST_WRITE
    for name in topics.around.workers:
        outputs = [(topic, n, sampler.outputs[name]) for topic, n, sampler in samplers if name in sampler.outputs]
        last_write = max((output.last_success for _, _, output in outputs), default=0.0)
        for topic, sampler, output in outputs:
            if output.waiting_since and not output.is_failing:  # a failure is reported as such
                cause = f'the output "{name}" neither writes the snapshot of {sampler} nor fails'
                yield Wait(topic, "output", (sampler, name), last_write, patience, cause)


def _closing(topics: Topics, runner: Runner, stream: Stream) -> Iterator[Wait]:
    """The oldest open window, once the time of some partition has passed it."""
    job, settings, store = stream.job, stream.job.settings, topics.around.store
    if not settings.window or not (ledger := stored.read_ledger(store, job)):
        return
    heads = stored.read_heads(store, job, set(range(runner.partitions)) - stream.heads.keys()) | stream.heads
    ends = Checkpoint(store, job, heads).window_ends(after=max(ledger.closed, ledger.released))
    passed = [p for p, head in heads.items() if ends and watermark.sealed(settings, head.clock) >= ends[0]]
    if not passed:
        return
    window = f"the window of {job.name} that ends at {iso(ends[0])}"
    patience = patience_with_others(topics, runner) + topics.around.config.state.checkpoint_every.seconds
    if not (holding := set(range(runner.partitions)) - set(passed)):
        cause = f"{window} is over in every partition, but has not been closed"
        yield Wait(runner.name, "window", job.name, ledger.closed, patience, cause)
        return
    mark, slowest = min((heads[p].clock.mark if p in heads else 0, p) for p in holding)
    # A healthy partition's time can rest for a transaction, a few silences, and a jump that is in doubt.
    patience += _LONGEST_TRANSACTION + 4 * settings.idle.seconds + 2 * settings.grace.seconds
    cause = f"{window} cannot close, since the time of partition {slowest} does not move. Check its producers' clocks"
    yield Wait(runner.name, "window", job.name, (ledger.closed, mark), patience, cause, excused=_is_reading(runner))
