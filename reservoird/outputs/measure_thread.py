"""The thread that computes measures for the metrics and the status page, whether or not an output takes them."""

import logging
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)
_RETRY_AFTER = 1.0


class MeasureThread:
    """Gives the samplers that have snapshots to measure a turn each. It runs only while there are some."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._due: dict[Callable[[], bool], float] = {}  # in turn, each with the monotonic time from which it may run
        self._is_running = False

    def run_soon(self, step: Callable[[], bool]) -> None:
        """Calls it on the thread, once however often it is asked for meanwhile. If it returns False, again later."""
        self._schedule(step, 0.0)

    def _schedule(self, step: Callable[[], bool], at: float) -> None:
        with self._changed:
            self._due.setdefault(step, at)
            self._changed.notify()
            if not self._is_running:
                threading.Thread(target=self._run, name="measures", daemon=True).start()
                self._is_running = True

    def _next(self) -> Callable[[], bool] | None:
        with self._changed:
            while self._due:
                now = time.monotonic()
                if step := next((step for step, at in self._due.items() if at <= now), None):
                    del self._due[step]
                    return step
                self._changed.wait(min(self._due.values()) - now)
            self._is_running = False
        return None

    def _run(self) -> None:
        while step := self._next():
            try:
                if not step():
                    self._schedule(step, time.monotonic() + _RETRY_AFTER)
            except Exception:
                log.exception("computing measures failed unexpectedly")
