"""One group of replicas under traffic, from its first record to the checker's verdict."""

from contextlib import ExitStack

from tests.chaos.checker import Checker, reached
from tests.chaos.fleet import Fleet
from tests.chaos.traffic import Traffic
from tests.chaos.watcher import Watcher
from tests.chaos.workload import PARTITIONS, samplers
from tests.support.cli import run_until_end
from tests.support.replicas import PROTOCOLS
from tests.support.waiting import wait_until
from tests.support.workspace import Workspace

SESSION_MS = PROTOCOLS["classic"]["session.timeout.ms"]
TRANSACTION_MS = 7000  # some stopped replicas wake before their open transaction is aborted, and some after
# The cleaner rewrites the state while replicas restore it and follow it.
_STATE_TOPIC = {"cleanup.policy": "compact", "segment.ms": "15000", "min.cleanable.dirty.ratio": "0.1"}
_PATIENCE = 180


class Trial:
    """Use it in a `with`. `topics` are entries of the config, which it creates and fills. It starts no replica."""

    def __init__(self, kafka, folder, topics, protocol, seed):
        self.kafka = kafka
        self._topics = topics
        self._seed = seed
        self._disturbed, self._calm = Workspace(folder / "replicas", kafka), Workspace(folder / "calm", kafka)
        self._state = kafka.name("state")
        membership = {"group.id": self._disturbed.group, **PROTOCOLS[protocol]}
        disk = {"type": "file", "dir": str(self._disturbed.samples), "keep": 1_000_000}
        settings = {
            "kafka": {**kafka.properties, **membership, "transaction.timeout.ms": TRANSACTION_MS},
            "state": {"topic": self._state, "checkpoint_every": "1s"},
            "outputs": self._disturbed.both_outputs() | {"disk": disk},
            "topics": topics,
        }
        self.fleet = Fleet(self._disturbed.folder, settings)

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self.fleet)
            self.kafka.create_topic(self._state, config=_STATE_TOPIC)
            self.traffic = []
            for number, topic in enumerate(self._topics):
                self.kafka.create_topic(topic["name"], PARTITIONS)
                self.traffic.append(Traffic(self.kafka, topic, f"{self._seed}/{number}"))
                stack.callback(self.traffic[-1].stop)
            self.watcher = Watcher(self._disturbed.samples, self._topics)
            stack.callback(self.watcher.stop)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def wait_until(self, condition, what):
        """Fails at once if a replica ends."""
        try:
            return wait_until(lambda: self.fleet.check() or condition(), what, _PATIENCE)
        except TimeoutError:
            self.fleet.abort()
            raise

    def wait_for_progress(self):
        """Until every topic has a new snapshot."""
        before = self._snapshots_seen()
        self.wait_until(lambda: all(n > before[topic] for topic, n in self._snapshots_seen().items()), "new snapshots")

    def _snapshots_seen(self):
        history = self.watcher.history
        return {t["name"]: sum(len(history[t["name"], name]) for name in t["samplers"]) for t in self._topics}

    def finish(self, replicas):
        """The running replicas must catch up by themselves. Then so many with --until-end write the open windows."""
        for traffic in self.traffic:
            traffic.stop()
        self.wait_until(self._has_caught_up, "the replicas to publish all that was written")
        fleet, running = self.fleet, list(self.fleet.running)
        for replica in running:
            fleet.terminate(replica)
        for replica in running:
            fleet.expect_exit(replica)
        for replica in [fleet.start("--until-end") for _ in range(replicas)]:
            fleet.expect_exit(replica, _PATIENCE)
        fleet.check_logs()
        self.watcher.stop()

    def _has_caught_up(self):
        for topic, name, settings in samplers(self._topics):
            shown = self.watcher.history[topic["name"], name]
            if "window" not in settings and not (
                shown and reached(shown[-1]) == dict(enumerate(self.kafka.end_offsets(topic["name"])))
            ):
                return False
        return True

    def check(self):
        """The calm run is one process with SQLite, and it scans what the replicas sought."""
        calm = [topic | {"read": "scan", "snapshot": {"every": "1d"}} for topic in self._topics]
        run_until_end(self._calm.configure(*calm), timeout=600)
        return Checker(self.kafka, self._topics, self._disturbed, self._calm, self.watcher.history)
