"""Decides where a sampler without usable state begins, so that no output loses a window or gets one twice.

A sampler without windows begins at the topic's `start`. For one with windows, each output is asked for the last closed
window that it holds. That gives the event time from which the output needs records, and StartOffsetFinder turns the
time into offsets. For example, if an output has hourly windows up to 14:00 and the sampler's size is changed, reading
begins again at the first record of 14:00.
"""

import logging
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from functools import partial

from reservoird.common.units import iso
from reservoird.daemon.start_offsets import OffsetsAt, StartOffsetFinder, Starts
from reservoird.engine import stored
from reservoird.engine.sampler_spec import SamplerSpec, shown_log_id
from reservoird.engine.stored import PublishProgress
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.kafka.log_id import is_another_log
from reservoird.outputs.output_thread import OutputThread
from reservoird.outputs.published_windows import LogHistory, PublishedWindow
from reservoird.state.store import Store

log = logging.getLogger(__name__)
_PATIENCE = 20.0  # for an output that neither answers nor fails
_MOST_EARLIER_LOGS = 8
_MOST_SPARE_CUTS = 16


class StartPlanner:
    """Plans the start of one sampler, for SamplerStarter.

    Creating it puts the question to the outputs' threads, without blocking. Call `plan` once `is_ready`.
    """

    def __init__(self, spec: SamplerSpec, store: Store, output_threads: Mapping[str, OutputThread]) -> None:
        self._spec = spec
        self._store = store
        self._outputs = list(output_threads)
        self._old = old = stored.read_progress(store, spec)
        self._is_same_log = bool(old and not is_another_log(old.best_log_id, spec.best_log_id))
        known = (old.earlier_logs | {old.lineage: shown_log_id(old.best_log_id)}).items() if old else ()
        self._earlier_logs = dict(list(known)[-_MOST_EARLIER_LOGS:])
        history = LogHistory(spec, self._earlier_logs)
        self._answers: dict[str, Future[PublishedWindow | None]] = {
            name: output_thread.ask(partial(output_thread.output.last_closed, history))
            for name, output_thread in output_threads.items()
            if spec.settings.window
        }
        self._deadline = time.monotonic() + _PATIENCE
        self._progress = PublishProgress(fingerprint=spec.fingerprint, log_id=spec.log_id, starts={})
        self._needed: list[int] | None = None

    @property
    def is_ready(self) -> bool:
        return all(answer.done() for answer in self._answers.values()) or time.monotonic() > self._deadline

    def plan(self, start: str | int, start_setting: str, offsets_at: OffsetsAt) -> PublishProgress:
        """The sampler's first PublishProgress. `start` is `start_setting`, resolved.

        Raises what `offsets_at` does, and may then be called again.
        """
        spec, progress = self._spec, self._progress
        finder = StartOffsetFinder(spec, offsets_at, int(time.time() * 1000))
        progress.log_id, progress.start_setting = spec.log_id, start_setting
        progress.earlier_logs = self._earlier_logs
        starts = finder.at(start)
        if spec.settings.window:
            starts = self._plan_windows(progress, finder, starts)
            progress.whole_from = {partition: start.whole_from for partition, start in starts.items()}
        progress.starts = {partition: start.offset for partition, start in starts.items()}
        return progress

    def _plan_windows(self, progress: PublishProgress, finder: StartOffsetFinder, configured: Starts) -> Starts:
        """Each partition begins at the lowest offset that any output needs."""
        inherited = self._inherited_starts(progress.start_setting, finder, configured.keys())
        if self._needed is None:  # only once, since it logs, and a late answer must not change it
            silent = [name for name in self._outputs if not self._has_answered(name)]
            self._needed = self._first_times_needed(progress)
            assumed_ends = [end for name, end in progress.other_windows_until.items() if name in silent]
            progress.spare_cuts = self._spare_cuts(assumed_ends, configured.keys())
        needed = self._needed
        progress.not_before = min(needed, default=NEVER)
        by_output = [finder.covering(since, inherited or configured, bool(inherited)) for since in needed]
        return {p: min((starts[p] for starts in by_output), default=configured[p]) for p in configured}

    def _inherited_starts(
        self, start_setting: str | None, finder: StartOffsetFinder, partitions: Iterable[int]
    ) -> Starts | None:
        """Where the state that is being replaced began, if it had windows. `latest` would now mean a later place."""
        old = self._old
        if not (old and self._is_same_log and old.start_setting in (None, start_setting)):
            return None
        checkpoints = (stored.read_checkpoint(self._store, self._spec, partition) for partition in partitions)
        has_watermark = (checkpoint.watermark.time != NEVER for checkpoint in checkpoints if checkpoint)
        had_windows = old.whole_from or old.closed != NEVER or any(has_watermark)
        return finder.as_before(old) if had_windows else None

    def _first_times_needed(self, progress: PublishProgress) -> list[int]:
        """The event times from which the outputs need records. Fills in `progress.done` and `progress.cuts`.

        An output that is ahead of another may get a cut: a time before which records are left out of its windows,
        because it has had them in closed windows of other settings.
        """
        settings = self._spec.settings
        assert settings.window
        overlap = settings.window.ms - settings.pane_ms  # of a sliding window with the one before it
        progress.window_ms = settings.window.ms, settings.pane_ms
        needed, cuts = [], {}
        for name in self._outputs:
            last_closed = self._answer_of(name)
            end = progress.done[name] = max(last_closed.end if last_closed else NEVER, self._done_in_old_state(name))
            if self._is_same_series(name, last_closed, end, overlap):
                needed.append(end - overlap)
                continue
            progress.other_windows_until[name] = end
            needed.append(end)
            if overlap or end % settings.pane_ms:  # one of our windows lies across `end`
                cuts[name] = end
        progress.cuts = {name: cut for name, cut in cuts.items() if cut > min(needed)}
        if progress.cuts and not settings.merges_panes:
            return [self._skip_to_furthest_output(progress)]
        return needed

    def _is_same_series(self, output: str, last_closed: PublishedWindow | None, end: int, overlap: int) -> bool:
        """Whether the output's window that ends at `end` is like ours. If it did not say, the replaced state may."""
        if last_closed and last_closed.end == end:
            return last_closed.has_windows_of(self._spec)
        old = self._old
        if not (old and self._is_same_log and old.window_ms == self._progress.window_ms and output in old.done):
            return False
        return end - overlap > old.other_windows_until.get(output, NEVER)

    def _spare_cuts(self, assumed_ends: list[int], partitions: Iterable[int]) -> list[int]:
        """Where else the windows may end that an output holds, if it did not answer.

        It may have taken a few more than the replaced state noted. Our window across its real end must then begin
        there, and a window can be cut only at a time that was known before its records were read.
        """
        old, settings = self._old, self._spec.settings
        if not (assumed_ends and old and self._is_same_log and settings.merges_panes):
            return []
        checkpoints = (stored.read_checkpoint(self._store, self._spec, partition) for partition in partitions)
        windowed = (each for each in checkpoints if each and each.watermark.time != NEVER)
        bounds = {old.closed, *(start for each in windowed for start in each.panes)}
        after = (sorted(bound for bound in bounds if bound > end)[:_MOST_SPARE_CUTS] for end in assumed_ends)
        return sorted({cut for cuts in after for cut in cuts if settings.slide or cut % settings.pane_ms})

    def _done_in_old_state(self, output: str) -> int:
        """The end of the last closed window that the replaced state knew the output to have."""
        old = self._old
        return old.done.get(output, old.released) if old and self._is_same_log else NEVER

    def _skip_to_furthest_output(self, progress: PublishProgress) -> int:
        """For a sampler whose windows cannot be cut for one output alone. Returns the time at which all begin."""
        furthest, progress.cuts = max(progress.done.values()), {}
        for name, end in progress.done.items():
            if NEVER != end < furthest:
                message = '%s: the output "%s" will have no windows from %s to %s'
                log.warning(message, self._spec, name, iso(end), iso(furthest))
        return furthest

    def log_plan(self) -> None:
        spec, old, progress = self._spec, self._old, self._progress
        if old and not self._is_same_log:
            log.warning("%s starts afresh: the topic was made again, or the cluster is another", spec)
        elif old:
            log.warning("%s starts afresh, since the settings that shape it have changed", spec)
        if (last := max(progress.done.values(), default=NEVER)) != NEVER:
            message = "%s goes on after %s, up to which its windows are published; to redo those, rename the sampler"
            log.warning(message, spec, iso(last))

    def _has_answered(self, output: str) -> bool:
        answer = self._answers[output]
        return answer.done() and not answer.exception()

    def _answer_of(self, output: str) -> PublishedWindow | None:
        """The output's last closed window. None if it has none, or did not answer."""
        answer = self._answers[output]
        if self._has_answered(output):
            return answer.result()
        cause = answer.exception() if answer.done() else "it does not answer"
        message = '%s begins without knowing which windows the output "%s" holds, but will send it none twice: %s'
        log.warning(message, self._spec, output, cause)
        return None
