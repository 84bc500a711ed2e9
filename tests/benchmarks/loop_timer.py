"""Runs reservoird, and logs each time that its loop goes long without reading."""

import logging
import runpy
import time

from reservoird.reading.read_scheduler import ReadScheduler

_WORTH_LOGGING = 0.25


def _timed(step):
    last = None

    def timed_step(self, wait):
        nonlocal last
        now = time.monotonic(), time.thread_time()
        if last and now[0] - last[0] > _WORTH_LOGGING:
            message = "the loop paused for %.3f s, and used %.3f s of CPU in that time"
            logging.getLogger("reservoird").info(message, now[0] - last[0], now[1] - last[1])
        last = now
        return step(self, wait)

    return timed_step


if __name__ == "__main__":
    ReadScheduler.step = _timed(ReadScheduler.step)
    runpy.run_module("reservoird", run_name="__main__")
