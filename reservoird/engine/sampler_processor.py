"""Runs one sampler over the partitions of its topic that this process owns."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reservoird.common.arrays import Floats, Ints, split_by
from reservoird.decoding.batch import Batch
from reservoird.engine import checkpoint_updates, redaction_upgrade, stored
from reservoird.engine.diagnostics.path_diagnostics import PathDiagnostics
from reservoird.engine.groups import ALL, name_groups
from reservoird.engine.rank_lookahead import RankLookahead
from reservoird.engine.record_filter import FILTERED, FUTURE_MS, RecordFilter, Selection, times_of
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.status import SamplerStatus
from reservoird.engine.stored import Gap, PartitionCheckpoint, PublishProgress
from reservoird.engine.windows import partial_windows
from reservoird.engine.windows.pane_cache import PaneCache
from reservoird.engine.windows.watermark import sealed_through
from reservoird.engine.windows.watermark_state import NEVER, Watermark
from reservoird.records.paths import Path
from reservoird.samplers.base import Rows
from reservoird.samplers.pool import Pool
from reservoird.state.store import Changes, Store


@dataclass
class SeekResult:
    """What seeking found in one partition, between the sampler's position and the offset `end`."""

    end: int
    hits: list[Batch]
    dropped: Counter[tuple[str, Path]]
    misses: Floats  # the ranks of the other offsets tried


