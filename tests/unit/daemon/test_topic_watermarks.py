"""What the daemon tells a windowed sampler about its partitions: outages, open transactions and the ends of a run."""

from types import SimpleNamespace

import pytest

from reservoird.daemon import topic_watermarks
from reservoird.daemon.metadata_poller import TopicMetadata
from reservoird.engine import stored
from reservoird.engine.status import TopicStatus
from reservoird.engine.windows.watermark import sealed_through
from reservoird.reading.topic_reader import TopicReader
from tests.support.engine import MIDNIGHT, MINUTE, NOW, SECOND, Engine, stamped


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(passed=0, monotonic=lambda: clock.passed, time=lambda: NOW / 1000 + clock.passed)
    monkeypatch.setattr(topic_watermarks, "time", clock)
    return clock


def two_partitions():
    return Engine({"type": "uniform", "size": 2, "window": "1m", "grace": "0s", "idle": "10s"}, 2)


class Owner:
    """A process that has read its partitions as far as it can."""

    def __init__(self, engine, clock, partitions=(0, 1), targets=None):
        self.engine, self.clock, self.processor = engine, clock, engine.open_stream([])
        self.reader = TopicReader([self.processor], TopicStatus(), "scan", targets)
        for partition in partitions:
            self.reader.restore(partition, [0])
        self.reader.status.lag = dict.fromkeys(partitions, 0)
        self.windows = topic_watermarks.TopicWatermarks(self.reader, engine.store, lambda _: None)

    def read(self, partition, seconds):
        times = [MIDNIGHT + second * SECOND for second in seconds]
        self.engine.feed(stamped(times, self.processor.checkpoints[partition].next), partition, self.processor)

    def update(self, after=0, uncommitted=(), reachable=True, metadata_age=0, ends=None):
        """Returns for how many minutes each partition takes no more records."""
        self.clock.passed += after
        ends = ends or {partition: checkpoint.next for partition, checkpoint in self.processor.checkpoints.items()}
        info = TopicMetadata("", 2, {}, ends, self.clock.passed - metadata_age, frozenset(uncommitted))
        self.windows.update(2, info, reachable)
        self.engine.commit(self.processor)
        sealed = (
            sealed_through(self.engine.spec.settings, checkpoint.watermark)
            for checkpoint in self.processor.checkpoints.values()
        )
        return [max(0, each - MIDNIGHT) // MINUTE for each in sealed]


def test_silence_is_counted_afresh_after_an_outage(clock):
    owner = Owner(two_partitions(), clock)
    owner.read(0, range(59))
    owner.update()
    owner.update(after=3600, reachable=False, metadata_age=3600)
    assert owner.update(after=1) == [0, 0]
    assert owner.update(after=9) == [1, 1]


def test_an_open_transaction_is_not_silence_until_idle_after_it_is_aborted(clock):
    owner = Owner(two_partitions(), clock)
    owner.read(0, range(130))
    owner.update(uncommitted={1})
    assert owner.update(after=300, uncommitted={1}) == [2, 0]
    assert owner.update(after=9) == [2, 0]
    assert owner.update(after=1) == [2, 2]


def test_a_silent_partition_follows_no_further_than_the_last_metadata_allows(clock):
    owner = Owner(two_partitions(), clock)
    owner.update()
    owner.read(0, range(61))
    owner.update(after=10)
    owner.read(0, range(61, 64))  # meanwhile a transaction begins in partition 1
    assert owner.update(after=1, metadata_age=1) == [1, 0]
    assert owner.update(after=1, uncommitted={1}) == [1, 0]
    owner.read(1, [59])
    assert not owner.processor.checkpoints[1].skipped


def test_a_replica_waits_for_an_open_transaction_in_the_partition_of_another(clock):
    engine = two_partitions()
    first, second = Owner(engine, clock, [0]), Owner(engine, clock, [1])
    first.read(0, range(70))
    for _ in range(4):
        assert first.update(after=100, uncommitted={0}) == [1]
        assert second.update(uncommitted={0}) <= [1]
    assert second.update() == [1]


@pytest.mark.parametrize("metadata", [{"uncommitted": {1}}, {"ends": {0: 130, 1: 9}}], ids=["open", "committed since"])
def test_a_bounded_run_ends_without_passing_the_records_of_a_transaction(clock, metadata):
    engine = two_partitions()
    owner = Owner(engine, clock, targets={0: 130, 1: 0})
    owner.read(0, range(130))
    assert owner.update(**metadata) == [2, 0]
    (tracker,) = owner.windows.trackers.values()
    assert tracker.has_settled(stored.read_checkpoints(engine.store, engine.spec, [0, 1]))
