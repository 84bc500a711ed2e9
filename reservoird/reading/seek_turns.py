"""Gives the seek consumer to one topic at a time, first come, first served."""

import time
from collections import deque
from collections.abc import Container

from reservoird.kafka.consume.seek_consumer import SeekConsumer
from reservoird.reading.read_chooser import ReadChooser
from reservoird.reading.seek_pass import SeekPass
from reservoird.reading.topic_reader import TopicReader

_CLOSE_SEEK_CONSUMER_AFTER = 3.0
_TOPIC_TURN = 10.0  # after this long, a pass lets other topics seek


class SeekTurns:
    """Keeps the topics' seek passes for ReadScheduler, which advances the `current` one.

    Only `update` looks at every topic, so passing the turn on costs the same however many there are.
    """

    def __init__(self, seek_consumer: SeekConsumer, chooser: ReadChooser) -> None:
        self.current: SeekPass | None = None
        self.passes: dict[str, SeekPass] = {}  # by topic: `current`, and those that are suspended
        self._seek_consumer = seek_consumer
        self._chooser = chooser
        self._queue: deque[TopicReader] = deque()
        self._last: TopicReader | None = None  # whose turn it is, or was last
        self._changed_at = 0.0
        self._bytes_counted = 0

    def update(self, readers: dict[str, TopicReader], waiting: Container[str]) -> None:
        """Drops the passes that are void, and queues the topics that have something to seek and are not `waiting`."""
        self._count_bytes()
        self.passes = {
            name: each
            for name, each in self.passes.items()
            if readers.get(name) is each.reader and each.reader.seeks and each.is_current
        }
        current = self.current if self.current and self.passes.get(self.current.reader.name) is self.current else None
        due = {
            reader: None
            for name, reader in readers.items()
            if name not in waiting and (name in self.passes or reader.to_seek())
            if not current or reader is not current.reader
        }
        self._queue = deque({reader: None for reader in self._queue if reader in due} | due)
        idle = time.monotonic() - self._changed_at
        if current and (idle < _TOPIC_TURN or not due):
            return
        if self.current or due:
            self.end_turn(is_over=False)
        elif idle > _CLOSE_SEEK_CONSUMER_AFTER:
            self._seek_consumer.close()
        else:
            self._seek_consumer.poll_idle()

    def enqueue(self, reader: TopicReader) -> None:
        """Queues a topic that was waiting, without an `update`."""
        self._queue.append(reader)
        if not self.current:
            self.end_turn(is_over=False)

    def end_turn(self, is_over: bool) -> None:
        """Suspends the current pass, or forgets it if it `is_over`. Then the next topic's turn begins."""
        if self.current:
            self.current.suspend()
            if is_over:
                del self.passes[self.current.reader.name]
        self.current, self._changed_at = None, time.monotonic()
        self._seek_consumer.poll_idle()
        self._count_bytes()
        while self._queue and not self.current:
            self._begin_turn(self._queue.popleft())

    def _begin_turn(self, reader: TopicReader) -> None:
        if (suspended := self.passes.get(reader.name)) and suspended.is_current:
            suspended.resume()
        elif reader.to_seek():
            self.passes[reader.name] = SeekPass(reader, self._seek_consumer, self._chooser)
        else:
            return
        self.current, self._last = self.passes[reader.name], reader

    def _count_bytes(self) -> None:
        total = self._seek_consumer.reported.traffic.rx_bytes
        if self._last:
            self._last.status.bytes += total - self._bytes_counted
        self._bytes_counted = total
