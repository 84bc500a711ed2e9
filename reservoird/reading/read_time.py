"""Estimates how long a scan and a seek would take, from the shape of a topic's records and the link to the brokers."""

from typing import NamedTuple

from reservoird.kafka.consume.fetch_sizing import LARGEST_FETCH, LARGEST_PARTITION_FETCH, PER_MESSAGE

# Seconds of work on a nearby broker and on this machine. Only their ratios count much. The auto benchmark checks them.
FASTEST_BYTE = 1e-9
_SCANNED_RECORD = 1.05e-6
_QUEUED_RECORD = 0.7e-6  # one that came with the record sought, and is dropped
_FOUND_RECORD = 30e-6  # beyond what a scan spends on a record of the sample
_SEEK = 150e-6
_LEAST_SEEK_ROUND_TRIP = 120e-6  # even on loopback, the threads of a client take this long to hand on a fetch
_NOT_OVERLAPPED = 0.6  # a scan fetches ahead while we work, which hides the rest of the shorter of the two

_USUAL_BATCH = 16_384
_RECORD_HEADER = 10


class Link(NamedTuple):
    """The way to the brokers. Until it is measured, it is taken to be as fast as loopback."""

    buffer: int  # the read buffer, half of which is the most that one round trip can bring
    round_trip: float = 0.0
    byte_seconds: float = FASTEST_BYTE  # for each byte on the wire


class Layout(NamedTuple):
    """How a topic's records lie in its log. The defaults stand for a topic of which nothing has been fetched."""

    record_bytes: float = 250
    wire_bytes: float = 260  # of a record, after compression
    seek_bytes: float = _USUAL_BATCH  # what one seek brings, on the wire
    seek_records: float = 32
    density: float = 1.0  # the share of the offsets that hold a record

    @classmethod
    def of_scan(cls, record_bytes: float, compression_ratio: float, density: float) -> "Layout":
        """A scan does not show the size of the producer's batches, so the usual one is assumed."""
        wire_bytes = record_bytes / compression_ratio + _RECORD_HEADER
        batch = max(_USUAL_BATCH, record_bytes)
        return cls(
            record_bytes, wire_bytes, max(wire_bytes, batch / compression_ratio), batch / 2 / wire_bytes, density
        )

    @classmethod
    def of_seeks(cls, record_bytes: float, seek_bytes: float, seek_records: float, density: float) -> "Layout":
        """A fetch also carries the records before the offset sought, which the client drops unseen: half a batch."""
        most = seek_bytes / seek_records
        wire_bytes = min(most, record_bytes + _RECORD_HEADER) if most >= record_bytes else most / 2
        return cls(record_bytes, wire_bytes, seek_bytes, seek_records, density)


def scan_round_trips(wire_bytes: float, memory_bytes: float, partitions: float, buffer: int) -> float:
    """How many fetches, one after another, a scan needs for that many bytes."""
    return max(wire_bytes / min(LARGEST_FETCH, LARGEST_PARTITION_FETCH * partitions), memory_bytes / (buffer / 2))


def scan_seconds(layout: Layout, link: Link, span: float, partitions: float) -> float:
    """The time that `span` offsets add to a scan that fetches from that many partitions at once."""
    records = span * layout.density
    wire_bytes, memory_bytes = records * layout.wire_bytes, records * (layout.record_bytes + PER_MESSAGE)
    waiting = link.round_trip * scan_round_trips(wire_bytes, memory_bytes, partitions, link.buffer)
    waiting += wire_bytes * (link.byte_seconds - FASTEST_BYTE)
    working = records * (_SCANNED_RECORD + layout.record_bytes * FASTEST_BYTE)
    return max(waiting, working) + _NOT_OVERLAPPED * min(waiting, working)


def offsets_per_batch(layout: Layout, span: float, offsets: float) -> float:
    """How many of the `offsets`, spread over `span`, fall in one of the producer's batches."""
    return offsets / max(1.0, span * layout.density * layout.wire_bytes / layout.seek_bytes)


def seek_seconds(layout: Layout, link: Link, span: float, offsets: float, at_once: float) -> float:
    """The time to fetch that many `offsets`, spread over `span`, with `at_once` seeks under way."""
    seeks = offsets / (1 + offsets_per_batch(layout, span, offsets) / 2)  # those that lie close share a fetch
    return seeks * one_seek_seconds(layout, link, at_once) + offsets * layout.density * _FOUND_RECORD


def one_seek_seconds(layout: Layout, link: Link, at_once: float) -> float:
    # Only the first partition in a response may exceed the fetch's limit, so large batches often need another fetch.
    fetches = 2 if layout.seek_bytes > 4 * _USUAL_BATCH else 1
    waiting = fetches * (link.round_trip + _LEAST_SEEK_ROUND_TRIP) / at_once
    working = _SEEK + layout.seek_records * (_QUEUED_RECORD + layout.record_bytes * FASTEST_BYTE)
    return waiting + working + layout.seek_bytes * link.byte_seconds
