"""Asks the group's coordinator which member has which partitions."""

from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import ConsumerGroupState, KafkaException
from confluent_kafka.admin import AdminClient

from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.connection.timeouts import call_with_timeout
from reservoird.kafka.offsets import Partition

_ASK_SECONDS, _CLOSE_SECONDS = 3.0, 0.25
# librdkafka aborts the process if its own timeout passes just before it reaches the coordinator (its issue 4605).
# So that one is far off, and we drop the client long before.
_CLIENT_TIMEOUT = 3600.0


class GroupDescription(NamedTuple):
    """The consumer group as its coordinator sees it. The group's watchdog compares it with the ClientState."""

    is_stable: bool
    awaits_joins: bool  # a rebalance of the classic protocol has begun, and not every member has joined it yet
    members: frozenset[str]
    assigned: frozenset[Partition]  # to any member


class GroupDescriber:
    """Describes the consumer group through an admin client. GroupMember owns it, and one thread uses it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._admins: list[AdminClient] = []  # at most one

    def share_of(self, member: str | None) -> set[Partition]:
        """Returns the member's partitions. The set is empty if the coordinator does not answer."""
        members = found.members if (found := self._describe()) else ()
        shares = [each.assignment for each in members if each.member_id == member]
        return {(p.topic, p.partition) for share in shares for p in share.topic_partitions}

    def topics(self) -> set[str] | None:
        """Returns the topics assigned to any member, or None if the group is rebalancing or does not answer."""
        found = self._describe()
        if not found or found.state != ConsumerGroupState.STABLE:
            return None
        return {p.topic for member in found.members for p in member.assignment.topic_partitions}

    def description(self) -> GroupDescription | None:
        """Returns None if the coordinator does not answer."""
        if not (found := self._describe()):
            return None
        return GroupDescription(
            found.state == ConsumerGroupState.STABLE,
            found.state == ConsumerGroupState.PREPARING_REBALANCING,
            frozenset(member.member_id for member in found.members),
            frozenset((p.topic, p.partition) for member in found.members for p in member.assignment.topic_partitions),
        )

    def _describe(self) -> Any:
        self._admins = admins = self._admins or [self._connection.open(AdminClient, {})]
        group = self._connection.group
        try:
            admins[0].poll(0)
            answer = admins[0].describe_consumer_groups([group], request_timeout=_CLIENT_TIMEOUT)[group]
            return answer.result(_ASK_SECONDS)
        except (KafkaException, TimeoutError):
            # A client keeps asking a coordinator that has shut down. Dropping it closes it, which can hang.
            self._admins = []
            with suppress(TimeoutError):
                call_with_timeout(_CLOSE_SECONDS, admins.clear)
            return None
