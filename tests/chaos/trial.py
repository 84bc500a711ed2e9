"""One group of replicas under traffic, from its first record to the checker's verdict."""

import json
from contextlib import ExitStack, suppress

from tests.chaos.bucket_watcher import BucketWatcher
from tests.chaos.checker import Checker
from tests.chaos.evidence import save_group_description
from tests.chaos.fleet import Fleet
from tests.chaos.manifests import is_closed, names_settings, reached
from tests.chaos.outputs import outputs_of
from tests.chaos.retention import Retention
from tests.chaos.source import SourceLog
from tests.chaos.traffic import Traffic
from tests.chaos.watcher import Watcher
from tests.chaos.workload import PARTITIONS, samplers
from tests.support.cli import run_until_end
from tests.support.metadata_proxy import MetadataProxy
from tests.support.replicas import PROTOCOLS, side_by_side
from tests.support.waiting import wait_until
from tests.support.workspace import Workspace

SESSION_MS = PROTOCOLS["classic"]["session.timeout.ms"]
TRANSACTION_MS = 7000  # some stopped replicas wake before their open transaction is aborted, and some after
# The cleaner rewrites the state while replicas restore it and follow it.
_STATE_TOPIC = {"cleanup.policy": "compact", "segment.ms": "15000", "min.cleanable.dirty.ratio": "0.1"}
_PATIENCE = 180


class Trial:
    """Use it in a `with`. It creates the topics and fills them. It starts no replica. `bucket` is a Prefix."""

    def __init__(self, kafka, bucket, folder, topics, protocol, seed):
        self.kafka = kafka
        self.topics = topics
        self.proxy = MetadataProxy(kafka.bootstrap)  # only the replicas go through it
        self._bucket = bucket
        self._reloads = 0
        self._folder = folder
        self._seed = seed
        self._protocol = protocol
        self._disturbed = Workspace(folder / "replicas", kafka)
        self._outputs = outputs_of(self._disturbed, kafka, bucket)
        self._logs = {topic.name: SourceLog(kafka, topic.name) for topic in topics}
        self.retention = {t.name: Retention(kafka, t.name, self._logs[t.name]) for t in topics if t.expires}
        self._state = kafka.name("state")

    def _settings(self):
        membership = {"group.id": self._disturbed.group, **PROTOCOLS[self._protocol]}
        return {
            "kafka": {
                "bootstrap.servers": self.proxy.bootstrap,
                **membership,
                "transaction.timeout.ms": TRANSACTION_MS,
            },
            "state": {"topic": self._state, "checkpoint_every": "1s"},
            "outputs": {name: output.settings for name, output in self._outputs.items()},
            "topics": self._entries(),
        }

    def _entries(self):
        return [topic.entry(self._reloads) for topic in self.topics]

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self.proxy)
            self.fleet = stack.enter_context(Fleet(self._disturbed.folder, self._settings()))
            self.kafka.create_topic(self._state, config=_STATE_TOPIC)
            self.traffic = {}
            for number, topic in enumerate(self.topics):
                self.kafka.create_topic(topic.name, PARTITIONS)
                self.traffic[topic.name] = Traffic(self.kafka, topic, f"{self._seed}/{number}")
                stack.callback(self.traffic[topic.name].close)
            self.watcher = Watcher(self._disturbed.samples, self.topics)
            stack.callback(self.watcher.stop)
            self._bucket_watcher = BucketWatcher(self._bucket, self.topics)
            stack.callback(self._bucket_watcher.stop)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def wait_until(self, condition, what):
        """Fails at once if a replica ends."""
        try:
            return wait_until(lambda: self.fleet.check() or condition(), what, _PATIENCE)
        except TimeoutError:
            save_group_description(self.kafka, self._disturbed.group, self._folder)
            self.fleet.abort()
            raise

    def wait_for_progress(self):
        """Until every topic has a new snapshot."""
        before = self._snapshots_seen()
        self.wait_until(lambda: all(n > before[topic] for topic, n in self._snapshots_seen().items()), "new snapshots")

    def _snapshots_seen(self):
        history = self.watcher.history
        return {t.name: sum(len(history[t.name, name]) for name in t.samplers) for t in self.topics}

    def checkpointed(self, topic):
        """By partition, an offset that the checkpoints of all the topic's samplers have reached.

        They are read together and stored in one transaction, so the snapshot of one speaks for all.
        """
        shown = self.watcher.history[topic.name, "all"]
        return reached(shown[-1]) if shown else {}

    def reload(self):
        """Gives each topic the next version of its entry."""
        self._reloads += 1
        self.fleet.reload(topics=self._entries())

    def has_closed_windows(self, under_current_settings):
        """Whether the files have one for each windowed sampler that reloads change."""
        for topic, name, settings in samplers(self.topics):
            if "window" in settings and topic.changes(name):
                last, current = self._last_closed(topic.name, name), topic.entry(self._reloads)["samplers"][name]
                if not last or (under_current_settings and not names_settings(last, current)):
                    return False
        return True

    def _last_closed(self, topic, sampler):
        for path in reversed(self._disturbed.snapshots(topic, sampler)):
            with suppress(FileNotFoundError):  # an open window was replaced under us
                if is_closed(manifest := json.loads((path / "manifest.json").read_bytes())):
                    return manifest
        return None

    def finish(self, replicas):
        """The running replicas must catch up by themselves. Then so many with --until-end write the open windows."""
        side_by_side(Traffic.stop, self.traffic.values())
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
        for topic, name, settings in samplers(self.topics):
            shown = self.watcher.history[topic.name, name]
            if "window" not in settings and not (
                shown and reached(shown[-1]) == dict(enumerate(self.kafka.end_offsets(topic.name)))
            ):
                return False
        return True

    def check(self):
        """Runs calmly under the final config, and under each other version that a topic has had."""
        versions = min(self._reloads + 1, max(len(topic.versions) for topic in self.topics))
        runs = dict(side_by_side(self._run_calmly, range(self._reloads + 1 - versions, self._reloads + 1)))
        checker = Checker(self._disturbed, self._outputs, self.watcher.history)
        logs = side_by_side(SourceLog.read, self._logs.values())
        for topic, log in zip(self.topics, logs, strict=True):
            calm = [(topic.entry(reloads), None if topic.expires else run) for reloads, run in runs.items()]
            checker.check(topic, log, calm[-len(topic.versions) :])
        history = self._bucket_watcher.finish()
        checker.differences += history.differences
        checker.compared += history.compared
        return checker

    def _run_calmly(self, reloads):
        """One process with SQLite, which scans what the replicas sought."""
        calm = Workspace(self._folder / f"calm-{reloads}", self.kafka)
        topics = [t for t in self.topics if not t.expires and self._reloads - reloads < len(t.versions)]
        entries = [topic.entry(reloads) | {"read": "scan", "snapshot": {"every": "1d"}} for topic in topics]
        run_until_end(calm.configure(*entries), timeout=600)
        return reloads, calm
