"""Reserves a folder's next closed windows for the sampler that has just asked where to go on.

A folder cannot fence a stale publisher as a broker does. Without a reservation, a replica with the old settings could
close one more window after the new sampler has planned to cover that time. The new sampler's first window would then
overlap it and be refused, and the rest of that window's records would be lost.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from reservoird.common.errors import Unavailable
from reservoird.outputs.base import Delivery
from reservoird.outputs.snapshot_files import locked

_FILE = ".reserved-for"  # holds a lineage: the id of a sampler's settings and log
_LOCK_PATIENCE = 10.0


@contextmanager
def reserving(sampler_dir: Path, lineage: str) -> Iterator[None]:
    """Waits for a write that is under way, and reserves the folder. Read its last closed window inside the `with`."""
    with ExitStack() as stack:
        with suppress(OSError):  # the first snapshot reports a folder that cannot be written
            sampler_dir.mkdir(parents=True, exist_ok=True)
            _wait_for_lock(stack, sampler_dir)
            _reserve(sampler_dir, lineage)
        yield


def check_reservation(sampler_dir: Path, delivery: Delivery) -> None:
    """Call it under the folder's lock, before a closed window appears. Raises Unavailable for a stale publisher.

    The rightful publisher takes a reservation over, since the sampler that made it may have died before it began.
    """
    lineage = delivery.snapshot.spec.lineage
    with suppress(FileNotFoundError):
        if (sampler_dir / _FILE).read_bytes() == lineage.encode():
            return
        delivery.confirm_publisher()
    _reserve(sampler_dir, lineage)


def _wait_for_lock(stack: ExitStack, sampler_dir: Path) -> None:
    """Gives up in the end, since the holder may be a stopped process."""
    deadline = time.monotonic() + _LOCK_PATIENCE
    while time.monotonic() < deadline:
        with suppress(Unavailable):
            return stack.enter_context(locked(sampler_dir))
        time.sleep(0.01)


def _reserve(sampler_dir: Path, lineage: str) -> None:
    (sampler_dir / _FILE).write_text(lineage)  # a half-written one names no lineage, so every publisher is checked
