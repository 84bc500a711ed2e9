"""One sampler's part of a seek pass: which offsets it has tried, and the records that it found."""

from collections import Counter, defaultdict, deque
from operator import methodcaller
from typing import Any

import numpy as np

from reservoird.common.arrays import NO_FLOATS, NO_INTS, Ints, is_in, split_by
from reservoird.engine.sampler_processor import SamplerProcessor, SeekResult
from reservoird.kafka.consume.events import Records
from reservoird.kafka.consume.wanted_offsets import WantedOffsets
from reservoird.reading.seek_candidates import SeekCandidates, SeekRound
from reservoird.reading.topic_reader import TopicReader

_FILTER_EVERY = 256
_FILTER_ABOVE_BYTES = 4_000_000  # over all partitions


class SeekSearch:
    """For each round, SeekPass calls `begin_round`, fetches `queues` into `arrived`, and calls `end_round`.

    It calls `take_arrived` while it fetches. That and `end_round` raise Unavailable if a schema cannot be had. They
    lose nothing then, and can be called again.
    """

    def __init__(self, reader: TopicReader, processor: SamplerProcessor, ends: dict[int, int]) -> None:
        self.processor = processor
        self._reader = reader
        self._ends = ends
        self._ranges = self._unread()
        self.candidates = SeekCandidates(processor.pool(), self._ranges)
        self.queues: dict[int, WantedOffsets] = {}  # empty between rounds
        self.arrived: deque[Records] = deque()
        self._round = SeekRound()
        self._present = 0  # records that came in this round
        self._found = {p: SeekResult(span.stop, [], Counter(), NO_FLOATS) for p, span in self._ranges.items()}
        self._misses: dict[int, list[SeekRound]] = defaultdict(list)
        self._unfiltered: dict[int, list[Any]] = defaultdict(list)
        self._unfiltered_bytes = 0
        self._hits: dict[int, list[Ints]] = defaultdict(list)  # offsets, in this round

    def go_on_for(self, reader: TopicReader, processor: SamplerProcessor) -> None:
        """Makes a finished search go on for a larger sample. Both samplers must begin empty, at the same offsets."""
        self._reader, self.processor = reader, processor
        self.candidates.grow_to(processor.pool())

    def _unread(self) -> dict[int, range]:
        return {p: span for p, end in self._ends.items() if (span := range(self.processor.checkpoints[p].next, end))}

    def begin_round(self, most: int) -> bool:
        """False if no offset that is left could enter the sample."""
        self._forget_deleted()
        self._round, self._present = self.candidates.next_round(most), 0
        partitions, offsets = self._round.partitions, self._round.offsets
        for places in split_by(partitions) if len(offsets) else ():
            self.queues[int(partitions[places[0]])] = WantedOffsets(np.sort(offsets[places]).tolist())
        return bool(self.queues)

    def _forget_deleted(self) -> None:
        """Drops what was found in offsets that have since become a gap, as if the pass had begun after it.

        Keeping it would be unfair: the other records there can no longer compete.
        """
        before, self._ranges = self._ranges, self._unread()
        tried, hits = self.candidates.tried, self.candidates.hits
        for partition in [p for p, span in before.items() if span != self._ranges.get(p)]:
            found, misses = self._found[partition], self._misses[partition]
            start = self.processor.checkpoints[partition].next
            lost_hits = sum(int(np.count_nonzero(batch.offsets < start)) for batch in found.hits)
            tried -= lost_hits + sum(int(np.count_nonzero(some.offsets < start)) for some in misses)
            hits -= lost_hits
            found.hits = [
                batch if batch.first >= start else batch.only(np.flatnonzero(batch.offsets >= start).tolist())
                for batch in found.hits
                if batch.last >= start
            ]
            misses[:] = [some.take(some.offsets >= start) for some in misses]
            if partition not in self._ranges:
                del self._found[partition]
        if before != self._ranges:
            self.candidates.narrow(self._ranges, tried, hits)

    def skip_deleted(self) -> None:
        """Drops the queued offsets that retention has deleted. Call it before each fetch."""
        for partition, queue in self.queues.items():
            queue.skip_to(self.processor.checkpoints[partition].next)

    def take_arrived(self) -> None:
        costs = self._reader.costs
        while self.arrived:
            _, partition, messages = self.arrived.popleft()
            costs.largest_record = max(costs.largest_record, len(messages[0]))
            self._present += len(messages)
            self._unfiltered[partition] += messages
            self._unfiltered_bytes += sum(len(message) + len(message.key() or b"") for message in messages)
            if self._unfiltered_bytes > _FILTER_ABOVE_BYTES:
                self._filter_all()
            elif len(self._unfiltered[partition]) >= _FILTER_EVERY:
                self._filter(partition)

    def _filter_all(self) -> None:
        for partition in list(self._unfiltered):
            self._filter(partition)
        self._unfiltered_bytes = 0

    def _filter(self, partition: int) -> None:
        """Keeps only what passes `where`."""
        messages = sorted(self._unfiltered[partition], key=methodcaller("offset"))
        batch, found = self._reader.batch(partition, messages), self._found[partition]
        selection = self.processor.preview(batch)
        del self._unfiltered[partition]
        found.dropped.update(selection.dropped)
        if len(selection.rows):
            found.hits.append(batch if selection.places is None else batch.only(selection.places.tolist()))
            self._hits[partition].append(selection.rows.offsets)

    def end_round(self) -> None:
        """Skipped offsets count as misses until the next `begin_round` forgets them."""
        self.take_arrived()
        self._filter_all()
        tried, costs = self._round, self._reader.costs
        for places in split_by(tried.partitions):
            partition, own = int(tried.partitions[places[0]]), tried.take(places)
            hits = np.concatenate([NO_INTS, *self._hits.pop(partition, ())])
            self._misses[partition].append(own.take(~is_in(own.offsets, hits)))
            self.candidates.hits += len(hits)
        self.candidates.tried += len(tried.offsets)
        costs.tried += len(tried.offsets) - sum(queue.skipped for queue in self.queues.values())
        costs.present += self._present
        self.queues = {}

    def apply(self) -> None:
        """Gives the sampler what was found. Only straight after `begin_round` has returned False."""
        for partition, found in self._found.items():
            found.misses = np.concatenate([NO_FLOATS, *(some.ranks for some in self._misses[partition])])
        self.processor.apply_seek_results(self._found)
