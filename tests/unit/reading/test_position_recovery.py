"""Looking up where logs start and end, in batches and off the caller's thread."""

import threading

import pytest

from reservoird.engine.status import TopicStatus
from reservoird.kafka.admin.cluster import OffsetRanges, TopicListing
from reservoird.reading.position_recovery import PositionRecovery
from reservoird.reading.topic_reader import TopicReader
from tests.support.engine import Engine

PARTITIONS = 200


class SlowCluster:
    """It answers only once `answers` is set. Every log now starts at 500."""

    def __init__(self, reader):
        self.answers, self.lookups, self.leaderless = threading.Event(), [], set()
        self.name, self.log_id = reader.name, reader.log_id

    def list_topics(self, names):
        assert self.answers.wait(60)
        return TopicListing({self.name: PARTITIONS}, set(), 1, "", True, {})

    def offset_ranges(self, partitions):
        self.lookups.append(len(partitions))
        led = [where for where in partitions if where[1] not in self.leaderless]
        return OffsetRanges(dict.fromkeys(led, 500), dict.fromkeys(led, 900), dict.fromkeys(led, 900))

    def log_ids(self, listing, names):
        return dict.fromkeys(names, self.log_id)


@pytest.fixture
def reader():
    processor = Engine({"type": "uniform", "size": 5}, PARTITIONS).open_stream(())
    reader = TopicReader([processor], TopicStatus(), "scan", None)
    for partition in range(PARTITIONS):
        reader.restore(partition, [0])
    return reader


def finish(recovery, cluster, reader):
    cluster.answers.set()
    recoveries = []
    while recovery.pending:
        recovery.wait(60)
        recoveries += recovery.collect({reader.name: reader})
    return recoveries


def test_the_caller_never_waits_and_the_partitions_that_fail_meanwhile_share_one_lookup(reader):
    recovery = PositionRecovery(cluster := SlowCluster(reader))
    cluster.leaderless = {7}
    for partition in range(PARTITIONS):
        recovery.ask(reader, partition)
        assert recovery.collect({reader.name: reader}) == []
    errors = [str(each.error) for each in finish(recovery, cluster, reader) if not each.moved]
    assert cluster.lookups == [1, PARTITIONS - 1]
    assert errors == [f'partition 7 of "{reader.name}" has no leader that answers']
    assert [reader.position(p) for p in range(PARTITIONS)] == [0 if p == 7 else 500 for p in range(PARTITIONS)]


def test_an_answer_for_a_partition_that_was_restored_meanwhile_is_dropped(reader):
    recovery = PositionRecovery(cluster := SlowCluster(reader))
    recovery.ask(reader, 0)
    reader.release(0)
    reader.restore(0, [0])
    assert finish(recovery, cluster, reader) == []
    assert reader.position(0) == 0


def test_the_offsets_of_a_topic_that_was_made_again_are_not_used(reader):
    recovery = PositionRecovery(cluster := SlowCluster(reader))
    reader.log_id, cluster.log_id = "cluster/old", "cluster/new"
    recovery.ask(reader, 0)
    assert [str(each.error) for each in finish(recovery, cluster, reader)] == ["the topic has been deleted"]
    assert reader.position(0) == 0
