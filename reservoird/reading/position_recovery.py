"""Finds out what was lost when a fetch fell outside a partition's log, and where to go on."""

from concurrent.futures import Future, wait
from functools import partial
from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.kafka.admin.background import in_background
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.log_id import is_another_log
from reservoird.kafka.offsets import Partition
from reservoird.reading.log_bounds import Answers, LogBounds, fetch_bounds
from reservoird.reading.topic_reader import TopicReader
from reservoird.reading.truncation import TruncationDetector


class _Question(NamedTuple):
    reader: TopicReader
    changes: int  # the reader's, when the fetch failed
    expected_end: int  # as known before we asked, since the answer may trail what is learned later
    diverged_at: int | None

    def is_for(self, reader: TopicReader | None) -> bool:
        return reader is self.reader and reader.changes == self.changes


class Recovery(NamedTuple):
    """The outcome for one partition."""

    reader: TopicReader
    moved: bool  # whether the position has changed
    error: Unavailable | None


class PositionRecovery:
    """ReadScheduler calls `ask` after such a fetch, and then `collect` until the partition is no longer `pending`.

    One lookup is under way at a time, on another thread. The partitions that fail meanwhile go together in the next.
    """

    def __init__(self, cluster: Cluster) -> None:
        self.pending: dict[Partition, _Question] = {}
        self._cluster = cluster
        self._lookup: Future[Answers] | None = None
        self._truncations = TruncationDetector()

    def ask(self, reader: TopicReader, partition: int, diverged_at: int | None = None, sought_to: int = 0) -> None:
        """`diverged_at` is where the broker says that the log was cut. `sought_to` is the end of a seek pass."""
        expected_end = max(reader.cursors[partition].offset, reader.ends.get(partition, 0), sought_to)
        question = _Question(reader, reader.changes, expected_end, diverged_at)
        self.pending.setdefault((reader.name, partition), question)

    def wait(self, seconds: float) -> None:
        """Blocks until `collect` has something to give, but no longer than `seconds`."""
        if self._lookup:
            wait([self._lookup], seconds)

    def collect(self, readers: dict[str, TopicReader]) -> list[Recovery]:
        """Tells the readers what the cluster has answered, and starts the next lookup. It never blocks.

        An answer is dropped if its reader has changed since the question. The next fetch then raises it anew.
        """
        recoveries = []
        if self._lookup and self._lookup.done():
            answers, self._lookup = self._lookup.result(), None
            questions = {where: self.pending.pop(where) for where in answers}
            current = [where for where, question in questions.items() if question.is_for(readers.get(where[0]))]
            recoveries = [self._recover(where, questions[where], answers[where]) for where in current]
        if self.pending and not self._lookup:
            self._lookup = in_background(partial(fetch_bounds, self._cluster, list(self.pending)))
        return recoveries

    def _recover(self, where: Partition, question: _Question, bounds: LogBounds | Unavailable) -> Recovery:
        reader, partition = question.reader, where[1]
        if isinstance(bounds, Unavailable):
            return Recovery(reader, False, bounds)
        if is_another_log(reader.log_id, bounds.log_id):
            return Recovery(reader, False, Unavailable("the topic has been deleted"))
        before = reader.position(partition)
        if question.diverged_at is not None:  # the leader's epochs prove it, whatever the end seems to be
            reader.log_was_cut_at(partition, question.diverged_at)
            reader.log_ends_at(partition, max(bounds.end, question.diverged_at))
        elif self._truncations.confirms(where, bounds.end, question.expected_end):
            if reader.cursors[partition].offset > bounds.end:
                reader.log_was_cut_at(partition, bounds.end)
            reader.log_ends_at(partition, bounds.end)
        reader.log_starts_at(partition, bounds.start)
        return Recovery(reader, reader.position(partition) != before, None)
