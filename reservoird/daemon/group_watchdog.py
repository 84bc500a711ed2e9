"""Finds a consumer group that has stopped assigning partitions, and decides when to join it again with a new client.

No replica sees this in its own work: each goes on with the partitions that it has, and nobody reads the others.

One cause is known. If a topic's partition count changes while a cooperative revoke is under way, librdkafka 2.15 never
finishes that revoke. From then on the client sends heartbeats but ignores every rebalance, and even its own eviction.
The coordinator waits `max.poll.interval.ms` for it. Nothing in the client's API resets this, so it has to be replaced.
"""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from reservoird.daemon.standstill import PendingWork
from reservoird.kafka.group.describer import GroupDescription
from reservoird.kafka.group.membership import CLIENT_STATE_EVERY, ClientState

_DEFAULT_SESSION_MS, _DEFAULT_HEARTBEAT_MS = 45_000, 3000  # librdkafka's
_KIP_848_SESSION_MS = 60_000  # it is a broker setting, and this is the most that brokers allow by default
_KIP_848_HEARTBEAT_MS = 15_000  # likewise
_BEYOND_THE_SESSION = 30.0


class _Symptom(NamedTuple):
    topic: str
    name: str
    progress: object
    patience: float
    cause: str


class GroupWatchdog:
    """Compares the coordinator's view of the group with our client's. GroupRecovery owns it."""

    def __init__(self, properties: Mapping[str, str], clock: Callable[[], float] = time.monotonic) -> None:
        self._is_classic = properties.get("group.protocol", "classic") == "classic"
        session, heartbeat = _KIP_848_SESSION_MS, _KIP_848_HEARTBEAT_MS
        if self._is_classic:
            session = int(properties.get("session.timeout.ms", _DEFAULT_SESSION_MS))
            heartbeat = int(properties.get("heartbeat.interval.ms", _DEFAULT_HEARTBEAT_MS))
        # A healthy group may wait a whole session for a crashed member.
        self._group_patience = session / 1000 + _BEYOND_THE_SESSION
        # A healthy client learns of a rebalance from its next heartbeat, and shows that in its next report.
        self._client_patience = 2 * (heartbeat / 1000 + CLIENT_STATE_EVERY)
        self._clock = clock
        self._symptoms: list[_Symptom] = []
        self._may_rejoin_at = 0.0

    def pending_work(
        self, group: GroupDescription | None, client: ClientState, partitions: Mapping[str, int], is_reported: bool
    ) -> list[PendingWork]:
        """`partitions` has the count for each subscribed topic. `is_reported` says that a group standstill is open.

        While the coordinator does not answer, the last symptoms stand, but the time does not count.
        """
        if group:
            # Our own rejoining looks like progress. It must not end a report while the symptom remains.
            before = {(each.topic, each.name): each.progress for each in self._symptoms} if is_reported else {}
            self._symptoms = [
                each._replace(progress=before.get((each.topic, each.name), each.progress))
                for each in self._find_symptoms(group, client, partitions)
            ]
        return [
            PendingWork(each.topic, "group", each.name, each.progress, each.patience, each.cause, excused=not group)
            for each in self._symptoms
            if each.topic in partitions
        ]

    def should_rejoin(self, is_reported: bool) -> bool:
        """True as soon as a standstill is reported, and again each time the group has had long enough to recover."""
        if not is_reported:
            self._may_rejoin_at = 0.0
        if not is_reported or self._clock() < self._may_rejoin_at:
            return False
        self._may_rejoin_at = self._clock() + self._group_patience
        return True

    def _find_symptoms(
        self, group: GroupDescription, client: ClientState, partitions: Mapping[str, int]
    ) -> list[_Symptom]:
        symptoms = []
        is_awaited = self._is_classic and group.awaits_joins
        if client.is_steady and (is_awaited or client.member_id not in group.members):
            cause = "this replica's Kafka client ignores the group's call to join again"
            symptoms += [_Symptom(t, "client", client.callbacks, self._client_patience, cause) for t in partitions]
        if not group.is_stable:
            progress = (client.callbacks, group.members, group.assigned)
            cause = (
                "the group's rebalance does not end, so some partitions may have no reader. "
                "Look for a replica that hangs, with `kafka-consumer-groups.sh --describe --members`"
            )
            return symptoms + [_Symptom(t, "rebalance", progress, self._group_patience, cause) for t in partitions]
        for topic, count in partitions.items():
            if unassigned := [number for number in range(count) if (topic, number) not in group.assigned]:
                cause = f"the group has given partition {unassigned[0]} to no replica"
                symptoms.append(_Symptom(topic, "unassigned", unassigned[0], self._group_patience, cause))
        return symptoms
