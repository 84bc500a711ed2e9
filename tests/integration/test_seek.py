"""Seek gives the sample that a scan gives, whatever the log looks like."""

import random
import signal
import threading

import numpy as np
import pytest

from reservoird.samplers.keyed_random import KeyedRandom
from tests.support.cli import run_until_end
from tests.support.kafka import Kafka, Record
from tests.support.offset_gaps import COMPACT_SOON, compact, delete_before, transact, transactional_producer
from tests.support.sampling import assert_same_records, sample, seek_and_scan
from tests.support.wikipedia_edits import edits
from tests.support.workspace import Workspace, entry, uniform

SMALL_BATCHES = {"batch.size": 16_384}
SEEKERS = {
    "all": uniform(50),
    "robots": uniform(20, where={"value.isRobot": True}),
    "share": {"type": "fraction", "rate": 0.004},
    "capped": {"type": "fraction", "rate": 0.5, "size": 30},
    "nth": {"type": "every_nth", "n": 500},
    "nth-capped": {"type": "every_nth", "n": 3, "size": 30},
}


def assert_like_a_scan(workspace, control, topic, samplers=SEEKERS):
    control.run(entry(topic, samplers))
    for name in samplers:
        assert workspace.latest(topic, name).records
        assert_same_records(workspace.latest(topic, name), control.latest(topic, name))


