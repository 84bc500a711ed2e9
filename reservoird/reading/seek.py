"""One pass of the seek reader: brings a topic's samplers up to the log's ends by fetching only what can win.

Nothing is applied until the pass is complete. So it may be dropped at any moment, and a scan can take over from the
same positions with the same result.
"""

from collections import Counter, defaultdict
from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np

from reservoird.arrays import NO_FLOATS, NO_INTS, split_by
from reservoird.engine.stream import Sought, Stream
from reservoird.kafka.fetcher import Fetcher
from reservoird.reading.candidates import Candidates, Round
from reservoird.reading.topic import TopicReader

_PILOT = 32
_PILOT_HITS = 12
_SIFT_EVERY = 256
_SIFT_ABOVE_BYTES = 4_000_000  # over all partitions
_CHECK_EVERY = 16


class ScanInstead(Exception):
    """Its text is the reason."""


class _Search:
    """One sampler's part of the pass."""

    def __init__(self, reader: TopicReader, stream: Stream, ends: dict[int, int]) -> None:
        self.stream = stream
        self._reader = reader
        ranges = {p: span for p, end in ends.items() if (span := range(stream.heads[p].next, end))}
        self.candidates = Candidates(stream.pool(), ranges)
        self.found = {p: Sought(span.stop, [], Counter(), NO_FLOATS) for p, span in ranges.items()}
        self._unsifted: dict[int, list[Any]] = defaultdict(list)
        self._unsifted_bytes = 0
        self._hits: dict[int, list[Any]] = defaultdict(list)  # offsets, in this round

    def add(self, partition: int, messages: list[Any]) -> None:
        self._unsifted[partition] += messages
        self._unsifted_bytes += sum(len(message) + len(message.key() or b"") for message in messages)
        if self._unsifted_bytes > _SIFT_ABOVE_BYTES:
            self._sift_all()
        elif len(self._unsifted[partition]) >= _SIFT_EVERY:
            self._sift(partition)

    def _sift_all(self) -> None:
        for partition in list(self._unsifted):
            self._sift(partition)
        self._unsifted_bytes = 0

    def _sift(self, partition: int) -> None:
        """Keeps only what passes `where`."""
        messages, found = self._unsifted.pop(partition), self.found[partition]
        batch = self._reader.batch(partition, messages)
        selection = self.stream.preview(batch)
        found.dropped.update(selection.dropped)
        if len(selection.rows):
            found.hits.append(batch if selection.places is None else batch.only(selection.places.tolist()))
            self._hits[partition].append(selection.rows.offsets)

    def end_round(self, tried: Round) -> None:
        self._sift_all()
        for places in split_by(tried.partitions):
            partition, own = int(tried.partitions[places[0]]), tried.take(places)
            hits = np.concatenate([NO_INTS, *self._hits.pop(partition, ())])
            found = self.found[partition]
            found.misses = np.concatenate((found.misses, own.ranks[~np.isin(own.offsets, hits)]))
            self.candidates.hits += len(hits)
        self.candidates.tried += len(tried.offsets)


class Pass:
    def __init__(self, reader: TopicReader, fetcher: Fetcher) -> None:
        self.reader = reader
        self._changes = reader.changes
        self._fetcher = fetcher
        self._ends = reader.to_seek()
        spans = [end - reader.position(partition) for partition, end in self._ends.items()]
        self._span, self._busiest_share = sum(spans), max(spans) / sum(spans)
        self._searches = [_Search(reader, stream, self._ends) for stream in reader.streams]
        self._began, self._answered_before = fetcher.reported, fetcher.answered
        self.steps = self._run()

    @property
    def is_current(self) -> bool:
        return self._changes == self.reader.changes

    @property
    def progress(self) -> tuple[int, int]:
        """Offsets tried, and expected to be."""
        done = self._fetcher.answered - self._answered_before
        expected = sum(search.candidates.tried + search.candidates.expected() for search in self._searches)
        return done, max(done, round(expected))

    def _run(self) -> Generator[None, None, None]:
        """Yields whenever other work may be done. Raises ScanInstead, or what the fetcher does."""
        reader, costs = self.reader, self.reader.costs
        if not costs.forced and not costs.has_sought and self.progress[1] > self._span / 4:
            raise ScanInstead("the sample is much of the topic")
        for search in self._searches:
            while len((tried := self._next_round(search)).offsets):
                yield from self._fetch(search, tried)
                self._judge()
        if costs.is_small(self._span):
            raise ScanInstead("the topic is small")
        for search in self._searches:
            search.stream.sought(search.found)
        effort = self._fetcher.reported.since(self._began)
        costs.covered, costs.spent, costs.has_sought = costs.covered + self._span, costs.spent.plus(effort), True
        reader.sought(self._ends, self._span, self.progress[0])

    def _next_round(self, search: _Search) -> Round:
        costs = self.reader.costs
        if costs.forced or costs.present >= _PILOT_HITS:
            return search.candidates.next_round()
        return search.candidates.next_round(max(_PILOT, 2 * costs.tried))  # learn the costs before paying many

    def _fetch(self, search: _Search, tried: Round) -> Generator[None, None, None]:
        costs, present = self.reader.costs, 0
        wanted = {
            int(tried.partitions[at[0]]): np.sort(tried.offsets[at]).tolist() for at in split_by(tried.partitions)
        }
        with closing(self._fetcher.fetch(self.reader.name, wanted)) as fetching:
            for step, events in enumerate(fetching):
                for _, partition, messages in events:
                    costs.largest_record = max(costs.largest_record, len(messages[0]))
                    present += len(messages)
                    search.add(partition, messages)
                if step % _CHECK_EVERY == 0:
                    self._judge()
                yield
        search.end_round(tried)
        costs.tried, costs.present = costs.tried + len(tried.offsets), costs.present + present

    def _judge(self) -> None:
        costs, (done, expected) = self.reader.costs, self.progress
        if costs.tried and costs.is_small(self._span):
            raise ScanInstead("the topic is small")
        effort = self._fetcher.reported.since(self._began)
        if reason := costs.why_scan(effort, self._span, expected - done, self._busiest_share):
            raise ScanInstead(reason)
