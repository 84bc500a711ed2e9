"""Connects the group's watchdog to the coordinator's answers, the standstill reports and the replica's membership."""

import logging

from reservoird.daemon.group_watchdog import GroupWatchdog
from reservoird.daemon.metadata_poller import ClusterMetadata
from reservoird.daemon.ownership import GroupOwnership
from reservoird.daemon.standstill import PendingWork
from reservoird.engine.status import Status
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.monitor import GroupMonitor

log = logging.getLogger(__name__)


class GroupRecovery:
    """Reports a stuck consumer group as a standstill, and then rejoins it. A replica's main loop calls it."""

    def __init__(self, ownership: GroupOwnership, connection: Connection, status: Status) -> None:
        self._ownership = ownership
        self._status = status
        self._watchdog = GroupWatchdog(connection.properties)
        self._monitor = GroupMonitor(connection)

    def pending_work(self, metadata: ClusterMetadata | None) -> list[PendingWork]:
        member, topics = self._ownership.group, metadata.topics if metadata else {}
        partitions = {name: topics[name].partitions for name in member.topics & topics.keys()}
        return self._watchdog.pending_work(self._monitor.latest(), member.client_state(), partitions, self._is_reported)

    def rejoin_if_stuck(self) -> None:
        if self._watchdog.should_rejoin(self._is_reported):
            log.warning("leaving the group, and joining it again with a new client")
            self._ownership.rejoin()

    def stop(self) -> None:
        self._monitor.stop()

    @property
    def _is_reported(self) -> bool:
        return any(kind == "group" for _, kind in self._status.standstills)
