"""Restores the partitions that this process has gained, a few topics in each turn of the loop."""

import time
from functools import cache

from reservoird.common.errors import Unavailable
from reservoird.common.problems import Problems
from reservoird.daemon.task_manager import TaskManager

_TURN_SECONDS = 0.3


def restore_partitions(task_manager: TaskManager, problems: Problems) -> set[str]:
    """Returns the topics of which some partition was restored. A topic that fails does not hold up the others."""
    context, restored = task_manager.context, set[str]()
    waiting = [task for task in task_manager if task.note_owned_partitions()]
    with problems.watching("restoring state"):
        if waiting and not context.store.try_open():
            return restored
        end_offset = cache(context.store.end_offset)  # asked after all these partitions were gained, so it serves all
        for task in waiting:
            if task.awaited_offset is None:
                task.awaited_offset = end_offset()
        deadline = time.monotonic() + _TURN_SECONDS
        for task in sorted(waiting, key=lambda task: task.tried_at):
            task.tried_at, task.restore_failure = time.monotonic(), None
            try:
                if task.restore():
                    restored.add(task.name)
            except Unavailable as error:
                task.restore_failure = str(error)
            if time.monotonic() > deadline:
                break
        context.lookups.offsets.send()
        if failure := next((task.restore_failure for task in waiting if task.restore_failure), None):
            raise Unavailable(failure)
    return restored
