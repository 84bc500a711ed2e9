"""A Kafka output gets a closed window once when its topic changes hands, whichever ids the two publishers use.

Version 0.1 has a transactional id for each source topic on any cluster. `as_version_0_1` makes an output do the same.
"""

import contextlib
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from reservoird.common.errors import Unavailable
from reservoird.config.loader import load
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.transactions import TransactionalProducer
from reservoird.outputs.base import Delivery
from reservoird.outputs.factory import open_outputs
from tests.support.cli import run_until_end
from tests.support.engine import MIDNIGHT, MINUTE, Engine, message, stamped
from tests.support.owner import Owner
from tests.support.replicas import Replicas, side_by_side
from tests.support.snapshots import read_published
from tests.support.waiting import wait_until
from tests.support.workspace import entry, uniform

FENCED_BY_GROUP = ("new-to-new", "old-to-new", "new-to-old")
FENCED_BY_ID = "elsewhere"


def as_version_0_1(output):
    output._writer.can_mix_topics = False


def windows(count):
    return Engine(uniform(4, window="1m")).feed(stamped([MIDNIGHT + n * MINUTE for n in range(count)])).snapshots()


class Publisher:
    """An Owner that became the publisher just now, and has an output of each name."""

    def __init__(self, replicas, topic, kafka, names, role, **properties):
        outputs = {name: {"type": "kafka", "topic": kafka.name(name)} for name in names}
        for name, output in outputs.items():
            output["manifest_topic"] = kafka.name(f"{name}-manifests")
            if name == FENCED_BY_ID:  # only the address says whether a cluster is the source
                output["kafka"] = {"bootstrap.servers": f"{kafka.bootstrap},{kafka.bootstrap}"}
        kafka_settings = replicas.settings["kafka"] | {"transaction.timeout.ms": 60_000} | properties
        self.owner = Owner(replicas.configure(entry(topic), outputs=outputs, kafka=kafka_settings))
        self.since = time.monotonic()
        for name, output in self.owner.outputs.items():
            if name in FENCED_BY_GROUP and name.split("-to-")[role] == "old":
                as_version_0_1(output)

    def fence(self):
        return self.owner.replica.fence(self.owner.offsets)

    def write(self, name, snapshot):
        return self.owner.outputs[name].write(Delivery(snapshot, self.fence, publisher_since=self.since))

    def close(self):
        self.owner.close()


@pytest.fixture
def publishers(kafka, tmp_path):
    """Makes the first publisher, and then its successor, while the first believes that it still has the topic."""
    topic, replicas = kafka.create_topic(), Replicas(tmp_path / "replicas", kafka)

    def is_empty():
        return not kafka.admin.describe_consumer_groups([replicas.group])[replicas.group].result(60).members

    def make(names):
        properties = {"max.poll.interval.ms": 4000}
        yield stack.enter_context(contextlib.closing(Publisher(replicas, topic, kafka, names, 0, **properties)))
        wait_until(is_empty, "the group to give up on the first publisher")
        yield stack.enter_context(contextlib.closing(Publisher(replicas, topic, kafka, names, 1)))

    with contextlib.ExitStack() as stack:
        yield make


def ids_in(kafka, name):
    return [manifest["id"] for manifest, _ in read_published(kafka, kafka.name(name), kafka.name(f"{name}-manifests"))]


def while_polled(publisher, work, names):
    """Does the work for each name side by side, while the publisher stays in its group."""
    with ThreadPoolExecutor(len(names)) as pool:
        results = [pool.submit(work, name) for name in names]
        wait_until(lambda: publisher.owner.replica.poll() and all(each.done() for each in results), "the writes")
    return [each.result() for each in results]


def test_a_stale_publisher_cannot_send_a_window_that_it_believes_unsent(kafka, publishers):
    names, (first, second) = (*FENCED_BY_GROUP, FENCED_BY_ID), windows(2)
    in_turn = publishers(names)
    stale = next(in_turn)
    assert while_polled(stale, lambda name: stale.write(name, first), names) == [0] * 4
    rightful = next(in_turn)

    for name in names:
        assert [rightful.write(name, each) for each in (first, second)] == [None, 0]
        with pytest.raises(Unavailable, match="transaction"):
            stale.write(name, second)
        assert stale.write(name, second) is None, "its retry reads the manifests again"
        assert ids_in(kafka, name) == [first.id, second.id]


