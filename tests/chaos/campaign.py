"""A schedule of faults against one group of replicas, and what came of it."""

import time
from collections import Counter
from typing import NamedTuple

from tests.chaos import workload
from tests.chaos.faults import REPLICAS, Faults
from tests.chaos.trial import SESSION_MS, Trial
from tests.support.cluster import QUICK_START, Cluster
from tests.support.kafka import Kafka
from tests.support.s3 import Prefix, S3Server

_PROGRESS_EVERY = 10  # faults; without a rest, the replicas might do all their work after the last one
_WINDOWS = "windows sent to Kafka"
_WINDOWS_IN_BUCKET = "windows sent to the bucket"
_EFFECTS = {
    "rebalances": r"the group (gives|takes back)",
    "evictions": r"the group has moved on",
    "take-overs": r"reloaded the config(?s:.*?)(?:the group gives|\Z)|(takes over publishing)",  # not by a reload
    "failed transactions": r"a transaction at \S+ failed",
    "reloads": r"reloaded the config",
    _WINDOWS: r'"bus" of \S+ has snapshot \w+\.\d+Z-',
    _WINDOWS_IN_BUCKET: r'"lake" of \S+ has snapshot \w+\.\d+Z-',
    "failed writes to the bucket": r'"lake" of \S+ failed, and will be retried',
}


class Outcome(NamedTuple):
    faults: Counter
    effects: dict  # up to the end of the last fault
    compared: Counter
    problems: list
    seconds: float


def three_brokers():
    """Trimmed, since they share a small machine with the replicas and are often started again."""
    properties = {
        "group.consumer.session.timeout.ms": SESSION_MS,
        "group.consumer.heartbeat.interval.ms": 500,
        "log.cleaner.dedupe.buffer.size": 2 << 20,  # it is cleared for every pass
        "num.io.threads": 2,
        "num.network.threads": 1,
    }
    java = (
        "-Xms192m",
        "-XX:+UnlockDiagnosticVMOptions",
        "-XX:-BytecodeVerificationRemote",
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    )
    return Cluster(3, properties=properties, java_options=(*QUICK_START, *java))


def run(cluster, folder, protocol, seed, schedule, tell=print):
    """Raises if a replica crashes, prints a traceback or stops making progress."""
    began, kafka = time.monotonic(), Kafka(cluster.bootstrap)
    topics = list(workload.topics(kafka).values())
    with S3Server() as store, Trial(kafka, Prefix(store.endpoint), folder, topics, protocol, seed) as trial:
        for _ in range(REPLICAS):
            trial.fleet.start()
        trial.wait_for_progress()
        before = _effects(trial)
        with Faults(cluster, store, trial) as faults:
            for number, fault in enumerate(schedule, 1):
                hit = faults.inject(fault)
                tell(f"{time.strftime('%H:%M:%S', time.gmtime())} {protocol} {number}: {fault.kind} of {hit}")
                if number % _PROGRESS_EVERY == 0:
                    _rest(trial, before, number)
        _rest(trial, before, len(schedule))
        effects = {name: count - before[name] for name, count in _effects(trial).items()}
        effects["long transactions"] = sum(traffic.long_transactions for traffic in trial.traffic.values())
        effects["records deleted"] = sum(retention.deleted for retention in trial.retention.values())
        trial.finish(REPLICAS)
        checker = trial.check()
    kafka.delete_own_topics()
    kinds = Counter(fault.kind for fault in schedule)
    return Outcome(
        kinds,
        effects,
        checker.compared,
        checker.differences + _missing_effects(kinds, effects),
        time.monotonic() - began,
    )


def _rest(trial, before, faults):
    """Until every topic has a new snapshot, and a window has gone to Kafka and the bucket for each fault so far."""
    trial.wait_for_progress()
    for sent in (_WINDOWS, _WINDOWS_IN_BUCKET):
        wanted = before[sent] + faults
        trial.wait_until(lambda s=sent, n=wanted: trial.fleet.count(_EFFECTS[s]) >= n, f"{faults} {sent}")


def _effects(trial):
    return {name: trial.fleet.count(pattern) for name, pattern in _EFFECTS.items()}


def _missing_effects(kinds, effects):
    """A campaign that disturbed nothing proves nothing."""
    ended = kinds["sigkill"] + kinds["sigstop"] + kinds["sigterm"]
    least = {
        "rebalances": ended,
        "evictions": kinds["sigstop"] // 2,
        "take-overs": max(1, ended // 2),
        "reloads": kinds["reload"] // 2,  # the others may have come to replicas that started with the new config
        "long transactions": min(1, kinds["long_transaction"]),
        "records deleted": kinds["retention"],
        "failed writes to the bucket": kinds["store_restart"] // 2,
    }
    return [f"too few {name}: {effects[name]}, not {n} or more" for name, n in least.items() if effects[name] < n]
