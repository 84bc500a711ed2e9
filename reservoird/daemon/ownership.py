"""Which partitions this process reads."""

from collections.abc import Collection

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.membership import GroupMember
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.transactions import GroupFence


class Ownership:
    """A single process owns them all, and joins no group."""

    shared = False

    def subscribe(self, topics: Collection[str]) -> None:
        pass

    def poll(self) -> int:
        """Serves any change of ownership, and returns how many there have been. Raises Unavailable."""
        return 0

    def owned(self, topic: str, partitions: int) -> set[int]:
        return set(range(partitions))

    def unclaimed(self, topics: set[str]) -> set[str]:
        """Those that no other process is sampling."""
        return topics

    @property
    def has_joined(self) -> bool:
        return True

    def fence(self, offsets: Offsets) -> GroupFence:
        """Proof of ownership, for a transaction. Any thread may ask."""
        return GroupFence(None, offsets)

    def close(self) -> None:
        pass


class GroupOwnership(Ownership):
    """The consumer group deals the partitions out."""

    shared = True

    def __init__(self, connection: Connection) -> None:
        self.group = GroupMember(connection)

    def subscribe(self, topics: Collection[str]) -> None:
        self.group.subscribe(topics)

    def poll(self) -> int:
        self.group.poll()
        return self.group.changes

    def owned(self, topic: str, partitions: int) -> set[int]:
        return {partition for partition in range(partitions) if (topic, partition) in self.group.assigned}

    def unclaimed(self, topics: set[str]) -> set[str]:
        """During a rolling change of config, a topic that is strange to us may be another replica's."""
        claimed = self.group.describer.topics()
        return set() if claimed is None else topics - claimed

    @property
    def has_joined(self) -> bool:
        return self.group.has_joined

    def fence(self, offsets: Offsets) -> GroupFence:
        group_metadata, assigned = self.group.group_metadata, self.group.assigned
        if group_metadata is None or not offsets or not offsets.keys() <= assigned:
            raise Unavailable("this replica has lost its place in the group")
        return GroupFence(group_metadata, offsets)

    def close(self) -> None:
        self.group.close()
