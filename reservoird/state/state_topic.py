"""Checkpoints of replicas, in partition 0 of a compacted topic. Every replica follows all of it.

A record's key is `<group>/<topic>/<sampler>/<partition>/<item>`. An item too large for one record goes on in
`<item>#1`, `<item>#2` and so on. Each record has a header that names its transaction, and the last has another
that counts its records.
"""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count, takewhile
from typing import Any
from urllib.parse import quote

from reservoird.common.errors import ReservoirdError, StateError
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.consume.tail_consumer import HangingTransaction, PositionDeleted, TailConsumer
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.transactions import GroupFence, OutgoingRecord, TransactionalProducer
from reservoird.state.store import Changes, MemoryStore, StateKey, describe, seal

_PIECE = 400_000
_POLL_SECONDS = 0.1
_NEW_CLIENT_AFTER = 10.0
_LONGEST_OPEN_TRANSACTION = 90.0  # Kafka's default timeout, and the time that the broker takes to notice
_TRANSACTION, _LAST = "transaction", "last"
_PRODUCER = {"transaction.timeout.ms": 30_000, "compression.type": "lz4", "batch.size": 500_000}
# Evicted records should not linger. A replica that falls further behind than tombstones last has left the group.
_TOPIC = {
    "cleanup.policy": "compact",
    "segment.ms": "600000",
    "delete.retention.ms": "3600000",
    "min.compaction.lag.ms": "60000",  # so that the cleaner seldom overtakes a follower
}


def prepare(cluster: Cluster, topic: str, dry_run: bool = False) -> None:
    """Creates the topic if it is missing, and refuses one that would lose state."""
    if topic not in cluster.list_topics([topic]).partitions:
        cluster.create(topic, 1, _TOPIC, dry_run)
        if dry_run:
            return
    policy = cluster.topic_config(topic)["cleanup.policy"]
    if policy.strip() != "compact":
        raise StateError(
            f'the state topic "{topic}" has cleanup.policy={policy}, under which Kafka would delete our state. '
            "Set cleanup.policy=compact, or name a topic that does not exist yet in state.topic."
        )


def _piece_names(item: str) -> Iterator[str]:
    return (f"{item}#{number}" if number else item for number in count())


