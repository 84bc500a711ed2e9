"""Which partitions this process reads."""

from collections.abc import Collection
from contextlib import suppress

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.connection.timeouts import call_with_timeout
from reservoird.kafka.group.describer import GroupDescriber
from reservoird.kafka.group.membership import GroupMember
from reservoird.kafka.offsets import Offsets, Partition
from reservoird.kafka.transactions import GroupFence

_LEAVE_SECONDS = 4.0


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

    def confirm(self, partition: Partition) -> None:
        """Raises Unavailable unless the group's coordinator says that the partition is ours. Any thread may ask."""

    def close(self) -> None:
        pass


class GroupOwnership(Ownership):
    """For replicas: the consumer group assigns the partitions."""

    shared = True

    def __init__(self, connection: Connection) -> None:
        self.group = GroupMember(connection)
        self._connection = connection

    def rejoin(self) -> None:
        """Gives up every partition, as in a revoke, and joins the group again with a new client."""
        old, new = self.group, GroupMember(self._connection)
        new.on_revoke, new.on_lost, new.changes = old.on_revoke, old.on_lost, old.changes + bool(old.assigned)
        old.on_revoke(old.assigned)
        self.group = new  # from here on, no write passes the fence until the group has given partitions to `new`
        with suppress(TimeoutError):  # then the old member's session runs out
            call_with_timeout(_LEAVE_SECONDS, old.leave)
        new.subscribe(old.topics)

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
        group = self.group  # read once, since `rejoin` may replace it
        group_metadata, assigned = group.group_metadata, group.assigned
        if group_metadata is None or not offsets or not offsets.keys() <= assigned:
            raise Unavailable("this replica has lost its place in the group")
        return GroupFence(group_metadata, offsets)

    def confirm(self, partition: Partition) -> None:
        if partition not in GroupDescriber(self._connection).share_of(self.group.member_id):
            raise Unavailable(f"the group does not confirm that this replica publishes {partition[0]}")

    def close(self) -> None:
        self.group.close()
