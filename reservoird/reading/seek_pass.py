"""One seek pass: brings a topic's samplers up to the log's ends, fetching only records that could be sampled.

Nothing is applied until the pass is complete. So it may be dropped at any moment, and a scan can take over from the
same positions with the same result. It can also be suspended, and it goes on when the log's start moves.
"""

from collections.abc import Generator
from contextlib import closing

from reservoird.kafka.consume.seek_consumer import SeekConsumer
from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.reading.read_chooser import ReadChooser
from reservoird.reading.seek_candidates import LARGEST_ROUND
from reservoird.reading.seek_search import SeekSearch
from reservoird.reading.topic_reader import TopicReader

_PILOT = 32
_PILOT_HITS = 12
_PACE_SECONDS, _PACE_ROUND_TRIPS = 1.0, 20  # the least that one measurement of the pace takes
_PACE_ANSWERS = 2


class ScanInstead(Exception):
    """Raised when a scan would be better than going on seeking. Its text is the reason."""


class SeekPass:
    """ReadScheduler advances the generator `steps`, a little at a time.

    If that raises, or another topic needs the seek consumer, the scheduler suspends the pass and resumes it later.
    """

    def __init__(self, reader: TopicReader, seek_consumer: SeekConsumer, chooser: ReadChooser) -> None:
        self.reader = reader
        self._changes = reader.changes
        self._seek_consumer = seek_consumer
        self.ends = reader.to_seek()
        self._chooser = chooser
        self._spans = [end - reader.position(partition) for partition, end in self.ends.items()]
        self._searches = [SeekSearch(reader, processor, self.ends) for processor in reader.processors]
        self.answered = 0  # offsets whose record, or lack of one, it has learned
        self._earlier = SeekCounts()  # before it was last suspended
        self._pace: float | None = None  # the seconds that an offset has lately taken
        self._pace_since = SeekCounts()
        self.resume()

    def go_on_from(self, finished: "SeekPass") -> None:
        """Takes over what a pass over the same offsets found for smaller samples. Call it before the first step."""
        self._searches, self.answered = finished._searches, finished.answered
        for search, processor in zip(self._searches, self.reader.processors, strict=True):
            search.go_on_for(self.reader, processor)
        self.resume()

    def resume(self) -> None:
        self._began, self._answered_before = self._seek_consumer.reported, self._seek_consumer.answered - self.answered
        self.steps = self._run()

    def suspend(self) -> None:
        """Frees the seek consumer, and keeps all that has been fetched."""
        self.steps.close()
        self._earlier = self._effort()

    def _effort(self) -> SeekCounts:
        return self._earlier.plus(self._seek_consumer.reported.since(self._began))

    @property
    def is_current(self) -> bool:
        """False once the reader's partitions have changed or its log was truncated. The pass must then be dropped."""
        return self._changes == self.reader.changes

    @property
    def progress(self) -> tuple[int, int]:
        """How many offsets have been tried, and how many are expected in all."""
        expected = sum(search.candidates.tried + search.candidates.expected() for search in self._searches)
        return self.answered, max(self.answered, round(expected))

    def _run(self) -> Generator[None, None, None]:
        """Yields whenever other work may be done. Raises ScanInstead, or what the seek consumer does."""
        reader, costs = self.reader, self.reader.costs
        self._check_costs()
        # Every search is asked again after each round, since the log's start may have moved and taken some of its hits.
        while search := next(filter(self._has_work, self._searches), None):
            yield from self._fetch(search)
            self._check_costs()
        ends = {partition: end for partition, end in self.ends.items() if end > reader.position(partition)}
        span = sum(end - reader.position(partition) for partition, end in ends.items())
        for search in self._searches:
            search.apply()
        costs.covered, costs.spent, costs.has_sought = costs.covered + span, costs.spent.plus(self._effort()), True
        reader.sought(ends, span, self.answered)

    def _has_work(self, search: SeekSearch) -> bool:
        costs = self.reader.costs
        is_pilot = not costs.forced and costs.present < _PILOT_HITS  # learn the costs before paying many
        return bool(search.queues) or search.begin_round(max(_PILOT, 2 * costs.tried) if is_pilot else LARGEST_ROUND)

    def _fetch(self, search: SeekSearch) -> Generator[None, None, None]:
        search.skip_deleted()
        checked, (done, expected) = self._seek_consumer.reported, self.progress
        unclaimed = sum(queue.unclaimed for queue in search.queues.values())
        self._seek_consumer.offsets_to_come = max(0, expected - done - unclaimed)
        with closing(self._seek_consumer.fetch(self.reader.name, search.queues, search.arrived)) as fetching:
            for _ in fetching:
                self.answered = self._seek_consumer.answered - self._answered_before
                search.take_arrived()
                if self._seek_consumer.reported is not checked:
                    checked = self._seek_consumer.reported
                    self._check_costs()
                yield
        search.end_round()

    def _check_costs(self) -> None:
        effort, (done, expected) = self._effort(), self.progress
        self._measure_pace(effort)
        if reason := self._chooser.reason_to_scan(self.reader, self._spans, expected - done, effort, self._pace):
            self.reader.costs.spent = self.reader.costs.spent.plus(effort)
            raise ScanInstead(reason)

    def _measure_pace(self, effort: SeekCounts) -> None:
        """It leaves out the first stretch, in which consumers connect, and any in which nothing came."""
        recent = effort.since(self._pace_since)
        if recent.seconds >= max(_PACE_SECONDS, _PACE_ROUND_TRIPS * (self._seek_consumer.round_trip or 0.0)):
            is_steady = self._pace_since.answered and recent.answered >= _PACE_ANSWERS
            self._pace, self._pace_since = recent.seconds / recent.answered if is_steady else None, effort
