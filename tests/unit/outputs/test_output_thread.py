"""Small snapshots that wait are written together, and one that fails does not keep the others back."""

import threading

from reservoird.common.errors import Unavailable
from reservoird.common.problems import Problems
from reservoird.engine.status import OutputStatus, Timings
from reservoird.outputs.base import Delivery
from reservoird.outputs.output_thread import OutputThread
from tests.support.engine import Engine, messages
from tests.support.publishing import NotingOutput
from tests.support.waiting import wait_until


class BatchingOutput(NotingOutput):
    can_write_together = True

    def __init__(self, failing):
        self.sizes, self._failing = [], failing

    def write(self, delivery):
        return self.write_together([delivery])[0]

    def write_together(self, deliveries):
        if any(delivery.snapshot is self._failing for delivery in deliveries):
            raise Unavailable("refused")
        self.sizes.append(len(deliveries))
        return [0] * len(deliveries)


def snapshot_of(size):
    return Engine({"type": "uniform", "size": 1}).feed(messages([bytes(size)])).snapshot()


def write_all(snapshots, failing=None):
    """Returns how many each successful write had, and each queue's status."""
    output, all_queued = BatchingOutput(failing), threading.Event()
    thread = OutputThread("out", output, Problems(logged=False), Timings())
    thread.ask(all_queued.wait)
    statuses = [OutputStatus() for _ in snapshots]
    for number, snapshot in enumerate(snapshots):
        thread.open_queue(str(number), statuses[number]).put(Delivery(snapshot))
    all_queued.set()
    wait_until(lambda: all(status.written or status.failures for status in statuses), "the writes")
    thread.stop()
    return output.sizes, statuses


def test_small_snapshots_go_together_and_a_large_one_alone():
    small, large = snapshot_of(10), snapshot_of(9_000_000)
    assert write_all([small] * 3 + [large] + [small] * 2)[0] == [3, 1, 2]


def test_only_the_snapshot_that_fails_is_counted_as_failed():
    good, bad = snapshot_of(10), snapshot_of(10)
    _, statuses = write_all([good, bad, good], failing=bad)
    assert [(status.written, status.is_failing) for status in statuses] == [(1, False), (0, True), (1, False)]
