"""Puts a timeout on Kafka client calls that may never return once a broker has gone."""

import threading
from collections.abc import Callable
from concurrent.futures import Future


class CallAbandoned(TimeoutError):
    """A call timed out and cannot be cancelled. It goes on running on `thread`."""

    def __init__(self, thread: threading.Thread) -> None:
        super().__init__()
        self.thread = thread


def call_with_timeout(seconds: float, call: Callable[[], object]) -> None:
    """Runs the call on a new thread, and raises what it raises.

    After `seconds` it raises CallAbandoned, and the call's client must not be used again. If the call returns later,
    its thread ends and releases the client.
    """
    outcome = Future[object]()
    pending = [call]  # popped, so that the traceback of a failed call does not keep its client alive

    def run() -> None:
        try:
            outcome.set_result(pending.pop()())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="kafka-call", daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        raise CallAbandoned(thread)
    outcome.result()


class AbandonedCalls:
    """Counts, by client id, the abandoned calls that are still running. Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls: list[tuple[object, threading.Thread]] = []

    def add(self, client_id: object, call: CallAbandoned) -> None:
        with self._lock:
            self._calls.append((client_id, call.thread))

    def count(self, client_id: object) -> int:
        with self._lock:
            self._calls = [(owner, thread) for owner, thread in self._calls if thread.is_alive()]
            return sum(owner == client_id for owner, _ in self._calls)
