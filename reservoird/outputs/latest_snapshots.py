"""Keeps a sampler's newest snapshots, and their measures, in its status: for the page, the API and the metrics."""

import time
from dataclasses import replace

from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import Snapshot, Window
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.status import SamplerStatus
from reservoird.engine.stored import PublishProgress
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.outputs.measure_thread import MeasureThread
from reservoird.outputs.measure_tracker import MeasureTracker
from reservoird.outputs.window_closer import WindowCloser


class LatestSnapshots:
    """The Publisher shows it every snapshot that it builds. The web server's threads read the status."""

    def __init__(
        self,
        spec: SamplerSpec,
        status: SamplerStatus,
        progress: PublishProgress,
        closer: WindowCloser,
        measure_thread: MeasureThread,
    ) -> None:
        self._window = spec.settings.window
        self._status = status
        self._progress = progress
        self._closer = closer
        self._measures = MeasureTracker(spec, status, measure_thread)
        self.keeps_records = False  # without http.serve_samples, only the manifests are kept

    @property
    def is_needed_after_restart(self) -> bool:
        """If so, the newest closed window stays in the state, and a new publisher begins with `load`."""
        return self.keeps_records or self._measures.has_figures

    def load(self, builder: SnapshotBuilder) -> None:
        """Shows what the store has now."""
        if not self._window:
            self.build(builder, None)
            return
        width, closed = self._window.ms, self._progress.closed
        self.note_newest_window(builder)
        if self._closer.can_rebuild(builder, window := Window(closed - width, closed, True)):
            self.build(builder, window)
        self.measure_newest_window(builder, width)
        if self.keeps_records and (still_open := self._closer.open_window_ends(builder)):
            self.build(builder, Window(still_open[-1] - width, still_open[-1], False))

    def note_newest_window(self, builder: SnapshotBuilder) -> None:
        """Call it before closed windows are built, so that only the newest of them goes to the gauges."""
        if self._measures.has_figures:
            self._measures.expect(self._closer.newest_closed_end(builder))

    def measure_newest_window(self, builder: SnapshotBuilder, width: int) -> None:
        """Builds it for the gauges, unless it was just built for an output. It may be empty, or behind a backlog."""
        if (end := self._measures.awaited_end) is None:
            return
        window, progress = Window(end - width, end, True), self._progress
        if self._closer.can_rebuild(builder, window):
            self.build(builder, window)
        elif end > max(progress.closed, progress.released) and not builder.is_partial(window):  # it has no records
            self._measures.add(builder.snapshot(window, int(time.time() * 1000)))
        else:
            self._measures.add_unknown()

    def build(self, builder: SnapshotBuilder, window: Window | None) -> Snapshot:
        """Builds a snapshot, and remembers it."""
        is_partial = window.end in self._progress.partial if window and window.complete else None
        snapshot = builder.snapshot(window, int(time.time() * 1000), is_partial)
        self.remember(snapshot, is_cut=builder.cut != NEVER)
        return snapshot

    def remember(self, snapshot: Snapshot, is_cut: bool = False) -> None:
        """A window that `is_cut` for one output lacks records, so its figures are not shown."""
        status, window = self._status, snapshot.window
        shown = snapshot if self.keeps_records else replace(snapshot, entries=[])
        if not _is_later(status.latest, window):
            status.latest = shown
        if window and window.complete and not _is_later(status.latest_complete, window):
            status.latest_complete = shown
        if not is_cut:
            self._measures.add(snapshot)

    def is_up_to_date(self, window: Window | None, content_id: str) -> bool:
        """Whether the status already has this content, or a later window."""
        latest = self._status.latest
        return _is_later(latest, window) or bool(latest and latest.manifest["content_id"] == content_id)

    def clear(self) -> None:
        self._status.latest = self._status.latest_complete = None
        self._measures.close()


def _is_later(snapshot: Snapshot | None, window: Window | None) -> bool:
    return bool(snapshot and snapshot.window and window and snapshot.window.end > window.end)