@pytest.mark.parametrize("codec", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_every_codec_with_an_empty_partition(kafka, codec):
    topic = kafka.create_topic(partitions=3)
    records = (Record(value, b"k", [("h", b"\xff")], n % 2 * 2) for n, value in enumerate(edits(8000)))
    kafka.produce(topic, records, properties={"compression.type": codec, **SMALL_BATCHES})
    sought, scanned = seek_and_scan(kafka.bootstrap, topic, 40)
    assert sought.records == scanned.records and len(sought.records) == 40
    assert (sought.manifest["seen"], sought.manifest["seen_exact"]) == (8000, False)


def test_two_hundred_partitions(kafka):
    topic = kafka.create_topic(partitions=200)
    kafka.produce(topic, edits(20_000))
    assert len(seek_and_scan(kafka.bootstrap, topic, 500)[0].records) == 500


def test_a_compacted_topic_and_the_estimate_of_seen(kafka, workspace, control):
    topic, keyed_random = kafka.create_topic(partitions=2, config=COMPACT_SOON), random.Random(1)
    records = [Record(value, b"%d" % keyed_random.randrange(1500)) for value in edits(12_000)]
    kafka.produce(topic, [Record(b"{}", b"0")] * 4 + records + [Record(None, b"0")] * 2)
    compact(kafka, topic)
    kafka.configure_topic(topic, {"min.compaction.lag.ms": "100000000"})
    workspace.run(entry(topic, SEEKERS, read="seek"))
    assert_like_a_scan(workspace, control, topic)
    truth, estimate = control.latest(topic).manifest["seen"], workspace.latest(topic).manifest
    assert truth < 4000 and not estimate["seen_exact"]
    assert estimate["seen"] == pytest.approx(truth, rel=0.5)  # four standard errors at this size


@pytest.mark.parametrize("last", ["commit", "abort", "open"])
def test_transactions_and_a_hole_at_the_very_end(kafka, last):
    topic, producer = kafka.create_topic(partitions=2), transactional_producer(kafka)
    for outcome in ("abort", "commit", "commit", "abort", "abort", "commit", last):
        transact(producer, topic, [b'"%b"' % outcome.encode()] * 400, 2, outcome)
    if last == "open":
        kafka.produce(topic, [b'"behind the open transaction"'] * 50)
    else:
        transact(producer, topic, [b'"abort"'] * 2, 2, "abort")
        producer.begin_transaction()  # returns once the markers are written
    committed = 1600 if last == "commit" else 1200
    sought, _ = seek_and_scan(kafka.bootstrap, topic, 100)
    assert {record["value"] for record in sought.records} == {"commit"}
    everything, _ = seek_and_scan(kafka.bootstrap, topic, 5000)
    assert (len(everything.records), everything.manifest["seen_exact"]) == (committed, True)
    assert {record["weight"] for record in everything.records} == {1}
    producer.abort_transaction(60)


def test_a_log_whose_start_was_deleted_before_the_read(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(5000))
    delete_before(kafka, topic, 3333)
    sought, _ = seek_and_scan(kafka.bootstrap, topic, 50)
    assert (sought.manifest["seen"], sought.manifest["gaps"]) == (1667, [])


def test_a_log_whose_start_is_deleted_during_the_read(kafka, workspace, control, start_daemon):
    topic, samplers = kafka.create_topic(), {"all": uniform(1500)}
    kafka.produce(topic, edits(200_000), properties=SMALL_BATCHES)
    daemon = start_daemon(workspace.configure(entry(topic, samplers, read="seek")))
    daemon.wait_for_metric("bytes_consumed_total", 100_000)
    daemon.send_signal(signal.SIGSTOP)
    delete_before(kafka, topic, 190_000)
    daemon.send_signal(signal.SIGCONT)
    sought = workspace.wait_for_seen(daemon, topic, 10_000)
    assert sought.manifest["gaps"] == [{"partition": 0, "from": 0, "to": 190_000, "reason": "retention"}]
    control.run(entry(topic, samplers))
    assert sought.records == control.latest(topic).records


@pytest.mark.parametrize("command", ["daemon", "until-end", "sample"])
def test_a_start_that_never_stops_moving(kafka, workspace, start_daemon, command):
    topic, stop = kafka.create_topic(), threading.Event()
    kafka.produce(topic, [b"1"] * 60_000, properties={"batch.num.messages": 50})
    config = workspace.configure(entry(topic, {"sample": uniform(1500)}, read="seek"), seed=7)

    def creep():
        for start in range(20, 50_000, 20):
            delete_before(kafka, topic, start)
            if stop.wait(0.1):
                return

    deleter = threading.Thread(target=creep)
    deleter.start()
    try:
        if command == "daemon":
            daemon = start_daemon(config)
            daemon.wait_until(lambda: (s := workspace.latest(topic, "sample")) and s.records, "a sample")
            daemon.stop()
        elif command == "until-end":
            run_until_end(config)
        sought = workspace.latest(topic, "sample") or sample(kafka.bootstrap, topic, 1500, "--read", "seek")
        assert deleter.is_alive()
    finally:
        stop.set()
        deleter.join()
    manifest = sought.manifest
    start = max([manifest["partitions"]["0"]["from"], *(gap["to"] for gap in manifest["gaps"])])
    assert (manifest["read"], manifest["seen"]) == ("seek", 60_000 - start)
    offsets = np.arange(start, 60_000)
    lowest = offsets[np.argsort(KeyedRandom(7, topic, "sample").ranks(0, offsets))[:1500]]
    assert sought.positions == [(0, offset) for offset in sorted(lowest)]
    assert sum(record["weight"] for record in sought.records) == pytest.approx(60_000 - start)


def test_following_a_live_topic_through_a_crash(kafka, workspace, control, start_daemon):
    topic, producer = kafka.create_topic(partitions=3), transactional_producer(kafka)
    config, stop = workspace.configure(entry(topic, SEEKERS, read="seek")), threading.Event()

    def write():
        for turn in range(2000):
            transact(producer, topic, edits(300, seed=turn), 3, "abort" if turn % 5 == 0 else "commit")
            if stop.wait(0.03):
                return

    writer = threading.Thread(target=write)
    writer.start()
    try:
        for _ in range(2):
            daemon = start_daemon(config)
            daemon.wait_for_metric("snapshots_total", 2, sampler="all")
            daemon.kill()
        during = sample(kafka.bootstrap, topic, 20, "--read", "seek")
    finally:
        stop.set()
        writer.join()
    assert len(during.records) == 20
    producer.begin_transaction()
    producer.abort_transaction(60)
    run_until_end(config)
    assert_like_a_scan(workspace, control, topic)


def test_a_leader_that_moves_during_the_read(start_cluster, tmp_path, start_daemon):
    cluster = start_cluster(3)
    kafka = Kafka(cluster.bootstrap)
    topic, samplers = kafka.create_topic(replicas=3), {"all": uniform(1500)}
    kafka.produce(topic, edits(150_000), properties=SMALL_BATCHES)
    workspace, control = Workspace(tmp_path / "a", kafka), Workspace(tmp_path / "b", kafka)
    leader = kafka.admin.list_topics(topic, timeout=30).topics[topic].partitions[0].leader
    daemon = start_daemon(workspace.configure(entry(topic, samplers, read="seek")))
    daemon.wait_for_metric("bytes_consumed_total", 100_000)
    daemon.send_signal(signal.SIGSTOP)
    assert workspace.latest(topic) is None or not workspace.latest(topic).records
    next(broker for broker in cluster.brokers if broker.id == leader).stop()
    daemon.send_signal(signal.SIGCONT)
    workspace.wait_for_seen(daemon, topic, 150_000)
    assert_like_a_scan(workspace, control, topic, samplers)


def test_state_passes_from_seek_to_scan_and_back(kafka, workspace, control):
    topic = kafka.create_topic(partitions=2)
    for turn, read in enumerate(("seek", "scan", "seek")):
        kafka.produce(topic, edits(4000, seed=turn))
        workspace.run(entry(topic, SEEKERS, read=read))
    assert_like_a_scan(workspace, control, topic)
    assert workspace.latest(topic).records == control.latest(topic).records


def test_auto_seeks_only_where_it_can_and_where_it_pays(kafka, workspace, control, start_daemon):
    large, small = kafka.create_topic(partitions=4), kafka.create_topic()
    kafka.produce(large, edits(260_000), properties=SMALL_BATCHES)
    kafka.produce(small, edits(3000))
    assert sample(kafka.bootstrap, small, 5).manifest["read"] == "scan"
    assert sample(kafka.bootstrap, large, 20_000).manifest["read"] == "scan"
    daemon = start_daemon(workspace.configure(entry(large, {"all": uniform(20)}, read="auto")))
    assert workspace.wait_for_seen(daemon, large, 260_000).manifest["read"] == "seek"
    assert f"{large} is read by seek" in daemon.stderr
    assert daemon.metric("messages_consumed_total") < 100 < 259_000 < daemon.metric("offsets_sought_past_total")
    log = control.run(
        entry(large, {"all": uniform(20), "new": uniform(where={"value.isNew": True})}, read="auto")
    ).stderr
    assert f"{large} is read by scan" in log
    assert_same_records(workspace.latest(large), control.latest(large))


def test_auto_scans_a_log_that_is_mostly_holes(kafka):
    topic, producer = kafka.create_topic(), transactional_producer(kafka, **SMALL_BATCHES)
    for _ in range(10):
        transact(producer, topic, [b"0"] * 25_000, 1, "abort")
        transact(producer, topic, [b"1"] * 30, 1, "commit")
    producer.begin_transaction()
    chosen = sample(kafka.bootstrap, topic, 50)
    assert (chosen.manifest["read"], chosen.manifest["seen"], chosen.manifest["seen_exact"]) == ("scan", 300, True)
    assert chosen.positions == sample(kafka.bootstrap, topic, 50, "--read", "seek").positions


@pytest.mark.parametrize(("records", "read"), [(300, "seek"), (6000, "scan")])
def test_forced_seek_gives_up_only_past_100_mb_and_a_scans_worth(kafka, workspace, records, read):
    topic = kafka.create_topic()
    filler = b'{"rare": false, "filler": "%b"}' % (b"x" * 10_000)
    kafka.produce(topic, [b'{"rare": true}', *[filler] * records], properties={"linger.ms": 100})
    log = workspace.run(entry(topic, {"all": uniform(5, where={"value.rare": True})}, read="seek")).stderr
    manifest = workspace.latest(topic).manifest
    assert (manifest["read"], manifest["size"], manifest["seen"], manifest["seen_exact"]) == (read, 1, 1, True)
    assert ("WARNING" in log and "more than a scan would" in log) == (read == "scan")


@pytest.mark.parametrize(
    ("sampler", "reason"),
    [
        ({"type": "weighted", "size": 1, "weight": "size"}, "content"),
        (uniform(algorithm="z"), "one by one"),
        (uniform(per="key"), "group"),
        (uniform(window="1m"), "time"),
        ({"type": "fraction", "rate": 0.1, "field": "key"}, "value"),
    ],
)
def test_seek_is_refused_with_the_reason(workspace, sampler, reason):
    error = run_until_end(workspace.configure(entry("t", {"s": sampler}, read="seek")), expect=2).stderr
    assert "samplers.s" in error and "read: seek" in error and reason in error