class StateTopicStore(MemoryStore):
    def __init__(self, cluster: Cluster, topic: str, group: str, claim: Callable[[Offsets], GroupFence]) -> None:
        super().__init__()
        self.where = f'the state topic "{topic}"'
        self.way_out = "To sample again from `start`, stop every replica and delete the topic, or name another."
        self._cluster = cluster
        self._topic = topic
        self._prefix = f"{quote(group, safe='')}/".encode()
        self._claim = claim
        # A static member that restarts ends its own open transaction at once; any other's has to time out.
        writer = cluster.connection.properties.get("group.instance.id") or os.urandom(8).hex()
        self._writer = TransactionalProducer(cluster.connection, f"{group}.state.{writer}", _PRODUCER)
        self._tail: TailConsumer | None = None
        self._pending: Changes = {}  # read, but part of a transaction that is not wholly read
        self._open = Counter[bytes]()  # how many records of each such transaction
        self._probe: tuple[int, set[bytes]] | None = None
        self._shown = self._awaited = self._first_ticket = 0
        self._moved_at = self._renewed_at = time.monotonic()
        self._own_pieces: dict[
            tuple[StateKey, str], int
        ] = {}  # of split items that we wrote, and may not have read yet

    def items(self, unit: StateKey) -> list[str]:
        return [item for item in super().items(unit) if "#" not in item]

    def _pieces(self, unit: StateKey, item: str) -> list[bytes]:
        held = self.data.get(unit, {})
        return [held[name] for name in takewhile(held.__contains__, _piece_names(item))]

    def get(self, unit: StateKey, item: str) -> bytes | None:
        first = super().get(unit, item)
        return first if first is None or len(first) < _PIECE else b"".join(self._pieces(unit, item))

    def _end(self) -> int:
        """The high watermark. The last stable offset would stop short of whatever follows an open transaction."""
        return self._cluster.offsets_of(self._topic, [0], "latest", committed=False)[0]

    def end_offset(self) -> int:
        if self._tail is None:
            prepare(self._cluster, self._topic)
            self._tail = TailConsumer(self._cluster.connection, self._topic, {0: None})
        self._writer.open()  # ends any transaction that we left open, which we would otherwise wait for
        if self.has_read_to(self._awaited):
            self._moved_at = time.monotonic()
        self._awaited = self._end()
        self._first_ticket = self._first_ticket or self._awaited
        return self._awaited

    @property
    def restored_so_far(self) -> int:
        return min(self._tail.positions[0], self._first_ticket) if self._tail else 0

    def has_read_to(self, end_offset: int) -> bool:
        return self._shown >= end_offset

    def poll(self) -> None:
        if (tail := self._tail) is None:
            return
        deadline = time.monotonic() + _POLL_SECONDS
        try:
            while messages := tail.read(0):
                self._moved_at = time.monotonic()
                for message in messages:
                    self._take(message)
                if self._moved_at > deadline:
                    break
        except PositionDeleted as error:
            raise ReservoirdError(f"{error}, so this replica's state may be stale. Start it again.") from None
        self._give_up_on_lost_ends(tail.positions[0], caught_up=not messages)
        self._settle(tail.positions[0])
        if not self.has_read_to(self._awaited):
            self._mind_the_wait(tail)

    def _mind_the_wait(self, tail: TailConsumer) -> None:
        """Restoring and publishing both wait for it. A client that has stalled looks just like an open transaction."""
        now = time.monotonic()
        if now - max(self._moved_at, self._renewed_at) > _NEW_CLIENT_AFTER:
            self._tail, self._renewed_at = TailConsumer(self._cluster.connection, self._topic, tail.positions), now
            tail.close()
        if now - self._moved_at > _LONGEST_OPEN_TRANSACTION:
            raise HangingTransaction(self._topic)

    def _take(self, message: Any) -> None:
        key = message.key()
        if not key or not key.startswith(self._prefix):
            return
        try:
            topic, sampler, partition, item = key[len(self._prefix) :].decode().split("/", 3)
            unit, headers = StateKey(topic, sampler, int(partition)), dict(message.headers() or ())
        except (ValueError, SystemError):
            raise self.damaged(f"the record at offset {message.offset()} is not one of ours") from None
        self._pending.setdefault(unit, {})[item] = message.value()
        if not (transaction := headers.get(_TRANSACTION)):
            return
        self._open[transaction] += 1
        if headers.get(_LAST) == b"%d" % self._open[transaction]:
            del self._open[transaction]
            if self._shown:  # not during the first restore, where a later record may still mend a damaged one
                self._settle(message.offset() + 1)

    def _give_up_on_lost_ends(self, position: int, caught_up: bool) -> None:
        """Compaction may have taken some of a transaction's records. We see only committed ones, so by the time we
        see part of one, the rest of it, or what replaced that, lies before the log's end."""
        if self._probe and position >= self._probe[0]:
            self._open = Counter({name: n for name, n in self._open.items() if name not in self._probe[1]})
            self._probe = None
        if self._open and caught_up and not self._probe:
            self._probe = (self._end(), set(self._open))

    def _settle(self, position: int) -> None:
        if self._open:
            return
        pending, self._pending, self._shown = self._pending, {}, position
        for unit, items in pending.items():
            items.update({item: self.unseal(value, unit, item) for item, value in items.items() if value is not None})
        self.apply(pending)

    def commit(self, changes: Changes, offsets: Offsets) -> None:
        headers: Any = [(_TRANSACTION, os.urandom(8))]
        records = [
            OutgoingRecord(self._topic, self._prefix + describe(unit, name).encode(), piece, headers, partition=0)
            for unit, items in changes.items()
            for item, value in items.items()
            for name, piece in self._split(unit, item, value)
        ]
        if not records:
            return
        records[-1] = records[-1]._replace(headers=[*headers, (_LAST, b"%d" % len(records))])
        self._claim(offsets)  # spare the log a transaction that is bound to fail
        self._writer.write(records, lambda: self._claim(offsets))
        for unit, item in list(self._own_pieces):
            if item in changes.get(unit, ()) and changes[unit][item] is None:
                del self._own_pieces[unit, item]

    def _split(self, unit: StateKey, item: str, value: bytes | None) -> Iterator[tuple[str, bytes | None]]:
        """The new pieces, then removals of those that an earlier, longer value had."""
        pieces: list[bytes | None] = [None]
        if value is not None:
            pieces = [seal(value[at : at + _PIECE]) for at in range(0, len(value) or 1, _PIECE)]
        most = max(len(pieces), len(self._pieces(unit, item)), self._own_pieces.get((unit, item), 0))
        if most > 1:
            self._own_pieces[unit, item] = most
        return zip(_piece_names(item), pieces + [None] * (most - len(pieces)), strict=False)
