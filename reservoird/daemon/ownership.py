"""Which partitions this process reads."""

from collections.abc import Collection

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.membership import GroupMember
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.transactions import GroupFence


class Ownership:
    """Tells the tasks which partitions to read. This base is for a single process, which owns them all."""

    shared = False

    def subscribe(self, topics: Collection[str]) -> None:
        pass

    def poll(self) -> int:
        """Runs the callbacks of any rebalance, and returns the number of rebalances so far. Raises Unavailable."""
        return 0

    def owned(self, topic: str, partitions: int) -> set[int]:
        return set(range(partitions))

    def unclaimed(self, topics: set[str]) -> set[str]:
        """Those of the topics that no other process is sampling."""
        return topics

    @property
    def has_joined(self) -> bool:
        return True

    def fence(self, offsets: Offsets) -> GroupFence:
        """What a transaction sends so that the broker refuses it if we have left the group. Any thread may ask."""
        return GroupFence(None, offsets)

    def close(self) -> None:
        pass


class GroupOwnership(Ownership):
    """For replicas: the consumer group assigns the partitions."""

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
        """During a rolling change of config, a topic that is not in our config may be in another replica's."""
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
