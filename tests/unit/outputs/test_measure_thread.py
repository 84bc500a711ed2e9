import threading

from reservoird.outputs import measure_thread
from reservoird.outputs.measure_thread import MeasureThread
from tests.support.waiting import wait_until


def test_a_step_that_waits_or_fails_holds_up_no_other_and_the_thread_ends(monkeypatch):
    monkeypatch.setattr(measure_thread, "_RETRY_AFTER", 0.001)
    thread, other_ran, threads = MeasureThread(), threading.Event(), []

    def waits_for_the_other():
        threads.append(threading.current_thread())
        return other_ran.is_set()

    thread.run_soon(waits_for_the_other)
    wait_until(lambda: len(threads) > 1, "a second try", interval=0.001)
    thread.run_soon(lambda: 1 / 0)
    thread.run_soon(lambda: other_ran.set() or True)
    threads[0].join(30)
    assert other_ran.is_set() and not threads[0].is_alive()

    other_ran.clear()
    thread.run_soon(lambda: other_ran.set() or True)
    assert other_ran.wait(30)
