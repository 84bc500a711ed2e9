"""Which waits become standstills and when, with real readers and samplers, no Kafka, and a clock that we move."""

import math
from types import SimpleNamespace

import pytest

from reservoird.daemon.metadata_poller import TopicMetadata
from reservoird.daemon.pending_work import PendingWorkFinder
from reservoird.daemon.standstill import StandstillDetector
from reservoird.daemon.until_end import UntilEndTracker
from reservoird.engine import stored
from reservoird.engine.status import OutputStatus, Status, TopicStatus
from reservoird.reading.topic_reader import TopicReader
from tests.support.engine import MIDNIGHT, SECOND, Engine, stamped

PLAIN = {"type": "uniform", "size": 5}


class World(list):
    """Stands for `TaskManager`, with one topic of two partitions."""

    is_complete = True

    def __init__(self, read="scan", sampler=PLAIN, shared=False, targets=None):
        self.now, self.engine = 0.0, Engine(sampler, 2)
        processor = self.engine.processor = self.engine.open_stream(())
        self.output = processor.status.outputs["disk"] = OutputStatus()
        self.topic = TopicStatus(samplers={"s": processor.status}, publishes=True)
        self.reader = TopicReader([processor], self.topic, read, targets)
        for partition in (0, 1):
            self.reader.restore(partition, [0])
        info = TopicMetadata("", 2, {0: 0, 1: 0}, {0: 0, 1: 0}, 0.0)
        self.task = SimpleNamespace(
            name="t", reader=self.reader, processors=[processor], partitions=2, waiting=set(), info=info
        )
        self.append(self.task)
        self.tasks = {"t": self.task}
        self.context = SimpleNamespace(
            store=self.engine.store,
            output_threads={"disk": SimpleNamespace(output=SimpleNamespace(progressed_at=0.0, request_deadline=0.0))},
            ownership=SimpleNamespace(shared=shared, has_joined=True),
            config=SimpleNamespace(state=SimpleNamespace(checkpoint_every=SimpleNamespace(seconds=5))),
        )
        self.own_pass = SimpleNamespace(answered=0)
        self.scheduler = SimpleNamespace(seeking=self.own_pass, pass_of=lambda _: self.own_pass)
        self.status, self.finish = Status(topics={"t": self.topic}), None
        self._waits, self._standstills = (
            PendingWorkFinder(self.scheduler),
            StandstillDetector(self.status, lambda: self.now),
        )

    def after(self, seconds, each_step=lambda: None, step=2):
        """The kinds of standstill at any moment of that time."""
        kinds = set()
        for _ in range(seconds // step):
            self.now += step
            each_step()
            waits = list(self._waits.of(self))
            self._standstills.update([*waits, *(self.finish.pending_work(waits) if self.finish else ())])
            kinds |= {kind for _, kind in self.status.standstills}
        return kinds

    @property
    def message(self):
        (problem,) = self.status.problems.current().values()
        return problem.message

    def read_on(self, partition):
        self.reader.reach(partition, self.reader.position(partition) + 1)


@pytest.mark.parametrize("read", ["scan", "seek"])
def test_a_quiet_topic_is_well(read):
    assert not World(read).after(4000)


def test_a_scan_that_gets_nothing_is_reported_until_it_moves(caplog):
    world = World()
    world.topic.lag = {0: 0, 1: 70}
    assert not world.after(28)
    assert world.after(6) == {"reading"}
    assert "partition 1 is to be read from offset 0 to 70" in world.status.why_unready()
    assert "has stood still for 30 s" in caplog.text
    assert not world.after(100, lambda: world.read_on(1))
    assert not world.status.problems.current()


def test_being_overtaken_by_retention_is_no_progress():
    world = World()
    world.topic.lag = {0: 70}
    world.reader.log_starts_at(0, 1)
    assert world.after(40, lambda: world.reader.log_starts_at(0, world.reader.position(0) + 1)) == {"reading"}


def test_a_paused_partition_may_wait_and_one_behind_a_backlog_may_wait_longer():
    world = World()
    world.topic.lag, world.reader.paused = {0: 10**6, 1: 70}, {1}
    assert not world.after(1000, lambda: world.read_on(0))
    world.reader.paused = set()
    assert not world.after(280, lambda: world.read_on(0))
    assert world.after(40, lambda: world.read_on(0)) == {"reading"}


def test_a_process_that_was_suspended_blames_nothing():
    world = World()
    world.topic.lag = {0: 70}
    assert not world.after(1200, step=600)


def test_a_seek_may_be_long_or_wait_its_turn_but_not_stop():
    world = World("seek")
    world.reader.ends = {0: 10**9}

    def fetch():
        world.own_pass.answered += 1

    assert not world.after(2000, fetch)
    world.own_pass.answered = 0  # a rebalance
    assert not world.after(200, fetch)
    world.scheduler.seeking = object()
    assert not world.after(2000)
    world.scheduler.seeking = world.own_pass
    assert world.after(34) == {"reading"}


def test_a_seek_that_keeps_beginning_again():
    world = World("seek")
    world.reader.ends = {0: 10**9}

    def fetch_and_restart():
        world.own_pass.answered = world.now % 6 * 100
        world.topic.bytes += 10**7

    assert world.after(60, fetch_and_restart) == {"reading"}
    assert "begun again" in world.message


@pytest.mark.parametrize(("shared", "calm"), [(False, 28), (True, 90)])
def test_a_partition_that_is_never_restored(shared, calm):
    world = World(shared=shared)
    world.task.waiting = {1}
    assert not world.after(calm)
    assert world.after(20) == {"restore"}
    assert "partition 1 has not been restored" in world.message


def test_transactions_of_five_minutes_are_normal_and_one_that_stays_is_not():
    world = World()
    world.task.info = info = world.task.info._replace(uncommitted=frozenset({1}))
    for end in range(100, 900, 100):
        info.ends[1] = end
        assert not world.after(300)
    assert world.after(1000) == {"transaction"}
    assert "offset 800 of partition 1" in world.message


def test_a_snapshot_may_wait_for_reading_and_for_nothing_else():
    world = World()
    world.topic.due_since, world.topic.lag = 1.0, {0: 10**6}
    assert not world.after(500, lambda: world.read_on(0))
    world.topic.lag = {0: 0}
    assert world.after(34) == {"snapshot"}


def test_an_output_may_have_a_backlog_but_not_hang():
    world = World()
    world.output.waiting_since = 1.0
    assert not world.after(500, lambda: setattr(world.output, "last_success", world.now))
    writer = world.context.output_threads["disk"].output
    assert not world.after(500, lambda: setattr(writer, "progressed_at", world.now)), "one long write that moves"
    writer.request_deadline = math.inf
    assert not world.after(500), "one long request that will time out by itself"
    writer.request_deadline = 0.0
    assert world.after(34) == {"output"}


@pytest.mark.parametrize(
    ("seconds", "calm", "cause"), [(200, 30, "has not been closed"), (5, 1200, "time of partition 1 does not move")]
)
def test_a_window_that_does_not_close(seconds, calm, cause):
    world = World(sampler=PLAIN | {"window": "1m", "grace": "2s", "idle": "2s"})
    spec = world.engine.spec
    progress = stored.PublishProgress(fingerprint=spec.fingerprint, log_id=spec.log_id, starts={})
    world.engine.store.commit(
        {spec.state_key(stored.PROGRESS_PARTITION): {stored.PROGRESS_ITEM: stored.encode(progress)}}, {}
    )
    times = [MIDNIGHT + second * SECOND for second in range(200)]
    world.engine.feed(stamped(times[:30]), 0)
    assert not world.after(2000, step=10)
    world.engine.feed(stamped(times[30:], 30), 0).feed(stamped(times[:seconds]), 1)
    assert not world.after(calm, step=10)
    assert world.after(100) == {"window"}
    assert cause in world.message


def test_until_end_cannot_wait_for_ever_on_a_pause():
    world = World(targets={0: 0, 1: 70})
    world.finish = UntilEndTracker(world, None, world.status)
    world.topic.lag, world.reader.paused = {1: 70}, {1}
    assert not world.after(34)
    assert world.after(10) == {"finish"}
    assert "partition 1 is paused" in world.message
