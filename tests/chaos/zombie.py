"""reservoird, made to stop itself just as it sends its first closed window: `zombie.py fenced|unfenced|files run ...`

By then it has made every check of its own, so only the brokers can refuse the window when it wakes. With `files`, it
stops before a file output's write, and its loop stays unaware that it has lost its partitions.
"""

import json
import os
import signal
import sys
import threading
from contextlib import contextmanager

from reservoird.cli.command_line import main
from reservoird.kafka.group.membership import GroupMember
from reservoird.kafka.transactions import TransactionalProducer
from reservoird.outputs.file_output import FileOutput

STOPPED, WOKE = "the zombie stops at", "the zombie has tried"


def _stop_at_first_window():
    write = TransactionalProducer.write

    def stalled(self, records, *arguments, **options):
        manifests = (json.loads(record.value) for record in records if record.topic.endswith("manifests"))
        if not (window := next((manifest for manifest in manifests if manifest["window"]), None)):
            return write(self, records, *arguments, **options)
        TransactionalProducer.write = write
        del options["before_each_attempt"], options["while_waiting"]  # its own checks, which may notice first
        with _stopped_at(window):
            return write(self, records, *arguments, **options)

    TransactionalProducer.write = stalled


def _stop_at_first_window_in_files():
    write = FileOutput.write

    def stalled(self, delivery):
        if not (delivery.snapshot.window and delivery.snapshot.window.complete):
            return write(self, delivery)
        FileOutput.write, GroupMember.poll = write, lambda _: None
        with _stopped_at(delivery.snapshot.manifest):
            return write(self, delivery)

    FileOutput.write = stalled


@contextmanager
def _stopped_at(manifest):
    print(STOPPED, manifest["sampler"], manifest["id"], file=sys.stderr, flush=True)
    signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)
    try:
        yield
    finally:
        print(WOKE, file=sys.stderr, flush=True)


def _remove_fencing():
    """Both kinds: the proof of membership in each transaction, and the transactional id that publishers share.

    Checkpoints stay fenced. A stale one could damage the state, which would end the other replica before any check.
    """
    create, write = TransactionalProducer.__init__, TransactionalProducer.write
    TransactionalProducer.__init__ = lambda self, connection, name, *more: create(
        self, connection, f"{name}.{os.getpid()}", *more
    )
    TransactionalProducer.write = lambda self, records, fence, **options: write(
        self, records, None if records[-1].topic.endswith("manifests") else fence, **options
    )


if __name__ == "__main__":
    mode = sys.argv.pop(1)
    if mode == "unfenced":
        _remove_fencing()
    if mode == "files":
        _stop_at_first_window_in_files()
    else:
        _stop_at_first_window()
    main()
