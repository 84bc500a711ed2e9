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
        now = time.monotonic()
        if last and now - last > _WORTH_LOGGING:
            logging.getLogger("reservoird").info("the loop paused for %.3f s", now - last)
        last = now
        return step(self, wait)

    return timed_step


if __name__ == "__main__":
    ReadScheduler.step = _timed(ReadScheduler.step)
    runpy.run_module("reservoird", run_name="__main__")
