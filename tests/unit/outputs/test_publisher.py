"""Which snapshots a Publisher builds, and when."""

from types import SimpleNamespace

import pytest

from reservoird.common.errors import Unavailable
from reservoird.daemon.topic_leader import TopicLeader
from reservoird.engine import stored
from reservoird.engine.stored import Gap
from reservoird.outputs.publisher import SnapshotsDue
from reservoird.outputs.window_closer import TopicCheck
from tests.support.engine import MIDNIGHT, MINUTE, SECOND, Engine, stamped
from tests.support.publishing import Publishing

PLAIN = {"type": "uniform", "size": 2}
WINDOWED = PLAIN | {"window": "1m", "grace": "0s"}


def minutes(count):
    return stamped(MIDNIGHT + n * 10 * SECOND for n in range(6 * count))


def ends(snapshots, complete=False):
    return sorted((each.window.end - MIDNIGHT) // MINUTE for each in snapshots if each.window.complete == complete)


@pytest.mark.parametrize("sampler", [PLAIN, WINDOWED])
def test_nothing_is_published_from_a_topic_that_has_been_replaced(sampler):
    publishing = Publishing(Engine(sampler).feed(minutes(3)))
    assert publishing.publish(check=TopicCheck.REPLACED) == [] and not publishing.is_done
    assert publishing.publish()


def test_no_window_closes_while_the_cluster_gives_no_answer():
    snapshots = Publishing(Engine(WINDOWED).feed(minutes(3))).publish(check=TopicCheck.UNSURE)
    assert (ends(snapshots, complete=True), ends(snapshots)) == ([], [1, 2, 3])


@pytest.mark.parametrize(
    ("answer", "check"),
    [
        ("c/t", TopicCheck.CONFIRMED),
        ("c/u", TopicCheck.REPLACED),
        ("d/t", TopicCheck.REPLACED),
        ("c", TopicCheck.UNSURE),
        (None, TopicCheck.UNSURE),
        (Unavailable(), TopicCheck.UNSURE),
    ],
)
def test_only_another_id_says_that_the_topic_was_replaced(answer, check):
    def log_ids(*_):
        if isinstance(answer, Exception):
            raise answer
        return {"t": answer} if answer else {}

    leader = TopicLeader.__new__(TopicLeader)
    leader._reader = SimpleNamespace(name="t", log_id="c/t")
    layout = SimpleNamespace(partitions={"t": 1})
    leader._context = SimpleNamespace(cluster=SimpleNamespace(list_topics=lambda _: layout, log_ids=log_ids))
    assert leader._check_topic(1) is check


def test_the_first_snapshot_waits_until_something_has_been_read():
    publishing = Publishing(Engine(PLAIN))
    assert publishing.publish(ends={0: 18}) == []
    publishing.engine.processor.note_gap(0, Gap(0, 3, "retention"))
    assert publishing.publish(ends={0: 18}) == []
    publishing.engine.feed(minutes(3))
    assert [each.manifest["seen"] for each in publishing.publish(ends={0: 18})] == [15]


def test_a_topic_that_is_empty_gets_an_empty_snapshot():
    assert [each.manifest["seen"] for each in Publishing(Engine(PLAIN)).publish(ends={0: 0})] == [0]


def test_a_tick_reads_each_pane_of_a_sliding_window_about_once_and_the_last_tick_writes_every_window(monkeypatch):
    publishing = Publishing(Engine(WINDOWED | {"window": "100m", "slide": "1m"}).feed(minutes(100)))
    assert ends(publishing.publish(SnapshotsDue.NONE), complete=True) == list(range(1, 100))
    reads, read_pane = [], stored.read_pane
    monkeypatch.setattr(stored, "read_pane", lambda *arguments: reads.append(1) or read_pane(*arguments))

    assert ends(publishing.publish()) == [100, 199]
    assert len(reads) <= 101
    assert ends(publishing.publish(SnapshotsDue.FINAL)) == list(range(101, 199))


def test_partial_is_fixed_when_a_window_closes(monkeypatch):
    monkeypatch.setattr("reservoird.outputs.publisher._MOST_WAITING", 1)
    engine = Engine(WINDOWED)
    engine.processor.note_gap(0, Gap(0, 2, "retention"))
    publishing = Publishing(engine.feed(minutes(4)))
    engine.commit()
    publishing.publisher.publish(
        1, {}, SnapshotsDue.NONE, lambda: TopicCheck.CONFIRMED
    )  # closes three, and builds only one
    engine.processor.checkpoints[0].not_before = MIDNIGHT + 10 * MINUTE
    engine.processor.changed.add(0)

    later = {each.window.end: each.manifest["window"]["partial"] for each in publishing.publish()}

    assert [later[MIDNIGHT + end * MINUTE] for end in (2, 3, 4)] == [False, False, True]
