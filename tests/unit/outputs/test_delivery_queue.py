"""The order in which waiting snapshots are written."""

import threading
from types import SimpleNamespace

from reservoird.engine.snapshot import Window
from reservoird.engine.status import OutputStatus
from reservoird.outputs.base import Delivery
from reservoird.outputs.delivery_queue import DeliveryQueue


def test_open_windows_take_turns_when_every_write_outlasts_a_tick():
    queue, written = DeliveryQueue("out", OutputStatus(), threading.Condition()), []

    def queue_windows():
        for end in (1, 2, 3):
            queue.put(Delivery(SimpleNamespace(window=Window(end - 1, end, False), tick=len(written))))

    queue_windows()
    for _ in range(6):
        written.append(delivery := queue.first())
        queue_windows()
        queue.mark_delivered(delivery)

    assert [each.snapshot.window.end for each in written] == [1, 2, 3, 1, 2, 3]
