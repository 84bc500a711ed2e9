"""Decides where a sampler without usable state begins, so that no output loses a window or gets one twice."""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple, TypeAlias

from reservoird.common.units import iso
from reservoird.engine import stored
from reservoird.engine.sampler_spec import SamplerSpec, shown_log_id
from reservoird.engine.stored import PublishProgress
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.kafka.log_id import is_another_log
from reservoird.outputs.output_thread import OutputThread
from reservoird.outputs.published_windows import LogHistory, PublishedWindow
from reservoird.records.paths import Path
from reservoird.state.store import Store

log = logging.getLogger(__name__)
_PATIENCE = 20.0  # for an output that neither answers nor fails
_CLOCK_SKEW_MS = 3_600_000  # how far a payload's time may be ahead of the record's timestamp
_MOST_EARLIER_LOGS = 8

OffsetsAt: TypeAlias = Callable[[str | int], dict[int, int]]


class _Start(NamedTuple):
    """One partition's first offset."""

    offset: int
    whole_from: int  # no record before the offset has this time or a later one


class StartPlanner:
    """One sampler's new beginning. It asks the outputs what they hold, without waiting, and then makes its ledger."""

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

    @property
    def is_ready(self) -> bool:
        return all(answer.done() for answer in self._answers.values()) or time.monotonic() > self._deadline

    def progress(self, start: str | int, start_setting: str, offsets_at: OffsetsAt) -> PublishProgress:
        """`start` is `start_setting`, resolved. Raises what `offsets_at` does."""
        spec, old, now = self._spec, self._old, int(time.time() * 1000)
        progress = PublishProgress(
            fingerprint=spec.fingerprint, log_id=spec.log_id, starts={}, start_setting=start_setting
        )
        progress.earlier_logs = self._earlier_logs
        starts = self._starts_at(start, offsets_at, now)
        if spec.settings.window:
            inherited = self._inherited_starts(start_setting, offsets_at, now)
            needed = self._first_times_needed(progress)
            progress.not_before = min(needed, default=NEVER)
            choices = [self._starts_for(each, inherited or starts, bool(inherited), offsets_at, now) for each in needed]
            starts = {
                partition: min((each[partition] for each in choices), default=starts[partition]) for partition in starts
            }
            progress.whole_from = {partition: start.whole_from for partition, start in starts.items()}
        progress.starts = {partition: start.offset for partition, start in starts.items()}
        if old and not self._is_same_log:
            log.warning("%s starts afresh: the topic was made again, or the cluster is another", spec)
        elif old:
            log.warning("%s starts afresh, since the settings that shape it have changed", spec)
        if (last := max(progress.done.values(), default=NEVER)) != NEVER:
            message = "%s goes on after %s, up to which its windows are published; to redo those, rename the sampler"
            log.warning(message, spec, iso(last))
        return progress

    def _starts_at(self, at: str | int, offsets_at: OffsetsAt, now: int) -> dict[int, _Start]:
        if isinstance(at, str) or not self._spec.settings.window:
            return {partition: _Start(offset, now if offset else NEVER) for partition, offset in offsets_at(at).items()}
        # Kafka finds the first record at or after a time, but only among those that retention has left.
        whole_from = min(now, at + self._skew)
        earliest = self._starts_at("earliest", offsets_at, now)
        return {p: _Start(o, whole_from) if o > earliest[p].offset else earliest[p] for p, o in offsets_at(at).items()}

    @property
    def _skew(self) -> int:
        return 0 if self._spec.settings.time == Path("timestamp") else _CLOCK_SKEW_MS

    def _inherited_starts(self, start_setting: str, offsets_at: OffsetsAt, now: int) -> dict[int, _Start] | None:
        """Where the state that is being replaced began, if it had windows. `latest` would now mean a later place."""
        old = self._old
        if not (old and self._is_same_log and old.start_setting in (None, start_setting)):
            return None
        earliest = self._starts_at("earliest", offsets_at, now)
        checkpoints = filter(
            None, (stored.read_checkpoint(self._store, self._spec, partition) for partition in earliest)
        )
        if not (
            old.whole_from
            or old.closed != NEVER
            or any(checkpoint.watermark.time != NEVER for checkpoint in checkpoints)
        ):
            return None
        began = {p: _Start(offset, old.whole_from.get(p, now if offset else NEVER)) for p, offset in old.starts.items()}
        return {
            p: began[p] if p in began and began[p].offset >= first.offset else first for p, first in earliest.items()
        }

    def _starts_for(
        self, needed: int, usual: dict[int, _Start], is_inherited: bool, offsets_at: OffsetsAt, now: int
    ) -> dict[int, _Start]:
        """For an output that needs every record from the time `needed` on."""
        if needed == NEVER:
            return usual
        by_time = self._starts_at(max(0, needed - self._skew), offsets_at, now)
        if self._skew:  # a payload's time may have nothing to do with the timestamp, so read no less than usual
            return usual if is_inherited else {p: min(usual[p], by_time[p]) for p in usual}
        return {p: max(usual[p], by_time[p], key=lambda s: s.offset) for p in usual} if is_inherited else by_time

    def _first_times_needed(self, progress: PublishProgress) -> list[int]:
        """For each output, from which time it needs records. Notes in the ledger what each has."""
        spec, old = self._spec, self._old if self._is_same_log else None
        assert spec.settings.window
        overlap = spec.settings.window.ms - spec.settings.pane_ms
        needed, cuts = [], {}
        for name in self._outputs:
            held = self._answer_of(name)
            end = progress.done[name] = max(
                held.end if held else NEVER, old.done.get(name, old.released) if old else NEVER
            )
            if held and held.end == end and held.has_windows_of(spec):
                needed.append(end - overlap)
                continue
            needed.append(end)
            if overlap or end % spec.settings.pane_ms:
                cuts[name] = end
        progress.cuts = {name: cut for name, cut in cuts.items() if cut > min(needed)}
        if spec.settings.merges_panes or not progress.cuts:
            return needed
        last, progress.cuts = max(progress.done.values()), {}
        for name, end in progress.done.items():
            if NEVER != end < last:
                log.warning('%s: the output "%s" will have no windows from %s to %s', spec, name, iso(end), iso(last))
        return [last]

    def _answer_of(self, output: str) -> PublishedWindow | None:
        answer = self._answers[output]
        if answer.done() and not answer.exception():
            return answer.result()
        cause = answer.exception() if answer.done() else "it does not answer"
        message = '%s begins without knowing which windows the output "%s" holds, but will send it none twice: %s'
        log.warning(message, self._spec, output, cause)
        return None
