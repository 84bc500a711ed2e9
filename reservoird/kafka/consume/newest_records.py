"""Fetches a topic's newest records, which `check` and `sample` use as examples. It joins no group."""

import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.tail_consumer import TailConsumer

_TIMEOUT = 10.0
_MOST_BYTES = 64_000_000
_LEAST_EACH = 3
_FURTHER_BACK = 30  # markers, aborted records and compaction can leave the last offsets empty


def fetch_newest_records(
    connection: Connection, topic: str, starts: Mapping[int, int], ends: Mapping[int, int], wanted: int
) -> dict[int, list[Any]]:
    """Returns about `wanted` records by partition, shared evenly among those that have any. Raises Unavailable."""
    sizes = {partition: end - starts[partition] for partition, end in ends.items() if end > starts[partition]}
    quotas: dict[int, int] = {}
    for partition in sorted(sizes, key=sizes.__getitem__):  # what a short partition lacks, the longer ones give
        share = (wanted - sum(quotas.values())) // (len(sizes) - len(quotas))
        quotas[partition] = min(sizes[partition], max(_LEAST_EACH, share))
    found: dict[int, list[Any]] = {}
    spans, deadline = dict(quotas), time.monotonic() + _TIMEOUT
    while spans and time.monotonic() < deadline:
        firsts = {partition: ends[partition] - span for partition, span in spans.items()}
        read, is_whole = _read(connection, topic, firsts, ends, quotas, deadline)
        found |= {partition: records for partition, records in read.items() if records}
        if not (is_whole or found):
            cause = connection.last_failure or "timed out"
            raise Unavailable(f'the topic "{topic}" sent no record in {_TIMEOUT:.0f} s: {cause}')
        spans = {
            partition: min(sizes[partition], span * _FURTHER_BACK)
            for partition, span in spans.items()
            if is_whole and span < sizes[partition] and 4 * len(read[partition]) < quotas[partition]
        }
    return found


def _read(
    connection: Connection,
    topic: str,
    firsts: Mapping[int, int],
    ends: Mapping[int, int],
    quotas: Mapping[int, int],
    deadline: float,
) -> tuple[dict[int, list[Any]], bool]:
    """Returns the last records before each end, and whether every end was reached."""
    found: dict[int, list[Any]] = {partition: [] for partition in firsts}
    size = 0
    with closing(TailConsumer(connection, topic, firsts, is_compacted=False)) as tail:
        while any(position < ends[partition] for partition, position in tail.positions.items()):
            if time.monotonic() > deadline or size > _MOST_BYTES:
                return found, False
            for message in tail.read(0.05):
                if message.offset() < ends[partition := message.partition()]:
                    found[partition].append(message)
                    del found[partition][: -quotas[partition]]
                    size += len(message)
    return found, True
