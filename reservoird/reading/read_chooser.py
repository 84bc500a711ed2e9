"""`read: auto`: chooses between scan and seek for each topic, and corrects the choice as measurements come in."""

from collections.abc import Collection

from reservoird.config.model import Limits
from reservoird.kafka.consume.seek_consumer import SeekConsumer
from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.kafka.consume.seek_sizing import FAR_ROUND_TRIP
from reservoird.reading.link_meter import LinkMeter
from reservoird.reading.seek_candidates import SeekCandidates
from reservoird.reading.seek_costs import Backlog
from reservoird.reading.topic_reader import TopicReader

_BACKLOG_BYTES = 1_000_000  # with less left of a topic, its scan may be waiting for the producers
_MEASURED_SEEKS = 8


class ReadChooser:
    """ReadScheduler calls `review` often, and each SeekPass calls `reason_to_scan` as it goes."""

    def __init__(self, seek_consumer: SeekConsumer, limits: Limits) -> None:
        self.meter = LinkMeter(limits.read_buffer.count)
        self._seek_consumer = seek_consumer
        self._connections = limits.seek_connections
        self._unread_partitions = 0  # of all topics

    def review(self, readers: list[TopicReader]) -> None:
        """Has small topics scanned, all from the same moment, and slow scans sought."""
        backlogs = {reader: spans for reader in readers if (spans := reader.unread().values())}
        self._unread_partitions = sum(map(len, backlogs.values()))
        self.meter.backlog_partitions = sum(
            len(spans)
            for reader, spans in backlogs.items()
            if not reader.seeks and reader.costs.scan_bytes(sum(spans)) >= _BACKLOG_BYTES
        )
        for reader, spans in backlogs.items():
            if reader.status.read == "auto" and reader.costs.is_small(sum(spans)):
                reader.scan_instead("the topic is small")
            elif reader.chooses and not reader.seeks and (reason := self._reason_to_seek(reader, spans)):
                reader.seek_instead(reason)

    def reason_to_scan(
        self, reader: TopicReader, spans: Collection[int], to_try: float, effort: SeekCounts, pace: float | None
    ) -> str | None:
        """See `SeekCosts.reason_to_scan`. `spans` has the number of offsets that the pass covers in each partition."""
        self.meter.note_seeks(self._seek_consumer.reported, self._seek_consumer.round_trip)
        return reader.costs.reason_to_scan(self._backlog(spans, to_try), self.meter, effort, pace)

    def _reason_to_seek(self, reader: TopicReader, spans: Collection[int]) -> str | None:
        if not reader.costs.may_return(self._backlog(spans, 0), self.meter):
            return None
        to_try = 0.0
        for processor in reader.processors:
            ranges = {p: range(processor.checkpoints[p].next, reader.ends[p]) for p in reader.unread()}
            to_try += SeekCandidates(processor.pool(), ranges).expected()
        return reader.costs.reason_to_seek(self._backlog(spans, to_try), self.meter)

    def _backlog(self, spans: Collection[int], to_try: float) -> Backlog:
        evenly = sum(spans) / max(spans)  # the longest partition ends last, so short ones count for less
        if self._seek_consumer.reported.answered >= _MEASURED_SEEKS:
            seeks_at_once = float(self._seek_consumer.most_seeks_at_once(len(spans)))
        else:
            seeks_at_once = len(spans) * (self._connections if self.meter.link.round_trip >= FAR_ROUND_TRIP else 1)
        others = max(0, self._unread_partitions - len(spans))
        return Backlog(sum(spans), to_try, max(1.0, seeks_at_once * evenly / len(spans)), evenly + others, not others)
