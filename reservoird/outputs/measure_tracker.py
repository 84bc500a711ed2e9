"""Keeps the figures in a sampler's status in step with the snapshots that its Publisher builds."""

import logging
import threading

from reservoird.common.errors import Unavailable
from reservoird.engine.measures.figures import Figures, Measured
from reservoird.engine.measures.shown import RECENT_WINDOWS, ShownMeasures, SnapshotFigures
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import Snapshot
from reservoird.engine.status import SamplerStatus
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.outputs import jsonl
from reservoird.outputs.measure_thread import MeasureThread

log = logging.getLogger(__name__)
_MOST_BYTES_WAITING = 16_000_000  # of older windows, which only the page's chart would miss
_SATURATED = 'It is rough, since the Bloom filter is too full to trust. Raise "capacity".'


class MeasureTracker:
    """LatestSnapshots has one, and calls it on the loop's thread. The figures are computed on the MeasureThread.

    The gauges show the newest closed window. Older ones, as from a backlog, go only into the page's chart.
    """

    def __init__(self, spec: SamplerSpec, status: SamplerStatus, thread: MeasureThread) -> None:
        settings = spec.settings
        self.has_figures = bool(settings.measures) or (settings.kind == "distinct" and not settings.per)
        self._spec = spec
        self._status = status
        self._thread = thread
        self._lock = threading.Lock()
        self._is_closed = False
        self._newest_end = NEVER  # of the newest closed window
        self._taken_end = NEVER  # of the last one that was taken for the gauges
        self._shown_from = NEVER  # the gauges take no window that ends earlier
        self._newest: Snapshot | None = None  # this and the next two wait to be measured
        self._open: Snapshot | None = None  # only for its warnings
        self._older: list[Snapshot] = []
        if status.measures.lineage != spec.lineage:
            status.measures = ShownMeasures(spec.lineage)

    def expect(self, end: int) -> None:
        """Says which closed window is now the newest."""
        self._newest_end = max(end, self._newest_end)

    @property
    def awaited_end(self) -> int | None:
        """The end of the newest closed window, until it has been given to `add` or `add_unknown`."""
        return self._newest_end if self._newest_end > self._taken_end else None

    def add(self, snapshot: Snapshot) -> None:
        if not self.has_figures:
            return
        with self._lock:
            window = snapshot.window
            if window and not window.complete:
                self._open = snapshot
            elif window and window.end != self._newest_end:
                self._add_older(snapshot)
            else:
                if window and self._newest:
                    self._add_older(self._newest)
                self._newest, self._taken_end = snapshot, self._newest_end
        self._thread.run_soon(self._measure_next)

    def _add_older(self, snapshot: Snapshot) -> None:
        older = self._older = [*self._older, snapshot][-RECENT_WINDOWS:]
        while len(older) > 1 and sum(each.record_bytes for each in older) > _MOST_BYTES_WAITING:
            del older[0]

    def add_unknown(self) -> None:
        """The newest closed window cannot be built. The gauges go, since they would be of an earlier one."""
        with self._lock:
            self._taken_end = self._shown_from = self._newest_end
            self._status.measures = self._status.measures._replace(current=None)

    def close(self) -> None:
        with self._lock:
            self._is_closed, self._newest, self._open, self._older = True, None, None, []
            self._status.measures = self._status.measures._replace(current=None, warnings=())

    def _measure_next(self) -> bool:
        """Runs on the MeasureThread. Returns False if it has to be tried again later."""
        with self._lock:
            snapshot = self._newest or (self._older[0] if self._older else self._open)
            is_newest = snapshot is self._newest
        if not snapshot:
            return True
        try:
            measured = jsonl.measures(snapshot)
        except Unavailable as error:  # the outputs report it
            log.debug("the measures of %s have to wait: %s", self._spec, error)
            with self._lock:
                if is_newest and not self._is_closed:
                    self._status.measures = self._status.measures._replace(current=None)
            return False
        with self._lock:
            self._newest, self._open = (None if each is snapshot else each for each in (self._newest, self._open))
            self._older = [each for each in self._older if each is not snapshot]
            if not self._is_closed:
                self._show(snapshot, measured, is_newest)
        self._thread.run_soon(self._measure_next)
        return True

    def _show(self, snapshot: Snapshot, measured: Measured, is_newest: bool) -> None:
        window, shown = snapshot.window, self._status.measures
        texts = {str(name): str(measure) for name, measure in self._spec.settings.measures.items()}
        figures = SnapshotFigures(
            window,
            bool(window and snapshot.manifest["window"]["partial"]),
            {texts[name]: each for name, each in measured.figures.items()},
            distinct_figures(snapshot),
        )
        if window and window.complete:
            shown = shown.with_window(figures)
        if is_newest and (not window or window.end >= self._shown_from):
            shown = shown._replace(current=figures)
        if snapshot.entries:
            # Once a record has had the path, it is no mistake that a later sample has none.
            doubted = {warning.subject for warning in measured.warnings}
            matched = {text for name, text in texts.items() if text in shown.matched or name not in doubted}
            standing = (w for w in measured.warnings if w.kind == "measure_failed" or texts[w.subject] not in matched)
            shown = shown._replace(matched=frozenset(matched), warnings=tuple(standing))
        self._status.measures = shown


def distinct_figures(snapshot: Snapshot) -> Figures | None:
    """The estimate of a `distinct` sampler. Under `per` there is none, since groups may share values."""
    estimates = snapshot.manifest["estimates"]
    if "distinct" not in estimates:
        return None
    rough = bool(estimates["saturated"])
    return Figures(float(estimates["distinct"]), None, None, 0, rough, _SATURATED if rough else None)
