"""For the client's calls that may never return once a broker has gone."""

import threading
from collections.abc import Callable
from concurrent.futures import Future


def call_with_timeout(seconds: float, call: Callable[[], object]) -> None:
    """Raises what the call raises, or TimeoutError. Then the call is left running, and its client is of no more use."""
    outcome = Future[object]()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="kafka-call", daemon=True).start()
    outcome.result(seconds)
