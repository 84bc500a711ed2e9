"""Does the faults. What undoes one runs on a thread, so that the next need not wait."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException

from tests.chaos.trial import SESSION_MS, TRANSACTION_MS
from tests.support.waiting import wait_until

REPLICAS = 3
_STOPPED_AT_LEAST = SESSION_MS / 1000 + 1.5
_STOPPED_AT_MOST = TRANSACTION_MS / 1000 + 3
_REPLACED_WITHIN = 2.0


class Faults:
    """Use it in a `with`, which ends when every fault is over. It has a method for each kind in the schedule."""

    def __init__(self, cluster, trial):
        self._cluster = cluster
        self._trial = trial
        self._fleet = trial.fleet
        self._threads = ThreadPoolExecutor(16)
        self._mending = []
        self._stopped = set()
        self._spare = 0  # replicas beyond REPLICAS
        self._restart = None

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
        replica, seconds = self._victim(fault), _STOPPED_AT_LEAST
        seconds += fault.length * (_STOPPED_AT_MOST - _STOPPED_AT_LEAST)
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

    def _add_partition(self, fault):
        traffic, kafka = self._trial.traffic[fault.target % len(self._trial.traffic)], self._trial.kafka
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