class SamplerProcessor:
    """Filters records, offers them to the sampler of their pane and group, and collects the state to store.

    Only the main loop's thread uses it. Calls come in this order: `restore` for each partition; then `feed` while
    scanning, or `apply_seek_results` after seeking; then `changes` and, once those are stored, `committed`.
    """

    def __init__(self, spec: SamplerSpec, store: Store, status: SamplerStatus) -> None:
        self.spec = spec
        self.status = status
        self.checkpoints: dict[int, PartitionCheckpoint] = {}
        self.changed: set[int] = set()  # partitions whose checkpoint has changed since the last commit
        self.timed: set[int] = set()  # partitions whose records moved their watermark; IdlenessTracker empties it
        self.record_filter = RecordFilter(spec)
        self.diagnostics = PathDiagnostics(spec, store)
        self.progress: PublishProgress | None = None  # says how partitions without a checkpoint begin
        self._store = store
        self._needs_only_ranks = not (spec.settings.paths or spec.settings.why_no_seek())
        self._lookahead = RankLookahead(spec.keyed_random)
        self._panes = PaneCache(spec)
        self._rewrites: dict[int, dict[str, bytes | None]] = {}  # stored items to change outside the open panes
        self._has_unstored_panes = False  # `_rewrites` holds the changes of a failed commit

    def restore(self, partition: int, start: int) -> None:
        """Loads a partition's stored state, or begins the partition at the offset `start`.

        State that was made with other settings, or from an earlier topic of this name, is removed.
        """
        spec = self.spec
        checkpoint = stored.read_checkpoint(self._store, spec, partition)
        if checkpoint is None or not checkpoint.belongs_to(spec):
            self._rewrites[partition] = dict.fromkeys(self._store.items(spec.state_key(partition)))
            checkpoint = checkpoint_updates.new_checkpoint(spec, partition, start, self.progress)
            self.changed.add(partition)
        if spec.settings.window:
            checkpoint.missing = partial_windows.spans_of(checkpoint, spec.settings)
        if checkpoint.watermark.silent or checkpoint.watermark.ended:
            checkpoint.watermark.silent = checkpoint.watermark.ended = False
            self.changed.add(partition)
        self.checkpoints[partition] = checkpoint
        for pane in checkpoint.panes:
            if not self._is_sealed(checkpoint, pane):
                states = redaction_upgrade.read_pane(self._store, spec, partition, pane, checkpoint)
                self._panes.get_or_create(pane).load(partition, states)
        if spec.codec.redactor and not checkpoint.groups_redacted:
            self._rewrites[partition] = redaction_upgrade.rewrite_groups(self._store, spec, partition, checkpoint)
            self.changed.add(partition)

    def release(self, partition: int) -> None:
        """Forgets a partition that this process no longer owns. Call it only straight after a commit.

        Otherwise the remaining partitions would have turned records away in favour of records that were never stored.
        """
        del self.checkpoints[partition]
        for pane in self._panes:
            pane.drop(partition)

    def _is_sealed(self, checkpoint: PartitionCheckpoint, pane: int) -> bool:
        settings = self.spec.settings
        return bool(settings.window) and pane + settings.pane_ms <= sealed_through(settings, checkpoint.watermark)

    def feed(self, batch: Batch, epoch: int | None) -> None:
        """Processes the records of the batch that it has not seen yet. `epoch` is the last record's leader epoch."""
        checkpoint = self.checkpoints[batch.partition]
        if batch.last < checkpoint.next:
            return
        skip = 0 if batch.first >= checkpoint.next else int(batch.offsets.searchsorted(checkpoint.next))
        if skip or not self._needs_only_ranks or not self._feed_by_rank(batch):
            selection = self.record_filter.select(batch, skip, checkpoint.watermark)
            self._apply(batch, selection)
            self._diagnose(batch, skip, selection)
        if self.spec.settings.window:
            times = times_of(batch, self.spec.settings)[skip:]
            partial_windows.note_times(checkpoint, self.spec.settings, times[times <= batch.now_ms + FUTURE_MS])
        checkpoint.next, checkpoint.read = batch.last + 1, "scan"
        checkpoint.epoch = None if epoch is None else (checkpoint.next, epoch)

    def _diagnose(self, batch: Batch, skip: int, selection: Selection) -> None:
        if not self._needs_only_ranks:
            self.diagnostics.examine(self.checkpoints[batch.partition], batch, skip, selection)

    def _feed_by_rank(self, batch: Batch) -> bool:
        """Looks only at the records whose rank is low enough to enter the sample, and counts the rest.

        Returns False, having done nothing, if so many can enter that this would not be faster.
        """
        pool, partition = self.pool(), batch.partition
        ranks = self._lookahead.ranks_up_to(partition, batch.first, batch.last, pool.max_rank)
        if ranks is None:
            return False
        if rows := batch.rows_of(ranks):
            candidates = batch.only(rows)
            candidates.prepare()
            ranked = Rows(
                partition, candidates.offsets, np.array([ranks[offset] for offset in candidates.offsets.tolist()])
            )
            self._apply(candidates, Selection(ranked, None, Counter(), False))
        pool.count_unsampled(partition, len(batch) - len(rows))
        self._count_unread(partition, len(batch) - len(rows), batch.last + 1)
        return True

    def _apply(self, batch: Batch, selection: Selection) -> None:
        """Offers the selected records to their samplers, and copies those that are kept."""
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
        for start, pane_rows, pane_codes in self._by_pane(rows, codes, checkpoint.cuts):
            pane = self._panes.get_or_create(start)
            groups = pane.groups(batch.partition)
            kept = groups.offer_all(pane_rows) if pane_codes is None else groups.offer(pane_rows, names, pane_codes)
            count, first, _ = checkpoint.panes.get(start) or (0, int(pane_rows.offsets[0]), 0)
            checkpoint.panes[start] = (count + len(pane_rows), first, int(pane_rows.offsets[-1]) + 1)
            if len(kept):
                self._panes.keep_records(pane, batch, kept)
        self._panes.sweep_if_large()

    def _count_dropped(self, checkpoint: PartitionCheckpoint, dropped: Counter[tuple[str, Path]]) -> None:
        for (reason, _), count in dropped.items():
            if reason == FILTERED:
                checkpoint.filtered += count
                self.status.filtered += count
            else:
                checkpoint.skipped[reason] = checkpoint.skipped.get(reason, 0) + count
                self.status.skipped[reason] += count

    def _by_pane(self, rows: Rows, codes: Ints | None, cuts: list[int]) -> Iterator[tuple[int, Rows, Ints | None]]:
        """Yields each pane's start time, its rows, and their group codes."""
        width = self.spec.settings.pane_ms
        if not width:
            yield 0, rows, codes
            return
        starts = rows.times.astype(np.int64) // width * width
        for cut in cuts if cuts and len(starts) and starts.min() < cuts[-1] else ():  # they soon lie in the past
            starts[(starts < cut) & (rows.times >= cut)] = cut
        for places in split_by(starts):
            yield int(starts[places[0]]), rows.take(places), None if codes is None else codes[places]

    def pool(self) -> Pool[Any]:
        """Returns the one pool of a sampler that can seek. Such a sampler has no windows and no groups."""
        pool = self._panes.get_or_create(0).shared.sampler(ALL)
        assert isinstance(pool, Pool)
        return pool

    def _count_unread(self, partition: int, count: int, end: int) -> None:
        checkpoint = self.checkpoints[partition]
        checkpoint.seen += count
        checkpoint.panes[0] = (checkpoint.seen, checkpoint.start, end)
        self._panes.get_or_create(0).groups(partition)
        self.changed.add(partition)

    def preview(self, batch: Batch) -> Selection:
        """Returns the records that it could use, without sampling them. Not for a sampler with a window."""
        selection = self.record_filter.select(batch, 0, Watermark())
        self._diagnose(batch, 0, selection)
        return selection

    def apply_seek_results(self, found: Mapping[int, SeekResult]) -> None:
        """Samples the records that seeking found, and moves each partition to the end of its range.

        The results must hold every record of the range that could enter the sample.
        """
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
        """Moves the position to `offset`. Every readable record before it must have been fed already."""
        checkpoint = self.checkpoints[partition]
        if offset > checkpoint.next:
            checkpoint.next = offset
            self.changed.add(partition)

    def note_gap(self, partition: int, gap: Gap) -> bool:
        """Records a range of offsets that can never be read, and moves past it. Returns whether the gap is new."""
        if not checkpoint_updates.add_gap(self.checkpoints[partition], self.spec.settings, gap):
            return False
        self.advance(partition, gap.end)
        self.changed.add(partition)
        return True

    def discard_panes(self, through: int) -> None:
        """Removes, from memory and the store, the panes whose last window ends at or before `through`."""
        window = self.spec.settings.window
        if not window or through == NEVER or self._has_unstored_panes:  # the store must tell which records to remove
            return
        for partition, checkpoint in self.checkpoints.items():
            checkpoint_updates.forget_windows(checkpoint, window.ms, through)
            for start in [start for start in checkpoint.panes if start + window.ms <= through]:
                removals = self._rewrites.setdefault(partition, {})
                if self._store.get(self.spec.state_key(partition), stored.pane_item(start)) is not None:
                    states = stored.read_pane(self._store, self.spec, partition, start)
                    removals.update(dict.fromkeys(map(str, stored.held_offsets(states.values()))))
                    removals[stored.pane_item(start)] = None
                self._panes.drop_partition(start, partition)
                del checkpoint.panes[start]
                self.changed.add(partition)

    @property
    def wants_checkpoint(self) -> bool:
        return self._panes.wants_checkpoint

    def review_warnings(self) -> None:
        self.changed |= self.diagnostics.review(self.checkpoints)

    def changes(self) -> Changes:
        """Returns the items to write since the last commit. An item whose value is None is to be removed."""
        self.review_warnings()
        for partition, checkpoint in self.checkpoints.items() if self.spec.codec.redactor else ():
            if not checkpoint.records_redacted:
                records = redaction_upgrade.rewrite_records(self._store, self.spec, partition, checkpoint)
                self._rewrites[partition] = records | self._rewrites.get(partition, {})
                self.changed.add(partition)
        changes = {partition: dict(removals) for partition, removals in self._rewrites.items()}
        for pane in self._panes:
            for partition in pane.changed_partitions():
                changes.setdefault(partition, {}).update(pane.changes(partition))
        for partition in self.changed:
            changes.setdefault(partition, {})[stored.CHECKPOINT_ITEM] = stored.encode(self.checkpoints[partition])
        return {self.spec.state_key(partition): items for partition, items in changes.items() if items}

    def committed(self) -> None:
        """Counts the result of `changes` as stored, and frees the panes that are sealed.

        It may come before the commit has ended, so that reading can go on. If the commit fails, call `store_again`.
        """
        self.changed.clear()
        self._rewrites.clear()
        self._has_unstored_panes = False
        self._panes.reset_counts()
        self.measure()
        self.status.overflow = sum(pane.overflow() for pane in self._panes)
        for pane in self._panes:
            pane.committed()
            for partition in pane.partitions:
                if self._is_sealed(self.checkpoints[partition], pane.start):
                    pane.drop(partition)
        if self.spec.settings.window:
            self._panes.remove_empty()

    def store_again(self, changes: Changes) -> None:
        """Takes back its part of a commit that has failed. The next `changes` has it too, under whatever is newer."""
        for partition in self.checkpoints:
            if items := changes.get(self.spec.state_key(partition)):
                self._rewrites[partition] = items | self._rewrites.get(partition, {})
                self._has_unstored_panes = True

    def measure(self) -> None:
        """Updates `seen` and `size` in the sampler's status."""
        seen = sum(checkpoint.seen for checkpoint in self.checkpoints.values())
        exact = all(checkpoint.exact for checkpoint in self.checkpoints.values())
        self.status.seen = seen if exact else round(seen * self.pool().hit_share())
        self.status.size = sum(pane.held() for pane in self._panes)
