"""Which snapshots a Publisher builds, and when."""

import threading

import pytest

from reservoird.engine import stored
from reservoird.engine.stored import Gap
from reservoird.outputs.publisher import SnapshotsDue
from reservoird.outputs.window_closer import TopicCheck
from tests.support.engine import MIDNIGHT, MINUTE, SECOND, Engine, message, stamped
from tests.support.publishing import Publishing, run_steps
from tests.support.waiting import wait_until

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


def test_a_check_lets_out_only_what_was_read_before_it_was_asked():
    records = minutes(3)
    publishing = Publishing(Engine(PLAIN).feed(records[:6]))
    publishing.engine.commit()
    steps = publishing.publisher.publish(1, {}, SnapshotsDue.REGULAR)
    next(steps)
    assert publishing.publisher.is_idle and not publishing.engine.processor.status.latest
    publishing.engine.feed(records[6:]).commit()

    with pytest.raises(StopIteration):
        steps.send(TopicCheck.CONFIRMED)

    assert [each.manifest["seen"] for each in wait_until(lambda: publishing.output.snapshots, "the output")] == [6]


def test_a_check_closes_only_the_windows_that_were_over_before_it_was_asked():
    records = minutes(5)
    publishing = Publishing(Engine(WINDOWED).feed(records[:18]))
    publishing.engine.commit()
    steps = publishing.publisher.publish(1, {}, SnapshotsDue.NONE)
    next(steps)
    publishing.engine.feed(records[18:]).commit()

    with pytest.raises(StopIteration):
        steps.send(TopicCheck.CONFIRMED)

    assert publishing.publisher.progress.closed == MIDNIGHT + 2 * MINUTE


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
    steps = publishing.publisher.publish(1, {}, SnapshotsDue.NONE)
    run_steps(steps, TopicCheck.CONFIRMED)  # closes three, and builds only one
    engine.processor.checkpoints[0].not_before = MIDNIGHT + 10 * MINUTE
    engine.processor.changed.add(0)

    later = {each.window.end: each.manifest["window"]["partial"] for each in publishing.publish()}

    assert [later[MIDNIGHT + end * MINUTE] for end in (2, 3, 4)] == [False, False, True]


@pytest.mark.parametrize("sampler", [WINDOWED, WINDOWED | {"window": "10m", "slide": "1m"}])
def test_windows_of_large_records_wait_in_the_state_while_the_output_fails(sampler, monkeypatch):
    monkeypatch.setattr("reservoird.outputs.publisher._MOST_BYTES_WAITING", 1000)
    records = [message(n, bytes(1000), MIDNIGHT + n * MINUTE) for n in range(20)]
    publishing = Publishing(Engine(sampler).feed(records))
    publishing.engine.commit()
    (queue,), is_back, written = publishing.publisher._queues.values(), threading.Event(), []
    publishing.output.write = lambda delivery: is_back.wait() and written.append(delivery.snapshot)
    for _ in range(3):
        run_steps(publishing.publisher.publish(1, {}, SnapshotsDue.FINAL), TopicCheck.CONFIRMED)

    assert len(queue.closed) == 1
    assert len(queue.replaceable) == (1 if "slide" in sampler else 3)  # open windows that do not overlap all fit
    is_back.set()
    publishing.publish(SnapshotsDue.FINAL)
    assert ends(written, complete=True) == list(range(1, 18))  # the watermark trails by two records
