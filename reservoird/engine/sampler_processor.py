"""One sampler, running over the partitions of its topic that this process owns."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoird.common.arrays import Floats, Ints, split_by
from reservoird.decoding.batch import Batch
from reservoird.engine import redaction_upgrade, stored
from reservoird.engine.diagnostics.path_diagnostics import PathDiagnostics
from reservoird.engine.groups import ALL, name_groups
from reservoird.engine.rank_lookahead import RankLookahead
from reservoird.engine.record_filter import FILTERED, FUTURE_MS, RecordFilter, Selection, times_of
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.status import SamplerStatus
from reservoird.engine.stored import Gap, MissingSpan, PartitionCheckpoint, PublishProgress
from reservoird.engine.windows import partial_windows
from reservoird.engine.windows.pane import Pane
from reservoird.engine.windows.watermark import sealed_through
from reservoird.engine.windows.watermark_state import NEVER, Watermark
from reservoird.records.paths import Path
from reservoird.samplers.base import Rows
from reservoird.samplers.pool import Pool
from reservoird.state.store import Changes, Store

_SWEEP_ABOVE = 2_000_000
_CHECKPOINT_ABOVE_BYTES = 32_000_000
_CHECKPOINT_ABOVE_PANES = 1000
_MOST_GAPS = 1000


def _now_ms() -> int:
    return int(time.time() * 1000)


@dataclass
class SeekResult:
    """What seeking found in one partition, from the sampler's position to `end`."""

    end: int
    hits: list[Batch]
    dropped: Counter[tuple[str, Path]]
    misses: Floats  # the ranks of the other offsets tried


