"""A replica's parts, driven by hand."""

from reservoird.config.loader import load
from reservoird.daemon.ownership import GroupOwnership
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.outputs.base import Delivery
from reservoird.outputs.factory import open_outputs
from reservoird.state.state_topic import StateTopicStore
from reservoird.state.store import StateKey
from tests.support.waiting import wait_until

UNIT = StateKey("t", "s", 0)


class Owner:
    """A replica that has been dealt the topic's only partition, and then stops asking the group."""

    def __init__(self, path):
        config = load(path, lambda *_: None)
        cluster, topic = Cluster(Connection(config.kafka)), config.topics[0].name
        self.offsets = {(topic, 0): 0}
        self.replica = GroupOwnership(cluster.connection)
        self.store = StateTopicStore(cluster, config.state.topic, config.group, self.replica.fence)
        self.outputs = open_outputs(config, cluster, None)
        self.replica.subscribe([topic])
        wait_until(lambda: self.replica.poll() and self.replica.owned(topic, 1), "the partition")
        self.store.end_offset()

    def commit(self, value):
        self.store.commit({UNIT: {"head": value}}, self.offsets)

    def publish(self, output, snapshot):
        self.outputs[output].write(Delivery(snapshot, lambda: self.replica.fence(self.offsets)))

    def close(self):
        self.replica.close()
