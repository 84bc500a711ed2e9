"""Reading from a slow remote tier on Kafka 3.7, where `fetch.wait.max.ms` is also the deadline of a remote read.

The broker interrupts a read that misses it, and that can break its later reads of the partition for every consumer.
"""

import pytest

from tests.compat.clusters import kafka_3_7_tiered
from tests.support.cli import run_cli
from tests.support.sampling import assert_same_records, sample
from tests.support.waiting import wait_until
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform

RECORDS, LATENCY_MS = 6000, 30
REMOTE_UP_TO = 2400  # of the 3,000 offsets in each partition
TIERED = {"remote.storage.enable": "true", "segment.bytes": "200000", "local.retention.bytes": "1"}
OTHER_CONSUMER = {"fetch.wait.max.ms": 500}  # the default of Kafka's clients


@pytest.fixture(scope="module")
def cluster():
    with kafka_3_7_tiered(LATENCY_MS) as running:
        yield running


@pytest.fixture
def topic(cluster, kafka):
    """A topic of which only the newest segments are on the broker's disk. No remote read of it may be interrupted."""
    name = kafka.create_topic(partitions=2, config=TIERED)
    kafka.produce(name, edits(RECORDS), properties={"batch.size": 16_384})
    wait_until(
        lambda: all(cluster.first_local_offset(name, partition) > REMOTE_UP_TO for partition in (0, 1)),
        "the segments to move to the remote tier",
        timeout=120,
    )
    before = cluster.interrupted_reads()
    yield name
    cluster.set_latency(LATENCY_MS)
    assert cluster.interrupted_reads() == before


def assert_others_can_read(kafka, topic):
    assert len(kafka.read(topic, OTHER_CONSUMER)) == RECORDS


@pytest.mark.parametrize("read", ["seek", "auto"])
def test_sample_gets_remote_records_and_leaves_other_consumers_working(kafka, topic, read):
    first = sample(kafka.bootstrap, topic, 30, "--read", read)
    assert min(record["offset"] for record in first.records) < REMOTE_UP_TO
    assert_others_can_read(kafka, topic)
    assert first.records == sample(kafka.bootstrap, topic, 30, "--read", "scan").records


def test_run_seeks_in_the_remote_tier(kafka, topic, workspace, control):
    workspace.run(entry(topic, {"all": uniform(30)}, read="seek"))
    assert_others_can_read(kafka, topic)
    control.run(entry(topic, {"all": uniform(30)}))
    assert control.latest(topic).manifest["seen"] == RECORDS
    assert_same_records(workspace.latest(topic), control.latest(topic))


def test_the_users_fetch_wait_is_honoured_on_a_tier_too_slow_for_the_default(cluster, kafka, topic):
    scanned = sample(kafka.bootstrap, topic, 5, "--read", "scan")
    cluster.set_latency(700)
    assert_same_records(sample(kafka.bootstrap, topic, 5, "--read", "seek", "-X", "fetch.wait.max.ms=5000"), scanned)


def test_a_scan_that_starts_at_a_time_in_the_remote_tier(kafka, topic):
    scanned = sample(kafka.bootstrap, topic, 30, "--read", "scan", "--since", "1h")
    assert scanned.manifest["seen"] == RECORDS


def test_check_tries_paths_on_remote_records(topic, workspace):
    config = workspace.configure(entry(topic, {"all": uniform(where={"value.isRobot": True})}))
    assert "value.isRobot" in run_cli("check", "-c", config, "--connect", "--strict").stdout
