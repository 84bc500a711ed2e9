"""One checkpoint, from gathering the topics' changes to the end of its commit. Reading can go on during a long one."""

import time

from reservoird.daemon.read_turns import ReadTurns
from reservoird.daemon.topic_task import TopicTask
from reservoird.kafka.offsets import Offsets
from reservoird.state.store import Changes

_LARGE_TOPIC_BYTES = 16_000_000  # reading on beside so large a checkpoint could double the topic's memory
_EQUAL_SHARE_FOR = 3.0
_LATER_SHARE = 0.2  # so that reading does not take a long transaction past its timeout


class PendingCheckpoint:
    """The Checkpointer calls `gather`, commits `changes`, and then calls `succeeded` or `failed`.

    Each topic's changes are taken at one moment, for all its partitions. What it reads after that is for the next
    checkpoint. Without `read_turns` nothing is read, so the checkpoint holds all that the process has in memory.
    """

    def __init__(self, tasks: list[TopicTask], read_turns: ReadTurns | None) -> None:
        self.changes: Changes = {}
        self.offsets: Offsets = {}
        self._tasks = tasks
        self._read_turns = read_turns
        self._share_until = time.monotonic() + _EQUAL_SHARE_FOR
        self._gathered = 0  # how many of the tasks have given their changes
        self._moved_on = 0  # how many of those count them as stored, in order to read on

    def gather(self) -> None:
        """Raises Unavailable."""
        for task in self._tasks:
            self.offsets |= task.offsets()
            self.changes |= (changes := task.changes())
            self._gathered += 1
            if _size(changes) > _LARGE_TOPIC_BYTES:
                self._read_turns = None
            self.read_if_overdue()

    def read_if_overdue(self) -> None:
        """Shares the time with a backlog, until some topic needs another checkpoint to free its memory."""
        if not (self._read_turns and self._read_turns.is_overdue):
            return
        self._move_on()
        if any(task.wants_checkpoint for task in self._tasks):
            return
        self._read_turns.set_readers(self._tasks)
        self._read_turns.read_if_overdue(share=1 if time.monotonic() < self._share_until else _LATER_SHARE)

    def _move_on(self) -> None:
        for task in self._tasks[self._moved_on : self._gathered]:
            task.count_as_stored()
        self._moved_on = self._gathered

    def succeeded(self) -> None:
        self._move_on()
        for task in self._tasks:
            task.committed(self.offsets)

    def failed(self) -> None:
        for task in self._tasks[: self._moved_on]:
            task.store_again(self.changes)


def _size(changes: Changes) -> int:
    return sum(sum(map(len, filter(None, items.values()))) for items in changes.values())