def test_a_successor_waits_for_a_transaction_that_has_passed_the_fence(kafka, publishers, monkeypatch):
    """The successor has no id in common with the stalled publisher, so it cannot abort that transaction."""
    (window,), commit = windows(1), TransactionalProducer._commit
    stalled, woken = [], threading.Event()

    def commit_late(*arguments):
        stalled.append(True)
        woken.wait()
        commit(*arguments)

    in_turn = publishers(FENCED_BY_GROUP)
    stale = next(in_turn)
    monkeypatch.setattr(TransactionalProducer, "_commit", commit_late)
    with ThreadPoolExecutor(6) as pool:
        try:
            late = [pool.submit(stale.write, name, window) for name in FENCED_BY_GROUP]
            wait_until(lambda: stale.owner.replica.poll() and len(stalled) == 3, "the fences to pass")
            rightful = next(in_turn)
            repeats = [pool.submit(rightful.write, name, window) for name in FENCED_BY_GROUP]
            time.sleep(1)  # long enough to send it, were it not waiting
        finally:
            woken.set()

    assert [each.result() for each in (*late, *repeats)] == [0] * 3 + [None] * 3
    assert [ids_in(kafka, name) for name in FENCED_BY_GROUP] == [[window.id]] * 3


def test_a_write_that_needs_a_second_producer_looks_at_the_manifests_again(kafka, publishers, monkeypatch):
    """On another cluster, that producer fences the successor, who may have sent the window in between."""
    padded = [message(0, b"small"), message(1, b"x" * 5000)]
    window = Engine(uniform(4, window="1m")).feed(padded).snapshot()
    kafka.create_topic(kafka.name(FENCED_BY_ID), config={"max.message.bytes": "2000"})
    in_turn = publishers([FENCED_BY_ID])
    stale, rightful, abort = next(in_turn), next(in_turn), TransactionalProducer._abort

    def abort_and_stall(*arguments):
        abort(*arguments)
        monkeypatch.undo()
        assert rightful.write(FENCED_BY_ID, window) == 1

    monkeypatch.setattr(TransactionalProducer, "_abort", abort_and_stall)
    with pytest.raises(Unavailable, match="another publisher has sent the window"):
        stale.write(FENCED_BY_ID, window)
    assert ids_in(kafka, FENCED_BY_ID) == [window.id]


def test_a_new_publisher_in_the_same_process_knows_what_the_last_one_sent(kafka, workspace):
    """The last one's write may be under way when the new one begins."""
    path = workspace.configure(entry("t"), outputs=workspace.both_outputs(topic=kafka.name("samples")))
    config, (window,) = load(path, lambda *_: None), windows(1)
    output, began = open_outputs(config, Cluster(Connection(config.kafka)), "id")["bus"], time.monotonic()

    assert [output.write(Delivery(window, publisher_since=since)) for since in (began - 1, began)] == [0, None]


def test_many_topics_share_a_producer_and_a_refusal_costs_only_its_own_topic_a_record(kafka, tmp_path):
    replicas = Replicas(tmp_path / "replicas", kafka)
    topics = side_by_side(kafka.create_topic, [kafka.name(f"source{number}") for number in range(10)])
    side_by_side(lambda topic: kafka.produce(topic, [b"small", b"x" * 5000]), topics)
    kafka.create_topic(f"{topics[3]}.all", config={"max.message.bytes": "2000"})
    properties = replicas.settings["kafka"] | {"debug": "eos"}
    config = replicas.configure(
        entry(pattern=kafka.name(r"source\d"), every="1h"), outputs=replicas.both_outputs(), kafka=properties
    )

    log = run_until_end(config, "--log-level", "debug").stderr

    manifests = [json.loads(each.value()) for each in kafka.read(replicas.manifest_topic)]
    assert sorted((each["topic"], each["size"]) for each in manifests) == [(t, 2 - (t == topics[3])) for t in topics]
    assert side_by_side(lambda topic: len(kafka.read(f"{topic}.all")), topics[2:5]) == [2, 1, 2]
    assert 0 < log.count("Acquired PID") < len(topics)
