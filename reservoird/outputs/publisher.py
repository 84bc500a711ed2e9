"""Turns one sampler's checkpoints into snapshots. It runs where partition 0 of the topic is owned."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum, IntEnum, auto

from reservoird.engine import redaction_upgrade, stored
from reservoird.engine.sampler_processor import Stream
from reservoird.engine.snapshot_builder import Checkpoint, Snapshot, Window
from reservoird.engine.stored import Head, Ledger
from reservoird.engine.windows import watermark
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.kafka.transactions import Fence
from reservoird.outputs.base import Delivery
from reservoird.outputs.output_thread import Worker
from reservoird.state.store import Changes, Store

_MOST_WAITING = 64  # closed windows in memory for each output; the rest wait in the state
_MOST_RECORDS_WAITING = 50_000
_BUILD_SECONDS = 0.25  # of windows at a time, so that many of them do not hold up the loop


class Verdict(Enum):
    """Of asking the cluster about the topic, after its checkpoints were read."""

    CONFIRMED = auto()
    UNSURE = auto()  # no answer, or partitions that we do not know yet: close no window
    REPLACED = auto()  # the checkpoints may hold records of two logs: publish nothing


class Tick(IntEnum):
    """Which snapshots are due beside closed windows, which always are."""

    NONE = 0
    REGULAR = 1  # of sliding windows, only the oldest and the newest open one
    FINAL = 2  # the run ends: every open window


class Publisher:
    def __init__(
        self, stream: Stream, ledger: Ledger, store: Store, workers: Mapping[str, Worker], fence: Fence | None
    ) -> None:
        self._job, self._status = stream.job, stream.status
        self.ledger = ledger
        self._store = store
        self._workers = workers
        self._fence = fence
        self._lanes = {
            name: worker.open_lane(str(self._job), self._status.outputs[name]) for name, worker in workers.items()
        }
        self._saved = store.get(self._job.unit(stored.LEDGER_PARTITION), stored.LEDGER)
        self._saving = self._saved
        self._term = object()
        ledger.done = {name: ledger.done.get(name, ledger.released) for name in workers}
        ledger.released = min(ledger.done.values(), default=ledger.released)
        ledger.written = {name: ledger.written[name] for name in workers if name in ledger.written}
        self._queued = dict(ledger.done)  # by output, the end of the last closed window handed over
        self._sent: dict[str, dict[int | None, str]] = {name: {} for name in workers}  # content ids, by window's end
        for name, content_id in ledger.written.items():
            self._sent[name][None] = content_id
        self._positions: dict[int, int] | None = None
        self._unbuilt: list[int] = []  # the ends of the open windows that a tick has asked for
        self._keeps_records = False

    @property
    def _last_closed(self) -> int:
        """Earlier state may have published further than this one has read."""
        return max(self.ledger.closed, self.ledger.released)

    def show_stored(self, partitions: int, ends: Mapping[int, int], serves_samples: bool) -> None:
        """With `serves_samples`, keeps the newest samples for HTTP, starting with what the store has now."""
        self._keeps_records = serves_samples
        window, kept = self._job.settings.window, self.ledger.kept
        if not serves_samples:
            self.ledger.kept = NEVER
            return
        heads = stored.read_heads(self._store, self._job, range(partitions))
        checkpoint = Checkpoint(self._store, self._job, heads)
        if (
            len(heads) < partitions
            or _is_unread(heads, ends)
            or not redaction_upgrade.has_schemas(self._store, self._job, heads)
        ):
            return
        if not window:
            self._build(checkpoint, None)
            return
        if kept == self.ledger.closed != NEVER:
            self._build(checkpoint, Window(kept - window.ms, kept, True))
        if still_open := checkpoint.window_ends(after=self._last_closed):
            self._build(checkpoint, Window(still_open[-1] - window.ms, still_open[-1], False))

    def close(self) -> None:
        for name, lane in self._lanes.items():
            self._workers[name].close_lane(lane)
        self._status.latest = self._status.latest_complete = None

    @property
    def has_backlog(self) -> bool:
        """Windows that are still to be built, and that an output is ready for."""
        lanes = self._lanes.items()
        if self._unbuilt and self._has_room_for_open_windows:
            return True
        return any(self._queued[name] < self.ledger.closed and not lane.closed for name, lane in lanes)

    @property
    def _has_room_for_open_windows(self) -> bool:
        waiting = [len(lane.fresh) for name, lane in self._lanes.items() if self._workers[name].output.rewrites]
        return min(waiting, default=0) < _MOST_WAITING

    @property
    def is_idle(self) -> bool:
        return not (self.has_backlog or self._unbuilt) and all(
            lane.is_idle and not lane.delivered for lane in self._lanes.values()
        )

    def publish(self, partitions: int, ends: Mapping[int, int], tick: Tick, verify: Callable[[], Verdict]) -> bool:
        """`ends` are the log's. Closed windows go out at any time, the rest at a tick. False if it must be retried."""
        # Another replica may own a partition that is too new for us to know. The others' thresholds rest on its
        # records, and an earlier publisher may have closed windows with them.
        heads = stored.read_heads(self._store, self._job, range(max(partitions, self._store.width(self._job.topic))))
        if not (
            heads.keys() >= set(range(partitions)) and redaction_upgrade.has_schemas(self._store, self._job, heads)
        ):
            return False
        checkpoint, window = Checkpoint(self._store, self._job, heads), self._job.settings.window
        if window:
            still_open = self._close_windows(checkpoint, window.ms, verify)
            self._hand_over_closed(checkpoint, window.ms)
            if tick is Tick.REGULAR and self._job.settings.pane_ms < window.ms:  # each merges up to all the panes
                still_open = sorted({*still_open[:1], *still_open[-1:]})
            if tick:
                self._unbuilt = list(dict.fromkeys([*self._unbuilt, *still_open[-1:], *still_open]))
            if not self._hand_over_open(checkpoint, window.ms, verify):
                return False
        elif _is_unread(heads, ends):
            return True  # an empty snapshot would say that the topic is empty
        elif tick and not self._hand_over_current(checkpoint, None, verify):
            return False
        if tick:
            self._positions = {partition: head.next for partition, head in heads.items()}
        return True

    def _close_windows(self, checkpoint: Checkpoint, width: int, verify: Callable[[], Verdict]) -> list[int]:
        """Returns the ends of those that stay open."""
        ledger = self.ledger
        sealed = min(watermark.sealed(self._job.settings, head.clock) for head in checkpoint.heads.values())
        ends = checkpoint.window_ends(after=self._last_closed)
        if (closing := [end for end in ends if end <= sealed]) and verify() is Verdict.CONFIRMED:
            ledger.closed = closing[-1]
            ledger.kept = ledger.closed if self._keeps_records else NEVER
            ledger.partial += [end for end in closing if checkpoint.is_partial(Window(end - width, end, True))]
            if not self._lanes:
                self._build(checkpoint, Window(ledger.closed - width, ledger.closed, True))
        return [end for end in ends if end > ledger.closed]

    def _hand_over_open(self, checkpoint: Checkpoint, width: int, verify: Callable[[], Verdict]) -> bool:
        self._unbuilt = [end for end in self._unbuilt if end > self.ledger.closed]
        deadline = time.monotonic() + _BUILD_SECONDS
        while self._unbuilt and self._has_room_for_open_windows and time.monotonic() < deadline:
            end = self._unbuilt[0]
            if not self._hand_over_current(checkpoint, Window(end - width, end, False), verify):
                return False
            del self._unbuilt[0]
        return True

    def _delivery(self, snapshot: Snapshot) -> Delivery:
        return Delivery(snapshot, self._fence, self.ledger.closed_at, self._term, self.ledger.earlier_logs)

    def _hand_over_closed(self, checkpoint: Checkpoint, width: int) -> None:
        closed = self.ledger.closed
        built: dict[tuple[int, int], Snapshot] = {}  # by end and cut
        deadline = time.monotonic() + _BUILD_SECONDS
        for name, lane in self._lanes.items():
            lane.forget_open_windows(closed)
            self._sent[name] = {end: sent for end, sent in self._sent[name].items() if (end or 0) > closed}
            records = sum(len(delivery.snapshot.entries) for delivery in list(lane.closed))
            for end in checkpoint.window_ends(after=self._queued[name]) if self._queued[name] < closed else ():
                if end > closed:
                    self._queued[name] = closed
                if end > closed or len(lane.closed) >= _MOST_WAITING or records >= _MOST_RECORDS_WAITING:
                    break
                window = Window(end - width, end, True)
                view = checkpoint.cut_at(self.ledger.cuts.get(name, NEVER), window)
                if not (view.cut != NEVER and view.is_empty(window)):
                    if (end, view.cut) not in built:
                        if lane.closed and time.monotonic() > deadline:
                            break
                        built[end, view.cut] = self._build(view, window)
                    lane.put(self._delivery(built[end, view.cut]))
                    records += len(built[end, view.cut].entries)
                self._queued[name] = end
            else:
                self._queued[name] = max(closed, self._queued[name])

    def _hand_over_current(self, checkpoint: Checkpoint, window: Window | None, verify: Callable[[], Verdict]) -> bool:
        end, content_id = window.end if window else None, checkpoint.content_id(window)
        takers = [name for name, worker in self._workers.items() if worker.output.rewrites or not window]
        takers = [name for name in takers if end is None or end > self._queued[name]]
        behind = [name for name in takers if self._sent[name].get(end) != content_id]
        shown = self._status.latest
        if behind or not (_is_later(shown, window) or (shown and shown.manifest["content_id"] == content_id)):
            if verify() is Verdict.REPLACED:
                return False
            whole = self._build(checkpoint, window)
            for name in behind:
                view = checkpoint.cut_at(self.ledger.cuts.get(name, NEVER), window)
                if view is checkpoint:
                    self._lanes[name].put(self._delivery(whole))
                elif window and not view.is_empty(window):
                    self._lanes[name].put(self._delivery(view.snapshot(window, int(time.time() * 1000))))
                self._sent[name][end] = content_id
        return True

    def _build(self, checkpoint: Checkpoint, window: Window | None) -> Snapshot:
        status, is_closed = self._status, bool(window and window.complete)
        partial = window.end in self.ledger.partial if window and is_closed else None
        snapshot = checkpoint.snapshot(window, int(time.time() * 1000), partial)
        shown = snapshot if self._keeps_records else replace(snapshot, entries=[])
        if not _is_later(status.latest, window):
            status.latest = shown
        if is_closed and not _is_later(status.latest_complete, window):
            status.latest_complete = shown
        return snapshot

    def collect(self) -> None:
        """Notes in the ledger what the outputs have written."""
        ledger, before = self.ledger, self.ledger.released
        for name, lane in self._lanes.items():
            drained = not lane.closed
            while lane.delivered:
                snapshot = lane.delivered.popleft().snapshot
                if snapshot.window and snapshot.window.complete:
                    ledger.done[name] = snapshot.window.end
                elif not self._workers[name].output.rewrites:
                    ledger.written[name] = snapshot.manifest["content_id"]
            if drained:
                ledger.done[name] = self._queued[name]
        ledger.released = min(ledger.done.values(), default=ledger.closed)
        if before != ledger.released:
            ledger.partial = [end for end in ledger.partial if end > ledger.unneeded]
        if before != ledger.released == ledger.closed != NEVER:
            ledger.closed_at = time.time()
        if self._positions is not None and self.is_idle:
            ledger.through, self._positions = self._positions, None

    def changes(self) -> Changes:
        if self._job.best_log_id != self._job.log_id:
            self.ledger.learned_log_id = self._job.best_log_id
        self._saving = stored.encode(self.ledger)
        unit = self._job.unit(stored.LEDGER_PARTITION)
        return {} if self._saving == self._saved else {unit: {stored.LEDGER: self._saving}}

    def committed(self) -> None:
        self._saved = self._saving


def _is_later(snapshot: Snapshot | None, window: Window | None) -> bool:
    return bool(snapshot and snapshot.window and window and snapshot.window.end > window.end)


def _is_unread(heads: Mapping[int, Head], ends: Mapping[int, int]) -> bool:
    """Whether the topic has records for the sampler, which has not yet read any."""
    has_records = any(head.next < ends.get(partition, 0) for partition, head in heads.items())
    return has_records and not any(head.read for head in heads.values())
