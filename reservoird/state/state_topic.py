"""Checkpoints of replicas, in partition 0 of a compacted topic. Every replica follows all of it.

A record's key is `<group>/<topic>/<sampler>/<partition>/<item>`. An item too large for one record goes on in
`<item>#1`, `<item>#2` and so on. Each record has a header that names its transaction, and the last has another
that counts its records.
"""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import count, takewhile
from typing import Any
from urllib.parse import quote

from reservoird.common.errors import ReservoirdError, Unavailable
from reservoird.kafka.admin.background import in_background
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.tail_consumer import HangingTransaction, PositionDeleted, TailConsumer
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.produce.progress import WhileWaiting, WriteProgress, keep_waiting
from reservoird.kafka.produce.records import LazyRecords, OutgoingRecord
from reservoird.kafka.transactions import GroupFence, TransactionalProducer
from reservoird.records.record import Headers
from reservoird.state.long_transactions import USUAL_TIMEOUT, LongTransactionWatcher, timeout_header
from reservoird.state.state_topic_setup import ensure_state_topic
from reservoird.state.store import Changes, MemoryStore, StateKey, item_path, seal

_PIECE_BYTES = 400_000
_POLL_SECONDS = 0.1
_NEW_CLIENT_AFTER = 10.0
_LONGEST_OPEN_TRANSACTION = 90.0  # Kafka's default timeout, and the time that the broker takes to notice
_TRANSACTION_HEADER, _LAST_HEADER = "transaction", "last"
_PRODUCER_PROPERTIES = {
    "transaction.timeout.ms": 1000 * USUAL_TIMEOUT,
    "compression.type": "lz4",
    "batch.size": 500_000,
}


def state_producer(connection: Connection, group: str, writer: str) -> TransactionalProducer:
    prefix = f"{group}.state."
    return TransactionalProducer(connection, prefix + writer, _PRODUCER_PROPERTIES, prefix)


def _piece_names(item: str) -> Iterator[str]:
    return (f"{item}#{number}" if number else item for number in count())


