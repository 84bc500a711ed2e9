"""Builds one sampler's snapshots from its checkpoints, and queues them for the outputs."""

import time
from collections.abc import Callable, Generator, Mapping
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from reservoird.engine import redaction_upgrade, stored
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.snapshot import Snapshot, Window
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.stored import PartitionCheckpoint, PublishProgress
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.kafka.transactions import FenceSource
from reservoird.outputs.base import Delivery
from reservoird.outputs.latest_snapshots import LatestSnapshots
from reservoird.outputs.measure_thread import MeasureThread
from reservoird.outputs.output_thread import OutputThread
from reservoird.outputs.window_closer import TopicCheck, WindowCloser
from reservoird.state.store import Changes, Store

_MOST_WAITING = 64  # closed windows in memory for each output; the rest wait in the state
_MOST_RECORDS_WAITING, _MOST_BYTES_WAITING = 50_000, 16_000_000
_BUILD_SECONDS = 0.25  # of windows at a time, so that many of them do not hold up the loop


class SnapshotsDue(IntEnum):
    """Which snapshots are due beside closed windows, which always are."""

    NONE = 0
    REGULAR = 1  # of sliding windows, only the oldest and the newest open one
    FINAL = 2  # the run ends: every open window


# Yields when the topic must be checked, and is sent the result. Returns False if it must be tried again.
PublishSteps: TypeAlias = Generator[None, TopicCheck, bool]


class _Unchecked(NamedTuple):
    """A snapshot that is built, and that nobody may see until the topic has been checked."""

    whole: Snapshot
    by_output: dict[str, Snapshot | None]  # for the outputs that lack it; None if an output's cut leaves nothing


