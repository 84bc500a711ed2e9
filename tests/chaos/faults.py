"""Injects the faults. Each is undone on a thread, so that the next need not wait."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from confluent_kafka import KafkaException

from tests.chaos.trial import SESSION_MS, TRANSACTION_MS
from tests.chaos.workload import PARTITIONS, SHORT_IDLE_MS
from tests.support.waiting import wait_until

REPLICAS = 3
_STOPPED = (SESSION_MS / 1000 + 1.5, TRANSACTION_MS / 1000 + 3)  # seconds, at least and at most
_REPLACED_WITHIN = 2.0
_NO_CONTROLLER = (4.0, 7.0)  # a replica asks every 2 s
_LONG_TRANSACTION = (4 * SHORT_IDLE_MS / 1000, 6 * SHORT_IDLE_MS / 1000)
_CREEPING = (3.0, 8.0)
_CLOCK_AHEAD = (60.0, 600.0)
_STORE_DOWN = (2.0, 8.0)  # and the time that it takes to start
_STORE_PAUSED = (3.0, 12.0)  # long enough for another fault to move the writer's partitions
_BURSTS = (3, 300, 40)  # records, after successive rounds


def _within(limits, fault):
    least, most = limits
    return least + fault.length * (most - least)


class Faults:
    """Use it in a `with`, which ends when every fault is over. It has a method for each kind in the schedule."""

    def __init__(self, cluster, store, trial):
        self._cluster = cluster
        self._store = store
        self._trial = trial
        self._fleet = trial.fleet
        self._threads = ThreadPoolExecutor(32)
        self._mending = []
        self._stopped = set()
        self._spare = 0  # replicas beyond REPLICAS
        self._restart = None
        self._election = None
        self._store_outage = None

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self._threads.shutdown()
        if not failure:
            self._check()

    def inject(self, fault):
        """Returns what it hit."""
        time.sleep(fault.after)
        self._trial.wait_until(self._keeps_up, "replicas to start")
        self._check()
        return getattr(self, f"_{fault.kind}")(fault)

    def _keeps_up(self):
        """On a slow machine, faults would otherwise end replicas faster than new ones start."""
        return sum(not replica.stderr for replica in list(self._fleet.running)) <= 1

    def _check(self):
        self._fleet.check()
        for mending in self._mending:
            if mending.done():
                mending.result()

    def _later(self, seconds, *steps):
        def mend():
            time.sleep(seconds)
            for step in steps:
                step()

        self._mending.append(self._threads.submit(mend))
        return self._mending[-1]

    def _victim(self, fault):
        """One that the group has given work, since a fault in any other proves little."""

        def working():
            awake = [replica for replica in list(self._fleet.running) if replica not in self._stopped]
            return [replica for replica in awake if "the group gives" in replica.stderr]

        replicas = self._trial.wait_until(working, "a replica with partitions")
        return replicas[fault.target % len(replicas)]

    def _traffic(self, fault, suits):
        names = [topic.name for topic in self._trial.topics if suits(topic)]
        return self._trial.traffic[names[fault.target % len(names)]]

    def _replace(self, fault):
        if self._spare:
            self._spare -= 1
        else:
            self._later(fault.length * _REPLACED_WITHIN, self._fleet.start)

    def _sigkill(self, fault):
        replica = self._victim(fault)
        self._fleet.kill(replica)
        self._replace(fault)
        return replica.config.parent.name

    def _sigterm(self, fault):
        replica = self._victim(fault)
        self._fleet.terminate(replica)
        self._later(0, lambda: self._fleet.expect_exit(replica))
        self._replace(fault)
        return replica.config.parent.name

    def _sigstop(self, fault):
        replica, seconds = self._victim(fault), _within(_STOPPED, fault)
        self._stopped.add(replica)
        replica.send_signal(signal.SIGSTOP)
        self._later(seconds, lambda: replica.send_signal(signal.SIGCONT), lambda: self._stopped.remove(replica))
        return f"{replica.config.parent.name}, for {seconds:.1f} s"

    def _join(self, fault):
        self._spare += 1
        return self._fleet.start().config.parent.name

    def _broker_restart(self, fault):
        """One at a time, since the cluster promises nothing with two of three gone."""
        if self._restart:
            self._restart.result()
        broker, crash = self._cluster.brokers[fault.target % len(self._cluster.brokers)], fault.length < 0.5
        self._restart = self._later(0, broker.kill if crash else broker.stop, broker.start, self._wait_until_in_sync)
        return f"{broker.name}, by {'SIGKILL' if crash else 'SIGTERM'}"

    def _wait_until_in_sync(self):
        def in_sync():
            try:
                topics = self._trial.kafka.admin.list_topics(timeout=5).topics.values()
            except KafkaException:
                return False
            return all(len(p.isrs) == len(p.replicas) for topic in topics for p in topic.partitions.values())

        wait_until(in_sync, "the brokers to be in sync", 400, 1)

    def _store_restart(self, fault):
        """A write that is under way may or may not have taken effect."""
        self._wait_for_store()
        self._store.kill()
        self._store_outage = self._later(seconds := _within(_STORE_DOWN, fault), self._store.start)
        return f"the object store, for {seconds:.1f} s"

    def _store_pause(self, fault):
        """Requests wait in its sockets, and take effect late, even those of a replica that was killed meanwhile."""
        self._wait_for_store()
        self._store.send_signal(signal.SIGSTOP)
        resume = partial(self._store.send_signal, signal.SIGCONT)
        self._store_outage = self._later(seconds := _within(_STORE_PAUSED, fault), resume)
        return f"the object store, for {seconds:.1f} s"

    def _wait_for_store(self):
        if self._store_outage:
            self._store_outage.result()

    def _add_partition(self, fault):
        """Not where `idle` is short: a new partition is silent at first, and may rightly lose its first records."""
        traffic, kafka = self._traffic(fault, lambda topic: topic.producer != "overlapping"), self._trial.kafka
        wanted = traffic.partitions + 1

        def grown():
            try:
                if kafka.topics()[traffic.topic] < wanted:
                    kafka.grow_topic(traffic.topic, wanted)
            except (KafkaException, TimeoutError):  # the controller is restarting
                return False
            return True

        wait_until(grown, f"{traffic.topic} to grow", 180, 0.5)
        traffic.partitions = wanted
        return f"{traffic.topic}, now {wanted}"

    def _no_controller(self, fault):
        """Metadata names none, as in an election."""
        if self._election:
            self._election.result()
        proxy, seconds = self._trial.proxy, _within(_NO_CONTROLLER, fault)
        proxy.no_controller, replies = True, proxy.metadata_replies

        def elect():
            wait_until(lambda: proxy.metadata_replies > replies, "a replica to ask for metadata", 180)
            proxy.no_controller = False

        self._election = self._later(seconds, elect)
        return f"the cluster, for {seconds:.1f} s"

    def _long_transaction(self, fault):
        """It stays open for much longer than `idle` and `grace`."""
        traffic = self._traffic(fault, lambda topic: topic.producer == "overlapping")
        traffic.delay_commit(seconds := _within(_LONG_TRANSACTION, fault))
        self._later(seconds, lambda: wait_until(lambda: not traffic.is_delaying_commit, "the commit", 400, 0.2))
        return f"{traffic.topic}, for {seconds:.1f} s"

    def _fast_clock(self, fault):
        traffic, ahead = self._traffic(fault, lambda topic: topic.has_fast_clocks), _within(_CLOCK_AHEAD, fault)
        traffic.send_bursts(partition := fault.target % PARTITIONS, int(1000 * ahead), _BURSTS)
        # Good records must follow, or a wrong watermark would cost nothing.
        self._later(
            0, lambda: wait_until(lambda: not traffic.has_bursts_to_send, "the bursts", 180), lambda: time.sleep(2)
        )
        return f"{traffic.topic}[{partition}], {ahead:.0f} s ahead"

    def _retention(self, fault):
        """It ends exactly where the replicas had been, so one that resumes there finds the log's very first record."""
        trial, seconds = self._trial, _within(_CREEPING, fault)

        def creep(topic):
            wait_until(lambda: any(trial.checkpointed(topic).values()), f"a snapshot of {topic.name}", 180)
            trial.retention[topic.name].creep(trial.checkpointed(topic), seconds)

        for topic in trial.topics:
            if topic.expires:
                self._later(0, partial(creep, topic))
        return f"{' and '.join(trial.retention)}, for {seconds:.1f} s"

    def _reload(self, fault):
        """It changes samplers that have closed windows, and is over when they have closed more."""
        trial = self._trial
        trial.wait_until(lambda: trial.has_closed_windows(under_current_settings=False), "closed windows")
        trial.reload()
        closed = partial(trial.has_closed_windows, under_current_settings=True)
        self._later(0, lambda: wait_until(closed, "windows under the new settings", 400, 0.5))
        return "all replicas"