class SamplerProcessor:
    """Calls come in this order: adopt, then any reading, then `changes` and, if they were stored, `committed`."""

    def __init__(self, spec: SamplerSpec, store: Store, status: SamplerStatus) -> None:
        self.spec = spec
        self.status = status
        self.checkpoints: dict[int, PartitionCheckpoint] = {}
        self.changed: set[int] = set()
        self.timed: set[int] = set()  # partitions whose records moved their watermark; the reader empties it
        self.record_filter = RecordFilter(spec)
        self.diagnostics = PathDiagnostics(spec, store)
        self.progress: PublishProgress | None = None  # says how partitions without a checkpoint begin
        self._store = store
        self._is_blind = not (spec.settings.paths or spec.settings.why_no_seek())  # it chooses by rank alone
        self._lookahead = RankLookahead(spec.keyed_random)
        self._panes: dict[int, Pane] = {}
        self._rewrites: dict[int, dict[str, bytes | None]] = {}  # of items that no pane in memory writes; None removes
        self._memory = 0
        self._sweep_at = _SWEEP_ABOVE
        self._new_panes = 0

    def restore(self, partition: int, start: int) -> None:
        """Restores a partition, or begins it at `start`. What another fingerprint or log left is removed."""
        spec = self.spec
        checkpoint = stored.read_checkpoint(self._store, spec, partition)
        if checkpoint is None or not checkpoint.belongs_to(spec):
            self._rewrites[partition] = dict.fromkeys(self._store.items(spec.state_key(partition)))
            checkpoint = PartitionCheckpoint(fingerprint=spec.fingerprint, log_id=spec.log_id, start=start, next=start)
            checkpoint.groups_redacted = checkpoint.records_redacted = bool(spec.codec.redactor)
            if spec.settings.window:
                whole_from = self.progress.whole_from if self.progress else {}
                checkpoint.missing = [MissingSpan(NEVER, whole_from.get(partition, _now_ms() if start else NEVER))]
                checkpoint.not_before = self.progress.not_before if self.progress else NEVER
                checkpoint.cuts = sorted(set(self.progress.cuts.values())) if self.progress else []
                checkpoint.warned_through = self.progress.closed if self.progress else NEVER
            self.changed.add(partition)
        if spec.settings.window:
            checkpoint.missing = partial_windows.spans_of(checkpoint, spec.settings)
        if checkpoint.watermark.silent or checkpoint.watermark.ended:
            checkpoint.watermark.silent = checkpoint.watermark.ended = False
            self.changed.add(partition)
        self.checkpoints[partition] = checkpoint
        for pane in checkpoint.panes:
            if not self._is_sealed(checkpoint, pane):
                self._pane(pane).load(
                    partition, redaction_upgrade.read_pane(self._store, spec, partition, pane, checkpoint)
                )
        if spec.codec.redactor and not checkpoint.groups_redacted:
            self._rewrites[partition] = redaction_upgrade.rewrite_groups(self._store, spec, partition, checkpoint)
            self.changed.add(partition)

    def release(self, partition: int) -> None:
        """Only straight after a commit: otherwise the others' thresholds would rest on records that nobody has."""
        del self.checkpoints[partition]
        for pane in self._panes.values():
            pane.drop(partition)

    def _pane(self, start: int) -> Pane:
        if start not in self._panes:
            self._panes[start] = Pane(self.spec, start)
            self._new_panes += 1
        return self._panes[start]

    def _is_sealed(self, checkpoint: PartitionCheckpoint, pane: int) -> bool:
        settings = self.spec.settings
        return bool(settings.window) and pane + settings.pane_ms <= sealed_through(settings, checkpoint.watermark)

    def feed(self, batch: Batch, epoch: int | None) -> None:
        """Takes the records that it has not seen. `epoch` is the last one's leader epoch."""
        checkpoint = self.checkpoints[batch.partition]
        if batch.last < checkpoint.next:
            return
        skip = 0 if batch.first >= checkpoint.next else int(batch.offsets.searchsorted(checkpoint.next))
        if skip or not self._is_blind or not self._skim(batch):
            selection = self.record_filter.select(batch, skip, checkpoint.watermark)
            self._apply(batch, selection)
            self._examine(batch, skip, selection)
        if self.spec.settings.window:
            times = times_of(batch, self.spec.settings)[skip:]
            partial_windows.note_times(checkpoint, self.spec.settings, times[times <= batch.now_ms + FUTURE_MS])
        checkpoint.next, checkpoint.read = batch.last + 1, "scan"
        checkpoint.epoch = None if epoch is None else (checkpoint.next, epoch)

    def _examine(self, batch: Batch, skip: int, selection: Selection) -> None:
        if not self._is_blind:
            self.diagnostics.examine(self.checkpoints[batch.partition], batch, skip, selection)

    def _skim(self, batch: Batch) -> bool:
        """Takes a batch by touching only the records that can enter. False, with nothing done, if many can."""
        pool, partition = self.pool(), batch.partition
        ranks = self._lookahead.ranks_up_to(partition, batch.first, batch.last, pool.max_rank)
        if ranks is None:
            return False
        if rows := batch.rows_of(ranks):
            few = batch.only(rows)
            few.prepare()
            contenders = Rows(partition, few.offsets, np.array([ranks[offset] for offset in few.offsets.tolist()]))
            self._apply(few, Selection(contenders, None, Counter(), False))
        pool.count_unsampled(partition, len(batch) - len(rows))
        self._count_unread(partition, len(batch) - len(rows), batch.last + 1)
        return True

    def _apply(self, batch: Batch, selection: Selection) -> None:
        checkpoint, rows, places = self.checkpoints[batch.partition], selection.rows, selection.places
        self.changed.add(batch.partition)
        if selection.timed:
            self.timed.add(batch.partition)
        self._count_dropped(checkpoint, selection.dropped)
        if checkpoint.not_before != NEVER and len(rows) and rows.times.min() < checkpoint.not_before:
            wanted = np.flatnonzero(rows.times >= checkpoint.not_before)
            rows, places = rows.take(wanted), wanted if places is None else places[wanted]
        if not len(rows):
            return
        checkpoint.seen += len(rows)
        names, codes = name_groups(batch, self.spec, places) if self.spec.settings.per else ([], None)
        for start, some, some_codes in self._by_pane(rows, codes, checkpoint.cuts):
            pane = self._pane(start)
            groups = pane.groups(batch.partition)
            kept = groups.offer_all(some) if some_codes is None else groups.offer(some, names, some_codes)
            count, first, _ = checkpoint.panes.get(start) or (0, int(some.offsets[0]), 0)
            checkpoint.panes[start] = (count + len(some), first, int(some.offsets[-1]) + 1)
            if len(kept):
                self._memory += pane.keep(batch, kept)
        if self._memory > self._sweep_at:
            self._memory = sum(pane.sweep() for pane in self._panes.values())
            self._sweep_at = 2 * self._memory + _SWEEP_ABOVE

    def _count_dropped(self, checkpoint: PartitionCheckpoint, dropped: Counter[tuple[str, Path]]) -> None:
        for (reason, _), count in dropped.items():
            if reason == FILTERED:
                checkpoint.filtered += count
                self.status.filtered += count
            else:
                checkpoint.skipped[reason] = checkpoint.skipped.get(reason, 0) + count
                self.status.skipped[reason] += count

    def _by_pane(self, rows: Rows, codes: Ints | None, cuts: list[int]) -> Iterator[tuple[int, Rows, Ints | None]]:
        width = self.spec.settings.pane_ms
        if not width:
            yield 0, rows, codes
            return
        starts = rows.times.astype(np.int64) // width * width
        for cut in cuts:
            starts[(starts < cut) & (rows.times >= cut)] = cut
        for places in split_by(starts):
            yield int(starts[places[0]]), rows.take(places), None if codes is None else codes[places]

    def pool(self) -> Pool[Any]:
        """Of a sampler that can seek."""
        pool = self._pane(0).shared.sampler(ALL)
        assert isinstance(pool, Pool)
        return pool

    def _count_unread(self, partition: int, count: int, end: int) -> None:
        checkpoint = self.checkpoints[partition]
        checkpoint.seen += count
        checkpoint.panes[0] = (checkpoint.seen, checkpoint.start, end)
        self._pane(0).groups(partition)
        self.changed.add(partition)

    def preview(self, batch: Batch) -> Selection:
        """Which records it could use, without taking them. Not for a sampler with a window."""
        selection = self.record_filter.select(batch, 0, Watermark())
        self._examine(batch, 0, selection)
        return selection

    def apply_seek_results(self, found: Mapping[int, SeekResult]) -> None:
        """Covers each partition's range with the only records in it that could enter the sample."""
        pool = self.pool()
        for partition, part in found.items():
            self._count_dropped(self.checkpoints[partition], part.dropped)
            for batch in part.hits:
                self._apply(batch, self.record_filter.select(batch, 0, Watermark()))
        for partition, part in found.items():
            checkpoint, offered = self.checkpoints[partition], sum(map(len, part.hits))
            if pool.step > 1 or min(pool.ceiling, pool.threshold(partition)) < math.inf:  # else every offset was tried
                pool.count_seek_range(partition, checkpoint.next, part.end, offered, part.misses)
                self._count_unread(partition, part.end - checkpoint.next - offered, part.end)
                checkpoint.exact = False
            checkpoint.next, checkpoint.read, checkpoint.epoch = part.end, "seek", None
            self.changed.add(partition)

    def advance(self, partition: int, offset: int) -> None:
        """There is no readable record before `offset` that it has not been given."""
        checkpoint = self.checkpoints[partition]
        if offset > checkpoint.next:
            checkpoint.next = offset
            self.changed.add(partition)

    def note_gap(self, partition: int, gap: Gap) -> bool:
        """Notes offsets that it will never read. Returns whether that is news."""
        gaps = self.checkpoints[partition].gaps
        if gap.start >= gap.end or any(known.start <= gap.start and gap.end <= known.end for known in gaps):
            return False
        if self.spec.settings.window:
            partial_windows.note_gap(self.checkpoints[partition], self.spec.settings, gap, _now_ms())
        if gaps and ((gaps[-1].reason, gaps[-1].end) == (gap.reason, gap.start) or len(gaps) >= _MOST_GAPS):
            gaps[-1].end = gap.end
        else:
            gaps.append(gap)
        self.checkpoints[partition].epoch = None
        self.advance(partition, gap.end)
        self.changed.add(partition)
        return True

    def discard_panes(self, released: int) -> None:
        """Removes the panes whose last window ends by `released`."""
        window = self.spec.settings.window
        if not window or released == NEVER:
            return
        for partition, checkpoint in self.checkpoints.items():
            partial_windows.forget_before(checkpoint, released - window.ms)
            checkpoint.sealed_warnings = [span for span in checkpoint.sealed_warnings if span.through > released]
            checkpoint.pane_skips = {
                at: skips for at, skips in checkpoint.pane_skips.items() if not NEVER < at <= released - window.ms
            }
            for start in [start for start in checkpoint.panes if start + window.ms <= released]:
                removals = self._rewrites.setdefault(partition, {})
                if self._store.get(self.spec.state_key(partition), stored.pane_item(start)) is not None:
                    states = stored.read_pane(self._store, self.spec, partition, start)
                    removals.update(dict.fromkeys(map(str, stored.held_offsets(states.values()))))
                    removals[stored.pane_item(start)] = None
                if start in self._panes:
                    self._panes[start].drop(partition)
                del checkpoint.panes[start]
                self.changed.add(partition)

    @property
    def wants_checkpoint(self) -> bool:
        """Only a checkpoint frees sealed panes, and a backfill seals them quickly."""
        full = self._memory > _CHECKPOINT_ABOVE_BYTES or self._new_panes > _CHECKPOINT_ABOVE_PANES
        return full and self._new_panes > 1

    def review_warnings(self) -> None:
        self.changed |= self.diagnostics.review(self.checkpoints)

    def changes(self) -> Changes:
        self.review_warnings()
        for partition, checkpoint in self.checkpoints.items() if self.spec.codec.redactor else ():
            if not checkpoint.records_redacted:
                records = redaction_upgrade.rewrite_records(self._store, self.spec, partition, checkpoint)
                self._rewrites[partition] = records | self._rewrites.get(partition, {})
                self.changed.add(partition)
        changes = {partition: dict(removals) for partition, removals in self._rewrites.items()}
        for pane in self._panes.values():
            for partition in pane.partitions if pane.changed else ():
                changes.setdefault(partition, {}).update(pane.changes(partition))
        for partition in self.changed:
            changes.setdefault(partition, {})[stored.CHECKPOINT_ITEM] = stored.encode(self.checkpoints[partition])
        return {self.spec.state_key(partition): items for partition, items in changes.items() if items}

    def committed(self) -> None:
        self.changed.clear()
        self._rewrites.clear()
        self._memory, self._sweep_at, self._new_panes = 0, _SWEEP_ABOVE, 0
        self.measure()
        self.status.overflow = sum(pane.overflow() for pane in self._panes.values())
        for start, pane in list(self._panes.items()):
            pane.committed()
            for partition in pane.partitions:
                if self._is_sealed(self.checkpoints[partition], start):
                    pane.drop(partition)
            if not pane.partitions and self.spec.settings.window:
                del self._panes[start]

    def measure(self) -> None:
        seen = sum(checkpoint.seen for checkpoint in self.checkpoints.values())
        exact = all(checkpoint.exact for checkpoint in self.checkpoints.values())
        self.status.seen = seen if exact else round(seen * self.pool().hit_share())
        self.status.size = sum(pane.held() for pane in self._panes.values())
