"""A workspace whose processes are replicas, and its state topic as a reader sees it."""

import itertools
from concurrent.futures import ThreadPoolExecutor

from tests.support.cli import run_until_end
from tests.support.kafka import Record
from tests.support.workspace import Workspace

PROTOCOLS = {
    "classic": {"group.protocol": "classic", "session.timeout.ms": 4000, "heartbeat.interval.ms": 200},
    "consumer": {"group.protocol": "consumer"},  # KIP-848, whose timeouts are the broker's
}
_SHORT_TRANSACTIONS = {"transaction.timeout.ms": 10_000}  # a successor waits for one that a fault left open


class Replicas(Workspace):
    """All its processes share a group, a state topic and the folder of samples."""

    def __init__(self, folder, kafka, protocol="classic", checkpoint_every="200ms"):
        super().__init__(folder, kafka)
        self.state_topic = f"{self.group}-state"
        self.settings = {
            "kafka": {**kafka.properties, "group.id": self.group, **PROTOCOLS[protocol], **_SHORT_TRANSACTIONS},
            "state": {"topic": self.state_topic, "checkpoint_every": checkpoint_every},
        }
        self._numbers = itertools.count()

    def configure(self, *topics, **settings):
        """Each call gives one more replica its own file and HTTP port."""
        path = super().configure(*topics, **self.settings | settings)
        return path.rename(path.with_name(f"replica-{next(self._numbers)}.yaml"))

    def state_log(self):
        """Its committed `Record`s, with keys of `<topic>/<sampler>/<partition>/<item>`."""
        messages = self._kafka.read(self.state_topic)
        return [Record(each.value(), each.key().partition(b"/")[2], each.headers()) for each in messages]

    def write_state(self, records, producer=None):
        """The reverse of `state_log`. A `producer` is left to end its transaction."""
        if self.state_topic not in self._kafka.topics():
            self._kafka.create_topic(self.state_topic, config={"cleanup.policy": "compact"})
        records = [each._replace(key=f"{self.group}/".encode() + each.key) for each in records]
        if producer is None:
            self._kafka.produce(self.state_topic, records)
            return
        for each in records:
            producer.produce(self.state_topic, each.value, each.key, headers=each.headers)
        assert not producer.flush(60)

    def live_state(self):
        """What compaction would leave."""
        last = {each.key.decode(): each.value for each in self.state_log()}
        return {key: value for key, value in last.items() if value is not None}


def both_modes(folder, kafka, name=""):
    return Workspace(folder / f"{name}single", kafka), Replicas(folder / f"{name}replicas", kafka)


def side_by_side(work, items):
    """For processes that mostly wait."""
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(work, items))


def run_all(workspaces, *topics, **settings):
    return side_by_side(run_until_end, [each.configure(*topics, **settings) for each in workspaces])


def partitions_of(daemon, topic):
    """Those that it reports a lag for."""
    lags = (each.labels for each in daemon.metrics() if each.name == "reservoird_consumer_lag_messages")
    return {int(labels["partition"]) for labels in lags if labels["topic"] == topic}


def wait_for_shares(daemons, topic, partitions):
    """Wait until each has some of the partitions and none has another's. Return the shares."""

    def dealt():
        shares = [partitions_of(daemon, topic) for daemon in daemons]
        return all(shares) and sorted(itertools.chain(*shares)) == list(range(partitions)) and shares

    return daemons[-1].wait_until(dealt, f"{len(daemons)} replicas to share {topic}")
