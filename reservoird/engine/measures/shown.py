"""The figures that the metrics and the status page show for one sampler."""

from typing import NamedTuple

from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.measures.figures import Figures
from reservoird.engine.snapshot import Window

RECENT_WINDOWS = 60


class SnapshotFigures(NamedTuple):
    """The figures of a closed window, or of a snapshot without a window."""

    window: Window | None
    partial: bool
    figures: dict[str, Figures]  # by the measure's text, so that a changed measure takes over no earlier figures
    distinct: Figures | None  # the estimate of a `distinct` sampler

    @property
    def end(self) -> int:
        return self.window.end if self.window else 0


class ShownMeasures(NamedTuple):
    """A MeasureTracker replaces the whole of it in the sampler's status, so HTTP threads need no lock.

    `recent` and `matched` outlive a reload, as long as the sampler goes on with the same `lineage`.
    """

    lineage: str = ""
    current: SnapshotFigures | None = None  # what the gauges show; None unless this process publishes the topic
    recent: tuple[SnapshotFigures, ...] = ()  # closed windows, oldest first
    warnings: tuple[StandingWarning, ...] = ()
    matched: frozenset[str] = frozenset()  # the texts of the measures whose path some sampled record has had

    def with_window(self, new: SnapshotFigures) -> "ShownMeasures":
        by_end = {each.end: each for each in (*self.recent, new)}
        return self._replace(recent=tuple(by_end[end] for end in sorted(by_end)[-RECENT_WINDOWS:]))
