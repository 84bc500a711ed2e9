"""The consumer for `read: seek`, which fetches only chosen offsets.

A seek takes a round trip, and a Kafka client can have only one under way in each partition. So when the brokers are
far away, several clients seek side by side.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Generator, Mapping
from dataclasses import replace
from itertools import islice

from confluent_kafka import KafkaException

from reservoird.common.errors import Unavailable, UsageError
from reservoird.kafka.connection.clients import Connection, explain
from reservoird.kafka.consume.events import Records
from reservoird.kafka.consume.seek_client import OffsetOutOfRange, SeekClient
from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.kafka.consume.seek_sizing import SeekSizer
from reservoird.kafka.consume.wanted_offsets import WantedOffsets

__all__ = ["OffsetOutOfRange", "SeekConsumer"]

log = logging.getLogger(__name__)
_PLAN_EVERY = 0.01
_POLL_EVERY = 0.0005  # no call can wait for several clients at once
_CLOSE_IDLE_AFTER = 5.0
_SILENT_SECONDS, _SILENT_ROUND_TRIPS = 1.0, 15  # a connection with TLS and SASL takes about 8
_FEWER_CLIENTS_FOR = 300.0
_NO_NEW_CLIENTS_AFTER_THROTTLE = 10.0
_ROUND_TRIPS_TO_REPLACE = 8


class SeekConsumer:
    """Fetches the records at given offsets. ReadScheduler owns it, and only that thread uses it.

    It opens at most `most_clients` Kafka clients, whose responses together fit in `buffer` bytes.
    """

    def __init__(self, connection: Connection, buffer: int, least_ratio: float, most_clients: int) -> None:
        self.max_wait = 0.05  # how long one step may wait
        self.offsets_to_come = 0  # in later calls of `fetch`; clients connect for them in good time
        self.answered = 0
        self.reported = SeekCounts()  # as of each client's last statistics, so that the parts agree
        self.round_trip: float | None = None  # the seconds that the quickest request has taken
        self._connection = connection
        self._sizer = SeekSizer(buffer, least_ratio)
        self._most_clients = most_clients
        self._clients: list[SeekClient] = []
        self._lowered_to, self._lowered_until = most_clients, 0.0
        self._seconds = 0.0
        self._plan_at = 0.0

    def connect(self, topic: str) -> None:
        """Begins to connect, and returns at once. A later `fetch` from the topic then starts sooner."""
        if not self._clients:
            self._open(topic)

    def seeks_at_once(self, partitions: int) -> int:
        """How many seeks can be under way now, in a topic where that many partitions have offsets to fetch."""
        return min(partitions * max(1, len(self._clients)), self._sizer.seeks_at_once)

    def most_seeks_at_once(self, partitions: int) -> int:
        """The same, once every client that pays at the measured round trip is open."""
        return min(partitions * self._clients_wanted(partitions, math.inf), self._sizer.seeks_at_once)

    def fetch(
        self, topic: str, wanted: Mapping[int, WantedOffsets], found: deque[Records]
    ) -> Generator[None, None, None]:
        """Adds records to `found`, in any order. Yields whenever the caller may do other work.

        Every offset must have been in the log. Raises OffsetOutOfRange or Unavailable. Close it if left unfinished.
        However it ends, another call with the same `wanted` goes on where this one stopped.
        """
        began, self._plan_at = time.monotonic() - self._seconds, 0.0
        for client in self._clients:
            client.prepare(topic)
        try:
            while self._under_way or any(offsets.unclaimed for offsets in wanted.values()):
                self._step(topic, wanted, found)
                self._seconds = time.monotonic() - began
                yield
        except KafkaException as error:
            self.close()
            raise Unavailable(explain(error)) from None
        finally:
            for client in list(self._clients):
                try:
                    client.release()
                except KafkaException:
                    self._close(client)

    @property
    def _under_way(self) -> int:
        return sum(len(client.claims) for client in self._clients)

    def _step(self, topic: str, wanted: Mapping[int, WantedOffsets], found: deque[Records]) -> None:
        """Returns once any client has delivered something, or after `max_wait`."""
        deadline = time.monotonic() + self.max_wait
        while True:
            if time.monotonic() >= self._plan_at:
                self._plan(topic, wanted)
            timeout = self.max_wait if len(self._clients) == 1 else 0
            delivered = [self._read(client, timeout, found) for client in list(self._clients)]
            if timeout or any(delivered) or time.monotonic() >= deadline:
                return
            time.sleep(_POLL_EVERY)

    def _read(self, client: SeekClient, timeout: float, found: deque[Records]) -> bool:
        """Returns whether the client delivered anything."""
        if not client.claims:
            if timeout:  # it is the only one, and is connecting
                self._is_ready(client, timeout)
                self._plan_at = 0.0
            return False
        if not timeout and time.monotonic() < client.paused_until:
            return False
        claims = len(client.claims)
        answered = client.read(timeout, found, may_go_on=self._under_way <= self._sizer.seeks_at_once)
        if answered is None:
            if len(self._clients) > 1 and client.silent_for > self._patience(client):
                self._give_up(client, "it gets no answer")
            return False
        self.answered += answered
        if len(client.claims) < claims:
            self._plan_at = 0.0
        return True

    def _patience(self, client: SeekClient) -> float:
        return _SILENT_SECONDS + client.fetch_wait + _SILENT_ROUND_TRIPS * (self.round_trip or 0)

    def _plan(self, topic: str, wanted: Mapping[int, WantedOffsets]) -> None:
        """Opens and closes clients, and gives out the unclaimed offsets."""
        self._plan_at = time.monotonic() + _PLAN_EVERY
        self.poll_idle()
        for client in [each for each in self._clients if self._needs_replacing(each)]:
            self._close(client)
        waiting = {partition: offsets for partition, offsets in wanted.items() if offsets.unclaimed}
        unclaimed = sum(offsets.unclaimed for offsets in waiting.values())
        count = self._clients_wanted(len(wanted if self.offsets_to_come else waiting), unclaimed + self.offsets_to_come)
        for _ in range((count if self._sizer.is_measured else 1) - len(self._clients)):
            self._open(topic)
        room = self._sizer.seeks_at_once - self._under_way
        for client in list(self._clients):
            if room > 0 and self._is_ready(client):
                free = ((p, offsets) for p, offsets in waiting.items() if offsets.unclaimed and p not in client.claims)
                if fresh := dict(islice(free, room)):
                    client.claim(fresh)
                    room -= len(fresh)

    def _needs_replacing(self, client: SeekClient) -> bool:
        """Whether its fetches are too small, or a new client would be ready before the broker lets go of this one."""
        if client.fetch_bytes != self._sizer.fetch_bytes:
            return True
        reconnecting = _PLAN_EVERY + _ROUND_TRIPS_TO_REPLACE * (self.round_trip or 0)
        return not self._under_way and client.held_until > time.monotonic() + reconnecting

    def _clients_wanted(self, partitions: int, offsets: float) -> int:
        most = self._lowered_to if time.monotonic() < self._lowered_until else self._most_clients
        return min(most, self._sizer.consumers_that_pay(self.round_trip, partitions, offsets))

    def _open(self, topic: str) -> None:
        is_extra = any(not client.is_extra for client in self._clients)
        self._clients.append(client := SeekClient(self._connection, self._sizer, self._on_report, is_extra))
        client.prepare(topic)

    def _is_ready(self, client: SeekClient, timeout: float = 0) -> bool:
        try:
            return client.is_ready(timeout)
        except UsageError as error:
            if len(self._clients) == 1:
                self._close(client)
                raise
            self._give_up(client, str(error))
            return False

    def _give_up(self, client: SeekClient, reason: str) -> None:
        """Leaves a client's work to the others. A broker may limit connections, so no other takes its place."""
        self._close(client)
        log.debug("closing one of the consumers that seek, which leaves %d: %s", len(self._clients), reason)
        self._open_no_more(_FEWER_CLIENTS_FOR)

    def _open_no_more(self, seconds: float) -> None:
        self._lowered_to = max(1, len(self._clients))
        self._lowered_until = max(self._lowered_until, time.monotonic() + seconds)

    def _on_report(self, more: SeekCounts, round_trip: float | None) -> None:
        self.reported = replace(self.reported.plus(more), seconds=self._seconds)
        if round_trip is not None:
            self.round_trip = min(round_trip, self.round_trip or round_trip)
        if more.throttled:  # all our clients share the quota
            self._open_no_more(_NO_NEW_CLIENTS_AFTER_THROTTLE)
        self._sizer.measure(more, self._under_way)

    def poll_idle(self) -> None:
        """Runs the callbacks of the clients that have nothing to fetch, and closes the extra ones that stay idle."""
        for client in [each for each in self._clients if not each.claims]:
            client.poll_idle()
            if client is not self._clients[0] and time.monotonic() - client.read_at > _CLOSE_IDLE_AFTER:
                self._close(client)

    def _close(self, client: SeekClient) -> None:
        self._clients.remove(client)
        client.close()
        self._plan_at = 0.0

    def close(self) -> None:
        """Closes every client, without waiting for it. The next `fetch` opens new ones."""
        for client in list(self._clients):
            self._close(client)
