"""Turns one sampler's checkpoints into snapshots. It runs where partition 0 of the topic is owned."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum, auto

from reservoird.engine import stored, watermark
from reservoird.engine.clock import NEVER
from reservoird.engine.snapshot import Checkpoint, Snapshot, Window
from reservoird.engine.stored import Ledger
from reservoird.engine.stream import Stream
from reservoird.kafka.transactions import Fence
from reservoird.outputs.base import Delivery
from reservoird.outputs.worker import Worker
from reservoird.state.store import Changes, Store

_MOST_WAITING = 64  # closed windows in memory for each output; the rest wait in the state
_MOST_RECORDS_WAITING = 50_000


class Verdict(Enum):
    """Of asking the cluster about the topic, after its checkpoints were read."""

    CONFIRMED = auto()
    UNSURE = auto()  # no answer, or partitions that we do not know yet: close no window
    REPLACED = auto()  # the checkpoints may hold records of two logs: publish nothing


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
        ledger.written = {name: ledger.written[name] for name in workers if name in ledger.written}
        self._queued = dict(ledger.done)  # by output, the end of the last closed window handed over
        self._sent: dict[str, dict[int | None, str]] = {name: {} for name in workers}  # content ids, by window's end
        for name, content_id in ledger.written.items():
            self._sent[name][None] = content_id
        self._positions: dict[int, int] | None = None
        self._keeps_records = False

    def serve(self, partitions: int) -> None:
        """Keeps the newest sample for HTTP, starting with what the store has now."""
        self._keeps_records = True
        heads, window = stored.read_heads(self._store, self._job, range(partitions)), self._job.settings.window
        checkpoint = Checkpoint(self._store, self._job, heads)
        if len(heads) < partitions:
            return
        if not window:
            self._build(checkpoint, None)
        elif ends := checkpoint.window_ends(after=self.ledger.closed):
            self._build(checkpoint, Window(ends[-1] - window.ms, ends[-1], False))

    def close(self) -> None:
        for name, lane in self._lanes.items():
            self._workers[name].close_lane(lane)
        self._status.latest = None

    @property
    def has_backlog(self) -> bool:
        """Closed windows that an output is ready for."""
        return any(self._queued[name] < self.ledger.closed and not lane.closed for name, lane in self._lanes.items())

    @property
    def is_idle(self) -> bool:
        return not self.has_backlog and all(lane.is_idle and not lane.delivered for lane in self._lanes.values())

    def publish(self, partitions: int, tick: bool, verify: Callable[[], Verdict]) -> bool:
        """Closed windows go out at any time, and the rest at a tick. False if it has to be tried again."""
        # Another replica may own a partition that is too new for us to know. The others' thresholds rest on its
        # records, and an earlier publisher may have closed windows with them.
        heads = stored.read_heads(self._store, self._job, range(max(partitions, self._store.width(self._job.topic))))
        if not heads.keys() >= set(range(partitions)):
            return False
        checkpoint, settings, ledger = Checkpoint(self._store, self._job, heads), self._job.settings, self.ledger
        windows: list[Window | None] = [None]
        if settings.window:
            sealed = min(watermark.sealed(settings, head.clock) for head in heads.values())
            ends = checkpoint.window_ends(after=ledger.closed)
            if ends and ends[0] <= sealed and verify() is Verdict.CONFIRMED:
                ledger.closed = max(end for end in ends if end <= sealed)
            self._hand_over_closed(checkpoint, settings.window.ms)
            windows = [Window(end - settings.window.ms, end, False) for end in ends if end > ledger.closed]
        if tick:
            for window in windows:
                if not self._hand_over_current(checkpoint, window, verify):
                    return False
            self._positions = {partition: head.next for partition, head in heads.items()}
        return True

    def _hand_over_closed(self, checkpoint: Checkpoint, width: int) -> None:
        closed = self.ledger.closed
        built: dict[int, Snapshot] = {}
        for name, lane in self._lanes.items():
            lane.forget_open_windows(closed)
            self._sent[name] = {end: sent for end, sent in self._sent[name].items() if (end or 0) > closed}
            records = sum(len(delivery.snapshot.entries) for delivery in list(lane.closed))
            for end in checkpoint.window_ends(after=self._queued[name]) if self._queued[name] < closed else ():
                if end > closed:
                    self._queued[name] = closed
                if end > closed or len(lane.closed) >= _MOST_WAITING or records >= _MOST_RECORDS_WAITING:
                    break
                if end not in built:
                    built[end] = self._build(checkpoint, Window(end - width, end, True))
                lane.put(Delivery(built[end], self._fence, self.ledger.closed_at, self._term))
                self._queued[name], records = end, records + len(built[end].entries)
            else:
                self._queued[name] = max(closed, self._queued[name])

    def _hand_over_current(self, checkpoint: Checkpoint, window: Window | None, verify: Callable[[], Verdict]) -> bool:
        end, content_id = window.end if window else None, checkpoint.content_id(window)
        takers = [name for name, worker in self._workers.items() if worker.output.rewrites or not window]
        behind = [name for name in takers if self._sent[name].get(end) != content_id]
        shown = self._status.latest
        superseded = shown and shown.window and window and shown.window.end > window.end
        if behind or not (superseded or (shown and shown.manifest["content_id"] == content_id)):
            if verify() is Verdict.REPLACED:
                return False
            snapshot = self._build(checkpoint, window)
            for name in behind:
                self._lanes[name].put(Delivery(snapshot, self._fence))
                self._sent[name][end] = content_id
        return True

    def _build(self, checkpoint: Checkpoint, window: Window | None) -> Snapshot:
        snapshot, shown = checkpoint.snapshot(window, int(time.time() * 1000)), self._status.latest
        if not (shown and shown.window and window and shown.window.end > window.end):
            self._status.latest = snapshot if self._keeps_records else replace(snapshot, entries=[])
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
        if before != ledger.released == ledger.closed != NEVER:
            ledger.closed_at = time.time()
        if self._positions is not None and self.is_idle:
            ledger.through, self._positions = self._positions, None

    def changes(self) -> Changes:
        self._saving = stored.encode(self.ledger)
        unit = self._job.unit(stored.LEDGER_PARTITION)
        return {} if self._saving == self._saved else {unit: {stored.LEDGER: self._saving}}

    def committed(self) -> None:
        self._saved = self._saving
