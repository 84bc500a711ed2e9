"""Closes a sampler's windows. A window is closed once the watermark of every partition has passed its end and grace.

A watermark is the event time that a partition has reached. A closed window never changes again.
"""

from enum import Enum, auto
from typing import NamedTuple

from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import Window
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.stored import PublishProgress
from reservoird.engine.windows import partial_windows
from reservoird.engine.windows.watermark import sealed_through
from reservoird.engine.windows.watermark_state import NEVER


class TopicCheck(Enum):
    """What the cluster says of the topic, when asked after its checkpoints were read."""

    CONFIRMED = auto()  # the same log, with the partitions that we know
    UNSURE = auto()  # no answer, or partitions that we do not know yet: close no window
    REPLACED = auto()  # the topic was made again, so the checkpoints may hold records of two logs: publish nothing


class WindowsOver(NamedTuple):
    """The windows that every partition has passed, in the checkpoints of one moment."""

    last_end: int
    partial_ends: list[int]  # of those among them that may lack records
    last_seen: int  # the records of the last


class WindowCloser:
    """Notes in the sampler's PublishProgress which windows are closed. Its Publisher then sends them to the outputs."""

    def __init__(self, spec: SamplerSpec, progress: PublishProgress) -> None:
        self._spec = spec
        self._progress = progress
        self._has_closed_any = False

    def open_window_ends(self, builder: SnapshotBuilder) -> list[int]:
        """Oldest first. Windows that an earlier state of this sampler has published do not count as open."""
        return builder.window_ends(after=max(self._progress.closed, self._progress.released))

    def windows_over(self, builder: SnapshotBuilder, width: int) -> WindowsOver | None:
        """The open windows that all partitions have passed. None if there are none."""
        passed = self._passed(builder)
        ends = [end for end in self.open_window_ends(builder) if end <= passed]
        partial_ends = [end for end in ends if builder.is_partial(Window(end - width, end, True))]
        if not ends:
            return None
        return WindowsOver(ends[-1], partial_ends, builder.seen_in(Window(ends[-1] - width, ends[-1], True)))

    def _passed(self, builder: SnapshotBuilder) -> int:
        return min(sealed_through(self._spec.settings, each.watermark) for each in builder.checkpoints.values())

    def newest_closed_end(self, builder: SnapshotBuilder) -> int:
        """The end of the newest closed window, counting those without records, which no output gets. Or NEVER.

        It is also NEVER while windows wait to be closed that an earlier publisher may have closed just before a crash.
        """
        passed, still_open = self._passed(builder), self.open_window_ends(builder)
        if still_open and still_open[0] <= passed:
            return self._progress.closed if self._has_closed_any else NEVER
        began = partial_windows.first_time_read(builder.checkpoints.values(), self._spec.settings)
        return max(self._progress.closed, passed if began is not None and began < passed else NEVER)

    def can_rebuild(self, builder: SnapshotBuilder, window: Window) -> bool:
        """Whether this is the last window that was closed, and the state still has all of it.

        A replica of version 0.1 drops its part of a window that every output has, even if it is to be kept.
        """
        progress = self._progress
        is_kept = progress.discardable_through < window.end == progress.closed
        return is_kept and progress.closed_seen == builder.seen_in(window)

    def close(self, windows: WindowsOver, keep_newest: bool) -> None:
        """Call it only once a topic check, asked after `windows_over`, is CONFIRMED.

        With `keep_newest`, the newest closed window stays in the state after it is written, to be shown again
        after a restart.
        """
        progress = self._progress
        progress.closed, progress.closed_seen = windows.last_end, windows.last_seen
        progress.kept = progress.closed if keep_newest else NEVER
        progress.partial += windows.partial_ends
        self._has_closed_any = True
