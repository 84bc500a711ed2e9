"""Turns SIGTERM, SIGINT and SIGHUP into flags. A handler that raised would lose the batch being read."""

import logging
import os
import signal
import threading
import time

log = logging.getLogger(__name__)
GRACE_SECONDS = 9.0


class Signals:
    """Requests to stop or reload. The `signals` thread sets them, and the daemon's loop reads them.

    If the daemon has not stopped GRACE_SECONDS after a request, that thread ends the process.
    """

    def __init__(self) -> None:
        self.stop_by: float | None = None  # monotonic
        self.reload = False

    def install(self) -> None:
        """Starts the thread. It is needed because Python runs no handler while the loop is inside the Kafka client."""
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        threading.Thread(target=self._listen, args=(reader,), name="signals", daemon=True).start()

    def _listen(self, reader: int) -> None:
        while os.read(reader, 1)[0] == signal.SIGHUP:
            self.reload = True
        self.stop_by = time.monotonic() + GRACE_SECONDS
        time.sleep(GRACE_SECONDS)
        message = f"could not finish in {GRACE_SECONDS:.0f} s; the next start goes on from the last checkpoint"
        telling = threading.Thread(target=log.warning, args=(message,), daemon=True)  # stderr may be what hangs
        telling.start()
        telling.join(0.2)
        os._exit(0)
