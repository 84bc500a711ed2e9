"""One broker for all processes of a test run, started only if a test asks for it."""

import contextlib
import threading
from multiprocessing.connection import Client, Listener

from tests.support.cluster import any_broker


class SharedBroker:
    """Lives in the run's first process, which outlasts the workers. Any process calls `ask(shared.address)`."""

    def __init__(self):
        self._listener = Listener(family="AF_UNIX", backlog=64)
        self.address = self._listener.address
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        with Client(self.address) as connection:
            connection.send("close")
        self._thread.join()

    def _serve(self):
        answer = None
        with self._listener, contextlib.ExitStack() as stack:
            while True:
                # An asker that timed out or was interrupted has hung up.
                with self._listener.accept() as connection, contextlib.suppress(EOFError, ConnectionError):
                    if connection.recv() == "close":
                        return
                    answer = answer or self._start(stack)
                    connection.send(answer)

    @staticmethod
    def _start(stack):
        try:
            return stack.enter_context(any_broker()), None
        except Exception as error:
            return None, f"{type(error).__name__}: {error}"


def ask(address):
    """The shared broker's `bootstrap.servers`. If it could not start, every asker gets the reason."""
    with Client(address) as connection:
        connection.send("bootstrap")
        bootstrap, failure = connection.recv()
    if failure:
        raise RuntimeError(failure)
    return bootstrap
