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
from reservoird.engine.diagnostics.path_diagnostics import Doctor
from reservoird.engine.groups import ALL, name_groups
from reservoird.engine.rank_lookahead import Lookahead
from reservoird.engine.record_filter import FILTERED, FUTURE_MS, Selection, Selector, times_of
from reservoird.engine.sampler_spec import Job
from reservoird.engine.status import SamplerStatus
from reservoird.engine.stored import Gap, Head, Ledger, MissingSpan
from reservoird.engine.windows import partial_windows, watermark
from reservoird.engine.windows.pane import Pane
from reservoird.engine.windows.watermark_state import NEVER, Clock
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
class Sought:
    """What seeking found in one partition, from the sampler's position to `end`."""

    end: int
    hits: list[Batch]
    dropped: Counter[tuple[str, Path]]
    misses: Floats  # the ranks of the other offsets tried


class Stream:
    """Calls come in this order: adopt, then any reading, then `changes` and, if they were stored, `committed`."""

    def __init__(self, job: Job, store: Store, status: SamplerStatus) -> None:
        self.job = job
        self.status = status
        self.heads: dict[int, Head] = {}
        self.changed: set[int] = set()
        self.timed: set[int] = set()  # partitions whose records moved their watermark; the reader empties it
        self.selector = Selector(job)
        self.doctor = Doctor(job, store)
        self.ledger: Ledger | None = None  # says how partitions without a checkpoint begin
        self._store = store
        self._is_blind = not (job.settings.paths or job.settings.why_no_seek())  # it chooses by rank alone
        self._lookahead = Lookahead(job.chance)
        self._panes: dict[int, Pane] = {}
        self._rewrites: dict[int, dict[str, bytes | None]] = {}  # of items that no pane in memory writes; None removes
        self._memory = 0
        self._sweep_at = _SWEEP_ABOVE
        self._new_panes = 0

    def adopt(self, partition: int, start: int) -> None:
        """Restores a partition, or begins it at `start`. What another fingerprint or log left is removed."""
        job = self.job
        head = stored.read_head(self._store, job, partition)
        if head is None or not head.belongs_to(job):
            self._rewrites[partition] = dict.fromkeys(self._store.items(job.unit(partition)))
            head = Head(fingerprint=job.fingerprint, log_id=job.log_id, start=start, next=start)
            head.groups_redacted = head.records_redacted = bool(job.codec.redactor)
            if job.settings.window:
                whole_from = self.ledger.whole_from if self.ledger else {}
                head.missing = [MissingSpan(NEVER, whole_from.get(partition, _now_ms() if start else NEVER))]
                head.not_before = self.ledger.not_before if self.ledger else NEVER
                head.cuts = sorted(set(self.ledger.cuts.values())) if self.ledger else []
                head.warned_through = self.ledger.closed if self.ledger else NEVER
            self.changed.add(partition)
        if job.settings.window:
            head.missing = partial_windows.spans_of(head, job.settings)
        if head.clock.silent or head.clock.ended:
            head.clock.silent = head.clock.ended = False
            self.changed.add(partition)
        self.heads[partition] = head
        for pane in head.panes:
            if not self._is_sealed(head, pane):
                self._pane(pane).load(partition, redaction_upgrade.read_pane(self._store, job, partition, pane, head))
        if job.codec.redactor and not head.groups_redacted:
            self._rewrites[partition] = redaction_upgrade.rewrite_groups(self._store, job, partition, head)
            self.changed.add(partition)

    def release(self, partition: int) -> None:
        """Only straight after a commit: otherwise the others' thresholds would rest on records that nobody has."""
        del self.heads[partition]
        for pane in self._panes.values():
            pane.drop(partition)

    def _pane(self, start: int) -> Pane:
        if start not in self._panes:
            self._panes[start] = Pane(self.job, start)
            self._new_panes += 1
        return self._panes[start]

    def _is_sealed(self, head: Head, pane: int) -> bool:
        settings = self.job.settings
        return bool(settings.window) and pane + settings.pane_ms <= watermark.sealed(settings, head.clock)

    def feed(self, batch: Batch, epoch: int | None) -> None:
        """Takes the records that it has not seen. `epoch` is the last one's leader epoch."""
        head = self.heads[batch.partition]
        if batch.last < head.next:
            return
        skip = 0 if batch.first >= head.next else int(batch.offsets.searchsorted(head.next))
        if skip or not self._is_blind or not self._skim(batch):
            selection = self.selector.select(batch, skip, head.clock)
            self._apply(batch, selection)
            self._examine(batch, skip, selection)
        if self.job.settings.window:
            times = times_of(batch, self.job.settings)[skip:]
            partial_windows.note_times(head, self.job.settings, times[times <= batch.now_ms + FUTURE_MS])
        head.next, head.read = batch.last + 1, "scan"
        head.epoch = None if epoch is None else (head.next, epoch)

    def _examine(self, batch: Batch, skip: int, selection: Selection) -> None:
        if not self._is_blind:
            self.doctor.examine(self.heads[batch.partition], batch, skip, selection)

    def _skim(self, batch: Batch) -> bool:
        """Takes a batch by touching only the records that can enter. False, with nothing done, if many can."""
        pool, partition = self.pool(), batch.partition
        ranks = self._lookahead.under(partition, batch.first, batch.last, pool.bar)
        if ranks is None:
            return False
        if rows := batch.rows_of(ranks):
            few = batch.only(rows)
            few.prepare()
            contenders = Rows(partition, few.offsets, np.array([ranks[offset] for offset in few.offsets.tolist()]))
            self._apply(few, Selection(contenders, None, Counter(), False))
        pool.wave_through(partition, len(batch) - len(rows))
        self._count_unread(partition, len(batch) - len(rows), batch.last + 1)
        return True

    def _apply(self, batch: Batch, selection: Selection) -> None:
        head, rows, places = self.heads[batch.partition], selection.rows, selection.places
        self.changed.add(batch.partition)
        if selection.timed:
            self.timed.add(batch.partition)
        self._count_dropped(head, selection.dropped)
        if head.not_before != NEVER and len(rows) and rows.times.min() < head.not_before:
            wanted = np.flatnonzero(rows.times >= head.not_before)
            rows, places = rows.take(wanted), wanted if places is None else places[wanted]
        if not len(rows):
            return
        head.seen += len(rows)
        names, codes = name_groups(batch, self.job, places) if self.job.settings.per else ([], None)
        for start, some, some_codes in self._by_pane(rows, codes, head.cuts):
            pane = self._pane(start)
            groups = pane.groups(batch.partition)
            kept = groups.offer_all(some) if some_codes is None else groups.offer(some, names, some_codes)
            count, first, _ = head.panes.get(start) or (0, int(some.offsets[0]), 0)
            head.panes[start] = (count + len(some), first, int(some.offsets[-1]) + 1)
            if len(kept):
                self._memory += pane.keep(batch, kept)
        if self._memory > self._sweep_at:
            self._memory = sum(pane.sweep() for pane in self._panes.values())
            self._sweep_at = 2 * self._memory + _SWEEP_ABOVE

    def _count_dropped(self, head: Head, dropped: Counter[tuple[str, Path]]) -> None:
        for (reason, _), count in dropped.items():
            if reason == FILTERED:
                head.filtered += count
                self.status.filtered += count
            else:
                head.skipped[reason] = head.skipped.get(reason, 0) + count
                self.status.skipped[reason] += count

    def _by_pane(self, rows: Rows, codes: Ints | None, cuts: list[int]) -> Iterator[tuple[int, Rows, Ints | None]]:
        width = self.job.settings.pane_ms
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
        head = self.heads[partition]
        head.seen += count
        head.panes[0] = (head.seen, head.start, end)
        self._pane(0).groups(partition)
        self.changed.add(partition)

    def preview(self, batch: Batch) -> Selection:
        """Which records it could use, without taking them. Not for a sampler with a window."""
        selection = self.selector.select(batch, 0, Clock())
        self._examine(batch, 0, selection)
        return selection

    def sought(self, found: Mapping[int, Sought]) -> None:
        """Covers each partition's range with the only records in it that could enter the sample."""
        pool = self.pool()
        for partition, part in found.items():
            self._count_dropped(self.heads[partition], part.dropped)
            for batch in part.hits:
                self._apply(batch, self.selector.select(batch, 0, Clock()))
        for partition, part in found.items():
            head, offered = self.heads[partition], sum(map(len, part.hits))
            if pool.step > 1 or min(pool.ceiling, pool.threshold(partition)) < math.inf:  # else every offset was tried
                pool.pass_over(partition, head.next, part.end, offered, part.misses)
                self._count_unread(partition, part.end - head.next - offered, part.end)
                head.exact = False
            head.next, head.read, head.epoch = part.end, "seek", None
            self.changed.add(partition)

    def advance(self, partition: int, offset: int) -> None:
        """There is no readable record before `offset` that it has not been given."""
        head = self.heads[partition]
        if offset > head.next:
            head.next = offset
            self.changed.add(partition)

    def lose(self, partition: int, gap: Gap) -> bool:
        """Notes offsets that it will never read. Returns whether that is news."""
        gaps = self.heads[partition].gaps
        if gap.start >= gap.end or any(known.start <= gap.start and gap.end <= known.end for known in gaps):
            return False
        if self.job.settings.window:
            partial_windows.note_gap(self.heads[partition], self.job.settings, gap, _now_ms())
        if gaps and ((gaps[-1].reason, gaps[-1].end) == (gap.reason, gap.start) or len(gaps) >= _MOST_GAPS):
            gaps[-1].end = gap.end
        else:
            gaps.append(gap)
        self.heads[partition].epoch = None
        self.advance(partition, gap.end)
        self.changed.add(partition)
        return True

    def discard_panes(self, released: int) -> None:
        """Removes the panes whose last window ends by `released`."""
        window = self.job.settings.window
        if not window or released == NEVER:
            return
        for partition, head in self.heads.items():
            partial_windows.forget_before(head, released - window.ms)
            head.sealed_warnings = [span for span in head.sealed_warnings if span.through > released]
            head.pane_skips = {
                at: skips for at, skips in head.pane_skips.items() if not NEVER < at <= released - window.ms
            }
            for start in [start for start in head.panes if start + window.ms <= released]:
                removals = self._rewrites.setdefault(partition, {})
                if self._store.get(self.job.unit(partition), stored.pane_item(start)) is not None:
                    states = stored.read_pane(self._store, self.job, partition, start)
                    removals.update(dict.fromkeys(map(str, stored.held_offsets(states.values()))))
                    removals[stored.pane_item(start)] = None
                if start in self._panes:
                    self._panes[start].drop(partition)
                del head.panes[start]
                self.changed.add(partition)

    @property
    def wants_checkpoint(self) -> bool:
        """Only a checkpoint frees sealed panes, and a backfill seals them quickly."""
        full = self._memory > _CHECKPOINT_ABOVE_BYTES or self._new_panes > _CHECKPOINT_ABOVE_PANES
        return full and self._new_panes > 1

    def review_warnings(self) -> None:
        self.changed |= self.doctor.review(self.heads)

    def changes(self) -> Changes:
        self.review_warnings()
        for partition, head in self.heads.items() if self.job.codec.redactor else ():
            if not head.records_redacted:
                records = redaction_upgrade.rewrite_records(self._store, self.job, partition, head)
                self._rewrites[partition] = records | self._rewrites.get(partition, {})
                self.changed.add(partition)
        changes = {partition: dict(removals) for partition, removals in self._rewrites.items()}
        for pane in self._panes.values():
            for partition in pane.partitions if pane.changed else ():
                changes.setdefault(partition, {}).update(pane.changes(partition))
        for partition in self.changed:
            changes.setdefault(partition, {})[stored.HEAD] = stored.encode(self.heads[partition])
        return {self.job.unit(partition): items for partition, items in changes.items() if items}

    def committed(self) -> None:
        self.changed.clear()
        self._rewrites.clear()
        self._memory, self._sweep_at, self._new_panes = 0, _SWEEP_ABOVE, 0
        self.measure()
        self.status.overflow = sum(pane.overflow() for pane in self._panes.values())
        for start, pane in list(self._panes.items()):
            pane.committed()
            for partition in pane.partitions:
                if self._is_sealed(self.heads[partition], start):
                    pane.drop(partition)
            if not pane.partitions and self.job.settings.window:
                del self._panes[start]

    def measure(self) -> None:
        seen = sum(head.seen for head in self.heads.values())
        exact = all(head.exact for head in self.heads.values())
        self.status.seen = seen if exact else round(seen * self.pool().hit_share())
        self.status.size = sum(pane.held() for pane in self._panes.values())
