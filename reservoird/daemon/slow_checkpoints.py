"""Keeps a replica alive while its loop waits for a slow checkpoint, which can take minutes under a producer quota."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from reservoird.common.errors import Unavailable
from reservoird.common.signals import Signals
from reservoird.daemon.ownership import Ownership
from reservoird.daemon.standstill import PendingWork
from reservoird.engine.status import Status
from reservoird.kafka.produce.progress import WriteProgress
from reservoird.state.store import Store

_SLOW_AFTER = 2.0
_SECONDS_TO_LEAVE = 5.0  # of the time allowed for a stop, to abort the transaction and leave the group
_NEED_OTHERS_CHECKPOINTS = ("restore", "snapshot", "window", "finish")


class SlowCheckpointKeeper:
    """The state topic's store calls `while_committing`, on the loop's thread, while it waits for the brokers.

    That keeps the liveness check passing and the group polled. A stop or a rebalance does not wait for such a
    checkpoint: it is given up, and whoever reads the partitions next does the work again.
    """

    def __init__(self, status: Status, signals: Signals, ownership: Ownership) -> None:
        self._status = status
        self._signals = signals
        self._ownership = ownership
        self._may_poll = True
        self._is_polling = False
        self._has_lost_partitions = False
        self.gave_up_for_stop = False

    def while_committing(self, progress: WriteProgress) -> None:
        if progress.is_moving:
            self._status.beat = time.monotonic()
        if progress.elapsed < _SLOW_AFTER and not progress.is_retry:
            return
        stop_by = self._signals.stop_by
        if stop_by is not None and time.monotonic() > stop_by - _SECONDS_TO_LEAVE:
            self.gave_up_for_stop = True
            raise Unavailable("reservoird is stopping; the next start goes on from the last checkpoint")
        if self._may_poll:
            self._poll_group()

    def _poll_group(self) -> None:
        self._is_polling, self._has_lost_partitions = True, False
        try:
            with suppress(Unavailable):  # the loop reports it at its next poll
                self._ownership.poll()
        finally:
            self._is_polling = False
        if self._has_lost_partitions:
            raise Unavailable("the group has taken partitions away meanwhile")

    @contextmanager
    def losing_partitions(self) -> Iterator[bool]:
        """Wraps a rebalance callback. Gives whether it may checkpoint, which it may not in the middle of another."""
        self._has_lost_partitions, self._may_poll = True, False  # the group's client cannot be polled from its callback
        try:
            yield not self._is_polling
        finally:
            self._may_poll = True


def excuse_waits_for_checkpoint(pending_work: list[PendingWork], store: Store) -> list[PendingWork]:
    """Nothing in the state topic can be read past another replica's open checkpoint, and that is no standstill."""
    if any(work.kind in _NEED_OTHERS_CHECKPOINTS for work in pending_work) and store.waits_for_long_transaction():
        return [work._replace(excused=work.excused or work.kind in _NEED_OTHERS_CHECKPOINTS) for work in pending_work]
    return pending_work
