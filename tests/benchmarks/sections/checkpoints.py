"""What a checkpoint costs after one new record, with 1,000 groups in 100 partitions, against one after many."""

import secrets
import sqlite3
import statistics
from contextlib import closing
from typing import NamedTuple

from tests.benchmarks.bench import SCAN, Topic
from tests.benchmarks.report import Report
from tests.support.cli import Daemon
from tests.support.kafka import Record

GROUPS, PARTITIONS = 1000, 100
SAMPLERS = {"groups": {"type": "uniform", "size": 10, "per": "key"}}
SINGLE_RECORDS = 9


def run(bench):
    report = Report()
    try:
        for mode in ("SQLite", "a replica"):
            whole, single = _costs(bench, mode)
            name = f"{mode}: a checkpoint after one record, against one after a record in each partition"
            times = f"{1000 * single.seconds:.0f} ms, {1000 * whole.seconds:.0f} ms"
            sizes = f"{single.written / 1e3:,.0f} kB, {whole.written / 1e3:,.0f} kB"
            report.at_most(f"{name}: time ({times})", single.seconds / whole.seconds, 0.1)
            report.at_most(f"{name}: bytes ({sizes})", single.written / whole.written, 0.05)
    finally:
        bench.kafka.delete_own_topics()
    return report


class Cost(NamedTuple):
    seconds: float
    written: int  # bytes of the items that differ in the store afterwards


def _costs(bench, mode):
    """The cost after a record in every partition, and the median after a single record."""
    kafka, name = bench.kafka, bench.kafka.name(secrets.token_hex(3))
    kafka.create_topic(name, PARTITIONS)
    state = {"checkpoint_every": "1s"} | ({} if mode == "SQLite" else {"topic": f"{name}-state"})
    config = bench.config(
        Topic(name, 0),
        SAMPLERS,
        SCAN | {"snapshot": {"every": "1h"}},
        state=state,
        kafka={**kafka.properties, "group.id": name},
    )
    stored = (lambda: _in_sqlite(config)) if mode == "SQLite" else (lambda: _in_topic(kafka, state["topic"]))

    def cost(daemon, records):
        before, seconds = stored(), daemon.metric("checkpoint_duration_seconds_sum")
        consumed = daemon.metric("messages_consumed_total") + len(records)
        kafka.produce(name, records)
        _wait_until_stored(daemon, consumed)
        written = sum(len(value) for _, value in stored() - before)
        assert written
        return Cost(daemon.metric("checkpoint_duration_seconds_sum") - seconds, written)

    kafka.produce(name, (_record(group, partition) for group in range(GROUPS) for partition in range(PARTITIONS)))
    with Daemon(config) as daemon:
        _wait_until_stored(daemon.wait_ready(), GROUPS * PARTITIONS)
        whole = cost(daemon, [_record(partition, partition) for partition in range(PARTITIONS)])
        singles = [cost(daemon, [_record(number, number)]) for number in range(SINGLE_RECORDS)]
    return whole, Cost(*map(statistics.median, zip(*singles, strict=True)))


def _record(group, partition):
    return Record(b"{}", b"group-%d" % group, partition=partition)


def _wait_until_stored(daemon, consumed):
    """The second checkpoint from now must have begun after the last record was read."""
    daemon.wait_for_metric("messages_consumed_total", consumed)
    for _ in range(2):
        last = daemon.metric("last_checkpoint_timestamp_seconds")
        daemon.wait_for_metric("last_checkpoint_timestamp_seconds", last + 0.001)


def _in_sqlite(config):
    with closing(sqlite3.connect(config.parent / "state/state.db", timeout=30)) as database:
        return set(database.execute("SELECT part || '/' || item, value FROM items"))


def _in_topic(kafka, topic):
    return {(message.offset(), message.value() or b"") for message in kafka.read(topic)}
