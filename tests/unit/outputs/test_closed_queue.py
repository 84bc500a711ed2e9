"""A replica may lose a topic while one of its snapshots is being written."""

import threading

from reservoird.common.problems import Problems
from reservoird.engine.status import OutputStatus, Timings
from reservoird.outputs.base import Output
from reservoird.outputs.output_thread import OutputThread
from tests.support.deliveries import window


class HeldOutput(Output):
    can_replace_windows = detects_repeats = False

    def __init__(self):
        self.began, self.may_end = threading.Event(), threading.Event()

    def write(self, delivery):
        self.began.set()
        assert self.may_end.wait(60)
        return 0

    def last_closed(self, history):
        return None

    def try_out(self, samplers):
        pass


def test_the_windows_left_in_a_closed_queue_do_not_count_as_waiting():
    output, status = HeldOutput(), OutputStatus()
    thread = OutputThread("out", output, Problems(), Timings())
    queue = thread.open_queue("t/s", status)
    queue.put(window(0))
    queue.put(window(1))
    assert output.began.wait(60)

    thread.close_queue(queue)
    output.may_end.set()
    thread.ask(lambda: None).result(60)  # it is answered after the write
    thread.stop()

    assert (status.written, status.waiting_since) == (1, 0)
