"""reservoird, made to stop itself just as it sends its first closed window: `zombie.py fenced|unfenced run ...`

By then it has made every check of its own, so only the brokers can refuse the window when it wakes.
"""

import json
import os
import signal
import sys
import threading

from reservoird.cli.command_line import main
from reservoird.kafka.transactions import TransactionalProducer

STOPPED, WOKE = "the zombie stops at", "the zombie has tried"


def _stop_at_first_window():
    write = TransactionalProducer.write

    def stalled(self, records, *arguments, **options):
        window = records[-1].topic.endswith("manifests") and json.loads(records[-1].value)
        if not (window and window["window"]):
            return write(self, records, *arguments, **options)
        TransactionalProducer.write = write
        print(STOPPED, window["sampler"], window["id"], file=sys.stderr, flush=True)
        signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)
        try:
            return write(self, records, *arguments, **options)
        finally:
            print(WOKE, file=sys.stderr, flush=True)

    TransactionalProducer.write = stalled


def _remove_fencing():
    """Both kinds: the proof of membership in each transaction, and the transactional id that publishers share."""
    create, write = TransactionalProducer.__init__, TransactionalProducer.write
    TransactionalProducer.__init__ = lambda self, connection, name, *more: create(
        self, connection, f"{name}.{os.getpid()}", *more
    )
    TransactionalProducer.write = lambda self, records, fence, **options: write(self, records, None, **options)


if __name__ == "__main__":
    if sys.argv.pop(1) == "unfenced":
        _remove_fencing()
    _stop_at_first_window()
    main()