class Publisher:
    """TopicLeader has one for each sampler, and calls it on the loop's thread.

    It has WindowCloser close the windows that are over, puts snapshots in a DeliveryQueue for each output, and keeps in
    PublishProgress what each output has written.
    """

    def __init__(
        self,
        processor: SamplerProcessor,
        progress: PublishProgress,
        store: Store,
        output_threads: Mapping[str, OutputThread],
        fence: FenceSource | None,
        confirm_publisher: Callable[[], None] = lambda: None,
        measure_thread: MeasureThread | None = None,
    ) -> None:
        self._spec = processor.spec
        self._closer = WindowCloser(processor.spec, progress)
        thread = measure_thread or MeasureThread()
        self._latest = LatestSnapshots(processor.spec, processor.status, progress, self._closer, thread)
        self.progress = progress
        self._store = store
        self._output_threads = output_threads
        self._fence = fence
        self._confirm_publisher = confirm_publisher
        self._queues = {
            name: output_thread.open_queue(str(self._spec), processor.status.outputs[name])
            for name, output_thread in output_threads.items()
        }
        self._saved = store.get(self._spec.state_key(stored.PROGRESS_PARTITION), stored.PROGRESS_ITEM)
        self._saving = self._saved
        self._token = object()  # lets an output see that the publisher has changed
        progress.done = {name: progress.done.get(name, progress.released) for name in output_threads}
        progress.released = min(progress.done.values(), default=progress.released)
        progress.written = {name: progress.written[name] for name in output_threads if name in progress.written}
        self._queued_through = dict(progress.done)  # by output, the end of the last closed window queued
        # By output and then by window's end (None without windows), the content id of the snapshot last queued.
        self._sent: dict[str, dict[int | None, str]] = {name: {} for name in output_threads}
        for name, content_id in progress.written.items():
            self._sent[name][None] = content_id
        self._positions: dict[int, int] | None = None  # of the snapshots on their way to the outputs
        self._open_ends_to_build: list[int] = []  # the ends of the open windows that are due

    def load_latest_snapshots(self, partitions: int, ends: Mapping[int, int], serves_samples: bool) -> None:
        """Shows the figures of what the store has now and, with `serves_samples`, the samples themselves."""
        self._latest.keeps_records = serves_samples
        progress = self.progress
        if not self._latest.is_needed_after_restart:
            progress.kept = NEVER
            return
        if progress.closed > progress.discardable_through:
            progress.kept = progress.closed
        checkpoints = stored.read_checkpoints(self._store, self._spec, range(partitions))
        is_whole = len(checkpoints) == partitions and not _is_unread(checkpoints, ends)
        if is_whole and redaction_upgrade.has_schemas(self._store, self._spec, checkpoints):
            self._latest.load(SnapshotBuilder(self._store, self._spec, checkpoints))

    def close(self) -> None:
        for name, queue in self._queues.items():
            self._output_threads[name].close_queue(queue)
        self._latest.clear()

    @property
    def has_backlog(self) -> bool:
        """Windows that are still to be built, and that an output is ready for."""
        queues = self._queues.items()
        if self._open_ends_to_build and self._room_for_open_windows > 0:
            return True
        return any(self._queued_through[name] < self.progress.closed and not queue.closed for name, queue in queues)

    @property
    def _room_for_open_windows(self) -> int:
        waiting = [
            list(queue.replaceable.values())
            for name, queue in self._queues.items()
            if self._output_threads[name].output.can_replace_windows
        ]
        # Sliding windows overlap, so together they can be many times the size of the sample.
        if self._spec.settings.slide and min(map(_bytes_of, waiting), default=0) >= _MOST_BYTES_WAITING:
            return 0
        return _MOST_WAITING - min(map(len, waiting), default=0)

    @property
    def is_idle(self) -> bool:
        return not (self.has_backlog or self._open_ends_to_build) and all(
            queue.is_idle and not queue.delivered for queue in self._queues.values()
        )

    def publish(self, partitions: int, ends: Mapping[int, int], snapshots_due: SnapshotsDue) -> PublishSteps:
        """Queues closed windows, and the other snapshots if they are due. `ends` are the log's end offsets.

        A topic check vouches only for checkpoints that were read before it was asked, and newer ones arrive while it is
        under way. So whatever depends on a check is worked out first, and takes effect when the answer comes.
        """
        window, builder = self._spec.settings.window, self._read_store(partitions)
        if builder and window and (over := self._closer.windows_over(builder, window.ms)):
            passed = set(builder.checkpoints)
            is_confirmed = (yield) is TopicCheck.CONFIRMED
            builder = self._read_store(partitions)  # a builder must not outlive a commit
            if builder and is_confirmed and builder.checkpoints.keys() == passed:  # a new partition has not passed them
                self._closer.close(over, self._latest.is_needed_after_restart)
                self._latest.note_newest_window(builder)
                if not self._queues:  # there is no output, but the status page shows it
                    self._latest.build(builder, Window(over.last_end - window.ms, over.last_end, True))
        if not builder:
            return False
        if window:
            self._latest.note_newest_window(builder)
            self._queue_closed_windows(builder, window.ms)
            self._latest.measure_newest_window(builder, window.ms)
            self._choose_open_windows(builder, window.ms, snapshots_due)
            built, windows_done = self._build_open_windows(builder, window.ms)
        elif _is_unread(builder.checkpoints, ends):
            return True  # an empty snapshot would say that the topic is empty
        else:
            built, windows_done = self._build_if_changed(builder, None) if snapshots_due else [], 0
        if built and (yield) is TopicCheck.REPLACED:
            return False
        for each in built:
            self._queue_checked(each)
        del self._open_ends_to_build[:windows_done]
        if snapshots_due:
            self._positions = {partition: checkpoint.next for partition, checkpoint in builder.checkpoints.items()}
        return True

    def _read_store(self, partitions: int) -> SnapshotBuilder | None:
        """None until every partition has a checkpoint, and the schemas that redaction needs are here."""
        # Another replica may own a partition that is too new for us to know. The others' thresholds rest on its
        # records, and an earlier publisher may have closed windows with them.
        stored_partitions = range(max(partitions, self._store.partition_count(self._spec.topic)))
        checkpoints = stored.read_checkpoints(self._store, self._spec, stored_partitions)
        if not checkpoints.keys() >= set(range(partitions)):
            return None
        if not redaction_upgrade.has_schemas(self._store, self._spec, checkpoints):
            return None
        return SnapshotBuilder(self._store, self._spec, checkpoints)

    def _choose_open_windows(self, builder: SnapshotBuilder, width: int, snapshots_due: SnapshotsDue) -> None:
        still_open = self._closer.open_window_ends(builder) if snapshots_due else []
        is_sliding = self._spec.settings.pane_ms < width
        if snapshots_due is SnapshotsDue.REGULAR and is_sliding:  # there are many, and each is costly to merge
            still_open = sorted({*still_open[:1], *still_open[-1:]})
        ends = dict.fromkeys([*self._open_ends_to_build, *still_open[-1:], *still_open])
        self._open_ends_to_build = [end for end in ends if end > self.progress.closed]

    def _build_open_windows(self, builder: SnapshotBuilder, width: int) -> tuple[list[_Unchecked], int]:
        """As far as the queues have room and time allows. Also returns how many of the due windows that covers."""
        built, done, newest = list[_Unchecked](), 0, NEVER
        room, deadline = self._room_for_open_windows, time.monotonic() + _BUILD_SECONDS
        for end in self._open_ends_to_build:
            is_large = sum(each.whole.record_bytes for each in built) >= _MOST_BYTES_WAITING
            if len(built) >= room or is_large or time.monotonic() >= deadline:
                break
            built += self._build_if_changed(builder, Window(end - width, end, False), may_be_latest=end > newest)
            done, newest = done + 1, max(end, newest)
        return built, done

    def _delivery(self, snapshot: Snapshot) -> Delivery:
        progress = self.progress
        return Delivery(
            snapshot,
            self._fence,
            progress.closed_at,
            self._token,
            progress.earlier_logs,
            self._confirm_publisher,
            spare_cuts=progress.spare_cuts,
        )

    def _queue_closed_windows(self, builder: SnapshotBuilder, width: int) -> None:
        """Queues them in order, as far as each queue has room and time allows. The rest wait in the state."""
        closed = self.progress.closed
        built: dict[tuple[int, int], Snapshot] = {}  # by end and cut
        deadline = time.monotonic() + _BUILD_SECONDS
        for name, queue in self._queues.items():
            queue.forget_open_windows(closed)
            self._sent[name] = {end: sent for end, sent in self._sent[name].items() if (end or 0) > closed}
            records = sum(len(delivery.snapshot.entries) for delivery in list(queue.closed))
            for end in (
                builder.window_ends(after=self._queued_through[name]) if self._queued_through[name] < closed else ()
            ):
                if end > closed:
                    self._queued_through[name] = closed
                if end > closed or len(queue.closed) >= _MOST_WAITING or records >= _MOST_RECORDS_WAITING:
                    break
                if _bytes_of(list(queue.closed)) >= _MOST_BYTES_WAITING:
                    break
                window = Window(end - width, end, True)
                view = builder.cut_at(self.progress.cuts.get(name, NEVER), window)
                if not (view.cut != NEVER and view.is_empty(window)):
                    if (end, view.cut) not in built:
                        if queue.closed and time.monotonic() > deadline:
                            break
                        built[end, view.cut] = self._latest.build(view, window)
                    queue.put(self._delivery(built[end, view.cut]))
                    records += len(built[end, view.cut].entries)
                self._queued_through[name] = end
            else:
                self._queued_through[name] = max(closed, self._queued_through[name])

    def _build_if_changed(
        self, builder: SnapshotBuilder, window: Window | None, may_be_latest: bool = True
    ) -> list[_Unchecked]:
        """Builds an open window, or a sample without windows, if an output or the status lacks its present content."""
        end, content_id = window.end if window else None, builder.content_id(window)
        accepting = [
            name
            for name, thread in self._output_threads.items()
            if end is None or (thread.output.can_replace_windows and end > self._queued_through[name])
        ]
        behind = [name for name in accepting if self._sent[name].get(end) != content_id]
        if not behind and (not may_be_latest or self._latest.is_up_to_date(window, content_id)):
            return []
        now_ms = int(time.time() * 1000)
        built = _Unchecked(builder.snapshot(window, now_ms), dict.fromkeys(behind))
        for name in behind:
            view = builder.cut_at(self.progress.cuts.get(name, NEVER), window)
            if view is builder:
                built.by_output[name] = built.whole
            elif window and not view.is_empty(window):
                built.by_output[name] = view.snapshot(window, now_ms)
        return [built]

    def _queue_checked(self, built: _Unchecked) -> None:
        window = built.whole.window
        self._latest.remember(built.whole)
        for name, snapshot in built.by_output.items():
            if snapshot:
                self._queues[name].put(self._delivery(snapshot))
            self._sent[name][window.end if window else None] = built.whole.manifest["content_id"]

    def collect(self) -> None:
        """Notes in the progress what the outputs have written since the last call."""
        progress, before = self.progress, self.progress.released
        for name, queue in self._queues.items():
            drained = not queue.closed
            while queue.delivered:
                snapshot = queue.delivered.popleft().snapshot
                if snapshot.window and snapshot.window.complete:
                    progress.done[name] = snapshot.window.end
                elif not self._output_threads[name].output.detects_repeats:
                    progress.written[name] = snapshot.manifest["content_id"]
            if drained:
                progress.done[name] = self._queued_through[name]
            elif (cut := queue.wanted_cut) is not None and cut > progress.cuts.get(name, NEVER):
                progress.cuts[name], self._queued_through[name] = cut, progress.done[name]
                queue.forget_closed_windows()
        progress.released = min(progress.done.values(), default=progress.closed)
        if before != progress.released:
            progress.partial = [end for end in progress.partial if end > progress.discardable_through]
        if before != progress.released == progress.closed != NEVER:
            progress.closed_at = time.time()
        if self._positions is not None and self.is_idle:
            progress.through, self._positions = self._positions, None

    def changes(self) -> Changes:
        if self._spec.best_log_id != self._spec.log_id:
            self.progress.learned_log_id = self._spec.best_log_id
        self._saving = stored.encode(self.progress)
        state_key = self._spec.state_key(stored.PROGRESS_PARTITION)
        return {} if self._saving == self._saved else {state_key: {stored.PROGRESS_ITEM: self._saving}}

    def committed(self) -> None:
        self._saved = self._saving


def _bytes_of(deliveries: list[Delivery]) -> int:
    return sum(delivery.snapshot.record_bytes for delivery in deliveries)


def _is_unread(checkpoints: Mapping[int, PartitionCheckpoint], ends: Mapping[int, int]) -> bool:
    """Whether the topic has records for the sampler, which has not yet read any."""
    has_records = any(checkpoint.next < ends.get(partition, 0) for partition, checkpoint in checkpoints.items())
    return has_records and not any(checkpoint.read for checkpoint in checkpoints.values())