class StateTopicStore(MemoryStore):
    """Commits to the state topic, and keeps a copy in memory. A commit shows once `poll` has read it back."""

    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        group: str,
        fence: Callable[[Offsets], GroupFence],
        while_committing: WhileWaiting = keep_waiting,
    ) -> None:
        super().__init__()
        self.where = f'the state topic "{topic}"'
        self.recovery_advice = "To sample again from `start`, stop every replica and delete the topic, or name another."
        self._cluster = cluster
        self._topic = topic
        self._prefix = f"{quote(group, safe='')}/".encode()
        self._fence = fence
        # A static member that restarts ends its own open transaction at once; any other's has to time out.
        writer = cluster.connection.properties.get("group.instance.id") or os.urandom(8).hex()
        self._writer = state_producer(cluster.connection, group, writer)
        self._while_committing = while_committing
        self._long_transactions = LongTransactionWatcher(cluster, topic)
        self._tail: TailConsumer | None = None
        self._opening: Future[TailConsumer] | None = None
        self._open_failure: str | None = None
        self._pending: Changes = {}  # read, but part of a transaction that is not wholly read
        self._partly_read = Counter[bytes]()  # how many records of each such transaction
        self._compaction_check: tuple[int, set[bytes]] | None = None
        self._applied_to = self._awaited = self._first_end_offset = 0
        self._moved_at = self._renewed_at = self._excused_at = time.monotonic()
        # How many pieces each split item has that we wrote, and may not have read back yet.
        self._own_pieces: dict[tuple[StateKey, str], int] = {}

    def items(self, state_key: StateKey) -> list[str]:
        return [item for item in super().items(state_key) if "#" not in item]

    def _pieces(self, state_key: StateKey, item: str) -> list[bytes]:
        held = self.data.get(state_key, {})
        return [held[name] for name in takewhile(held.__contains__, _piece_names(item))]

    def get(self, state_key: StateKey, item: str) -> bytes | None:
        first = super().get(state_key, item)
        return first if first is None or len(first) < _PIECE_BYTES else b"".join(self._pieces(state_key, item))

    def shared_pieces(self, state_key: StateKey, item: str) -> tuple[bytes, ...]:
        pieces = self._pieces(state_key, item)
        return tuple(pieces[:1] if len(pieces[0]) < _PIECE_BYTES else pieces)

    def _high_watermark(self) -> int:
        """The high watermark. The last stable offset would stop short of whatever follows an open transaction."""
        return self._cluster.offsets_of(self._topic, [0], "latest", committed=False)[0]

    def try_open(self) -> bool:
        """Nothing is committed before it has returned True, so the writer has one thread at a time."""
        if self._tail is None:
            self._opening = self._opening or in_background(self._open)
            if self._opening.done():
                opening, self._opening = self._opening, None
                try:
                    self._tail, self._open_failure = opening.result(), None
                except Unavailable as error:
                    self._open_failure = str(error)
        if self._open_failure:  # it stands until a later try has worked
            raise Unavailable(self._open_failure)
        return self._tail is not None

    def _open(self) -> TailConsumer:
        ensure_state_topic(self._cluster, self._topic)
        self._writer.open()
        return TailConsumer(self._cluster.connection, self._topic, {0: None})

    def end_offset(self) -> int:
        self._tail = self._tail or self._open()
        self._writer.open()  # ends any transaction that we left open, which we would otherwise wait for
        if self.has_read_to(self._awaited):
            self._moved_at = time.monotonic()
        self._awaited = self._high_watermark()
        self._first_end_offset = self._first_end_offset or self._awaited
        return self._awaited

    @property
    def restored_so_far(self) -> int:
        return min(self._tail.positions[0], self._first_end_offset) if self._tail else 0

    def has_read_to(self, end_offset: int) -> bool:
        return self._applied_to >= end_offset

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
        self._close_compacted_transactions(tail.positions[0], caught_up=not messages)
        self._apply_pending(tail.positions[0])
        if not self.has_read_to(self._awaited):
            self._check_for_stall(tail)

    def waits_for_long_transaction(self) -> bool:
        is_still = self._tail is not None and time.monotonic() - self._moved_at > _NEW_CLIENT_AFTER
        return is_still and self._long_transactions.is_one_open()

    def _check_for_stall(self, tail: TailConsumer) -> None:
        """Replaces a consumer that gets nowhere, since a stalled client looks just like an open transaction.

        Raises if the wait outlasts any transaction. Restoring and publishing are both held up meanwhile.
        """
        now = time.monotonic()
        if now - max(self._moved_at, self._renewed_at) > _NEW_CLIENT_AFTER:
            self._tail, self._renewed_at = TailConsumer(self._cluster.connection, self._topic, tail.positions), now
            tail.close()
        if self.waits_for_long_transaction():
            self._excused_at = now
        if now - max(self._moved_at, self._excused_at) > _LONGEST_OPEN_TRANSACTION:
            raise HangingTransaction(self._topic)

    def _take(self, message: Any) -> None:
        key = message.key()
        if not key or not key.startswith(self._prefix):
            return
        try:
            topic, sampler, partition, item = key[len(self._prefix) :].decode().split("/", 3)
            state_key, headers = StateKey(topic, sampler, int(partition)), dict(message.headers() or ())
        except (ValueError, SystemError):
            raise self.damaged(f"the record at offset {message.offset()} is not one of ours") from None
        self._pending.setdefault(state_key, {})[item] = message.value()
        if not (transaction := headers.get(_TRANSACTION_HEADER)):
            return
        self._partly_read[transaction] += 1
        if headers.get(_LAST_HEADER) == b"%d" % self._partly_read[transaction]:
            del self._partly_read[transaction]
            if self._applied_to:  # not during the first restore, where a later record may still mend a damaged one
                self._apply_pending(message.offset() + 1)

    def _close_compacted_transactions(self, position: int, caught_up: bool) -> None:
        """Stops waiting for records of a transaction that compaction has removed.

        We see only committed transactions. So once we see part of one, the rest of it, or what replaced that, lies
        before the log's present end, and the transaction is complete when we have read that far.
        """
        if self._compaction_check and position >= self._compaction_check[0]:
            self._partly_read = Counter(
                {name: n for name, n in self._partly_read.items() if name not in self._compaction_check[1]}
            )
            self._compaction_check = None
        if self._partly_read and caught_up and not self._compaction_check:
            self._compaction_check = (self._high_watermark(), set(self._partly_read))

    def _apply_pending(self, position: int) -> None:
        """Makes what was read visible, unless a transaction is only partly read."""
        if self._partly_read:
            return
        pending, self._pending, self._applied_to = self._pending, {}, position
        for state_key, items in pending.items():
            for item, value in items.items():  # in place, so that each sealed copy is freed at once
                items[item] = None if value is None else self.unseal(value, state_key, item)
        self.apply(pending)

    def commit(self, changes: Changes, offsets: Offsets, meanwhile: Callable[[], None] = lambda: None) -> None:
        pieces: list[tuple[bytes, bytes | None, int]] = []
        for state_key, items in changes.items():
            pieces += (
                (self._prefix + item_path(state_key, name).encode(), value, start)
                for item, whole in items.items()
                for name, value, start in self._split(state_key, item, whole)
            )
            meanwhile()
        if not pieces:
            return
        transaction = os.urandom(8)

        def record(number: int) -> OutgoingRecord:
            key, value, start = pieces[number]
            headers: Headers = [(_TRANSACTION_HEADER, transaction)]
            if number == 0:
                headers += timeout_header(self._writer.timeout)
            if number == len(pieces) - 1:
                headers.append((_LAST_HEADER, b"%d" % len(pieces)))
            sealed = None if value is None else seal(value[start : start + _PIECE_BYTES])
            return OutgoingRecord(self._topic, key, sealed, headers, partition=0)

        def while_waiting(progress: WriteProgress) -> None:
            self._while_committing(progress)
            meanwhile()

        self._fence(offsets)  # spare the log a transaction that is bound to fail
        self._writer.write(
            LazyRecords(range(len(pieces)), record),
            lambda: self._fence(offsets),
            subject="a checkpoint",
            while_waiting=while_waiting,
        )
        for state_key, item in list(self._own_pieces):
            if item in changes.get(state_key, ()) and changes[state_key][item] is None:
                del self._own_pieces[state_key, item]

    def _split(self, state_key: StateKey, item: str, value: bytes | None) -> Iterator[tuple[str, bytes | None, int]]:
        """Each new piece's name, with the value and where in it the piece starts.

        Then come the removals, with no value, of the pieces that an earlier, longer value had.
        """
        needed = 0 if value is None else len(range(0, len(value) or 1, _PIECE_BYTES))
        most = max(1, needed, len(self._pieces(state_key, item)), self._own_pieces.get((state_key, item), 0))
        if most > 1:
            self._own_pieces[state_key, item] = most
        for number, name in zip(range(most), _piece_names(item), strict=False):
            yield name, value if number < needed else None, number * _PIECE_BYTES
