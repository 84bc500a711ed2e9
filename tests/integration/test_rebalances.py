"""Replicas that join, stall and leave give the same sample as a single process."""

import json
import random
import signal

import pytest

from tests.support.engine import EVERY_TYPE, MIDNIGHT, order
from tests.support.kafka import Record
from tests.support.replicas import PROTOCOLS, Replicas, partitions_of, run_all, wait_for_shares
from tests.support.sampling import without_weights
from tests.support.snapshots import read_published, read_snapshot
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform

PARTITIONS = 8  # most of all there are, so that no replica is dealt none of them
STEP = 2000  # records, which span 40 s
WINDOW = {"per": "value.country", "max_groups": 4, "window": "1m", "grace": "1s", "idle": "1h"}
WINDOWED = {f"{name}-window": sampler | WINDOW for name, sampler in EVERY_TYPE.items()}
WINDOWED["sliding"] = uniform(4, **WINDOW, slide="20s")
SEEKING = {
    "all": uniform(20),
    "fraction": {"type": "fraction", "rate": 0.01},
    "every_nth": {"type": "every_nth", "n": 7, "size": 10},
}


def orders(step):
    rng = random.Random(step)
    numbers = range(step * STEP, (step + 1) * STEP)
    return [Record(json.dumps(order(rng)).encode(), timestamp=MIDNIGHT + 20 * number) for number in numbers]


def windows(workspace, topic, sampler):
    return [read_snapshot(path) for path in workspace.snapshots(topic, sampler)]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_type_through_joins_a_stop_a_stall_and_a_shared_end(kafka, control, start_daemon, tmp_path, protocol):
    scanned, sought, bused = (kafka.create_topic(partitions=count) for count in (PARTITIONS, 3, 2))
    replicas = Replicas(tmp_path / "replicas", kafka, protocol)
    outputs = replicas.both_outputs(topic=kafka.name("samples"))
    topics = entry(scanned, EVERY_TYPE | WINDOWED), entry(sought, SEEKING, read="seek")
    for topic in topics:
        topic["snapshot"] = {"every": "1s", "to": ["disk"]}
    topics += (entry(bused, {"all": uniform(4, **WINDOW)}, every="1s"),)
    steps = iter(range(100))

    def join():
        return start_daemon(replicas.configure(*topics, outputs=outputs))

    def produce():
        step = next(steps)
        kafka.produce(scanned, orders(step))
        kafka.produce(bused, orders(step))
        kafka.produce(sought, edits(STEP, seed=step))
        return (step + 1) * STEP

    total = produce()
    first = join()
    replicas.wait_for_seen(first, scanned, total, "uniform")
    assert partitions_of(first, scanned) == set(range(PARTITIONS))

    second = join()
    produce()
    shares = wait_for_shares([first, second], scanned, PARTITIONS)
    total = produce()
    replicas.wait_for_seen(second, scanned, total, "uniform")
    for daemon, share in zip((first, second), shares, strict=True):
        assert daemon.metric("sample_seen", topic=scanned, sampler="uniform") == total * len(share) / PARTITIONS
        assert daemon.metric("publisher", topic=scanned) == (0 in share)
        assert daemon.metric("rebalances_total") >= 1

    publisher, other = (first, second) if 0 in shares[0] else (second, first)
    produce()
    publisher.send_signal(signal.SIGSTOP)
    total = produce()
    other.wait_for_metric("sample_seen", total, topic=scanned, sampler="uniform")
    publisher.send_signal(signal.SIGCONT)
    publisher.wait_for_log("dropping the work done since the last checkpoint")
    wait_for_shares([first, second], scanned, PARTITIONS)
    replicas.wait_for_seen(other, scanned, total, "uniform")

    produce()
    other.stop()
    replicas.wait_for_seen(publisher, scanned, produce(), "uniform")
    publisher.stop()

    total = produce()
    run_all([replicas] * 2, *topics, outputs=outputs)

    control.run(*(topic | {"read": "scan"} for topic in topics))
    assert control.latest(scanned, "uniform").manifest["seen"] == total
    for name in EVERY_TYPE:
        assert replicas.latest(scanned, name).sample == control.latest(scanned, name).sample, name
    for name in WINDOWED:
        # `skipped` counts the whole topic, as of the moment at which the window was written.
        disturbed, calm = (
            [window.sample | {"skipped": None} for window in windows(each, scanned, name)]
            for each in (replicas, control)
        )
        assert len(calm) >= 6
        assert disturbed == calm, name
    for name in SEEKING:
        assert replicas.latest(sought, name).manifest["read"] == "seek"
        assert without_weights(replicas.latest(sought, name)) == without_weights(control.latest(sought, name)), name
    published = read_published(kafka, kafka.name("samples"), replicas.manifest_topic)
    closed = [window.manifest for window in windows(control, bused, "all")[:-1]]
    assert [(m["id"], m["records_sha256"]) for m, _ in published] == [(m["id"], m["records_sha256"]) for m in closed]
