"""Chooses the size of a seek's fetch, how many seeks are under way at once, and how many consumers make them."""

from typing import Any

from reservoird.kafka.consume.fetch_sizing import PER_MESSAGE, UNMEASURED_RATIO, Traffic
from reservoird.kafka.consume.seek_counts import SeekCounts

_USUAL_BATCH = 17_000  # Java's producer fills 16,384 bytes
_LARGEST_BATCH = 4_000_000
_FIRST_SEEK_LIMIT, _MOST_SEEKS = 8, 256
_LEAST_SEEKS_TO_MEASURE = 8
_ANSWERS_TO_MEASURE_BATCHES = 256
_LONGEST_GAP = 2000
FAR_ROUND_TRIP = 0.003  # any nearer, and one consumer is about as quick as several
_SEEK_SECONDS = 0.0002  # of our own work
_ROUND_TRIPS_TO_CONNECT = 4


class SeekSizer:
    """Tunes a SeekConsumer from what its fetches bring, so that all the responses together fit in `buffer` bytes.

    `least_ratio` is the lowest ratio to assume between a response's size in memory and on the wire.
    """

    def __init__(self, buffer: int, least_ratio: float) -> None:
        self.read_on_gap = 32  # up to this many offsets ahead, reading on is cheaper than a seek
        self.is_measured = False
        safe_bytes = buffer / max(UNMEASURED_RATIO, least_ratio)
        self.fetch_bytes = int(max(1000, min(_USUAL_BATCH, safe_bytes)))  # for each partition
        self._buffer = buffer
        self._least_ratio = least_ratio
        self._ratio: float | None = None
        self._seek_limit = _FIRST_SEEK_LIMIT
        self._recent = self._at_this_size = SeekCounts()

    def limits(self) -> dict[str, Any]:
        """The properties of a new client. Once `fetch_bytes` changes, the older clients must be replaced."""
        most = int(max(1000, self._buffer / 2 / self._least_ratio))
        return {"max.partition.fetch.bytes": min(self.fetch_bytes, most), "fetch.max.bytes": most}

    @property
    def seeks_at_once(self) -> int:
        """How many fit, over all consumers, if each is answered with all that its limit allows."""
        each = self.fetch_bytes * max(self._ratio or UNMEASURED_RATIO, self._least_ratio)
        return max(1, min(self._seek_limit, int(self._buffer / 2 / each)))

    def consumers_that_pay(self, round_trip: float | None, partitions: int, offsets: float) -> int:
        """How many consumers should fetch that many offsets. Each has one seek under way in each partition.

        Another one pays if the others leave us waiting, its responses fit, and the work outlasts its connecting.
        """
        if round_trip is None or round_trip < FAR_ROUND_TRIP:
            return 1
        seeks = min(round_trip / _SEEK_SECONDS, offsets / _ROUND_TRIPS_TO_CONNECT, self.seeks_at_once)
        return max(1, int(seeks / max(1, partitions)))

    def note_record(self, message: Any) -> None:
        """Makes a first guess at the ratio: hardly any record compresses to under two bytes."""
        if self._ratio is None:
            self._ratio = min(UNMEASURED_RATIO, (len(message) + len(message.key() or b"") + PER_MESSAGE) / 2)

    def measure(self, more: SeekCounts, under_way: int) -> None:
        """Takes one client's work since its last report, and the number of seeks that all are now waiting for."""
        self._measure_batches(more, under_way)
        self._recent = recent = self._recent.plus(more)
        traffic = recent.traffic
        if traffic.rxmsgs and self.fetch_bytes > 2 * (largest := self._largest_fetch(traffic)):
            self.fetch_bytes, self._at_this_size = largest, SeekCounts()
        if recent.seeks < _LEAST_SEEKS_TO_MEASURE or not recent.answered or not traffic.rxmsgs:
            return
        self._recent, self.is_measured = SeekCounts(), True
        self._ratio = traffic.in_memory / max(1, traffic.rx_bytes)
        responses = min(recent.seeks, recent.answered)  # a seek that is not answered yet may have brought nothing
        self._seek_limit = max(1, min(_MOST_SEEKS, self._buffer // 4 * responses // traffic.in_memory))
        if recent.answered < 1.5 * recent.seeks:  # otherwise the traffic is mostly that of reading on
            self.read_on_gap = max(8, min(traffic.rxmsgs // recent.seeks, _LONGEST_GAP))

    def _largest_fetch(self, traffic: Traffic) -> int:
        """Such that one response, decompressed, leaves room in the buffer for the next."""
        return int(max(1000, min(_LARGEST_BATCH, self._buffer / 4 * traffic.rx_bytes / max(1, traffic.in_memory))))

    def _measure_batches(self, more: SeekCounts, under_way: int) -> None:
        """Raises `fetch_bytes` if the producers' batches are larger.

        Only the first partition in a response may exceed the limit, so with larger batches the rest come back empty.
        A broker fills whatever limit it is given, so one that was raised by mistake would look right ever after.
        """
        self._at_this_size = counts = self._at_this_size.plus(more)
        if counts.answered < _LEAST_SEEKS_TO_MEASURE:
            return
        # A report overtakes the records in the client's queue, so it counts bytes whose seeks are not yet answered.
        unanswered = (under_way + _LEAST_SEEKS_TO_MEASURE) * self.fetch_bytes
        is_larger = counts.traffic.rx_bytes - unanswered > 2 * self.fetch_bytes * counts.answered
        if is_larger and counts.answered < 1.5 * counts.seeks:
            batch = counts.traffic.rx_bytes // counts.answered
            self.fetch_bytes = max(self.fetch_bytes, min(self._largest_fetch(counts.traffic), batch + batch // 8))
            self._at_this_size = SeekCounts()
        elif counts.answered >= _ANSWERS_TO_MEASURE_BATCHES:
            self._at_this_size = SeekCounts()
