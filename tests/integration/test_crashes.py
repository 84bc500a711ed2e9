"""SIGKILL at any moment changes nothing."""

import contextlib
import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.snapshots import own_headers, read_published, read_snapshot
from tests.support.waiting import wait_until
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform

KILLS = 15


@contextlib.contextmanager
def traffic(kafka, topic):
    stop = threading.Event()

    def paced():
        for value in itertools.takewhile(lambda _: not stop.is_set(), edits(10**9)):
            yield value
            time.sleep(0.001)

    with ThreadPoolExecutor(1) as pool:
        producing = pool.submit(kafka.produce, topic, paced())
        try:
            yield
        finally:
            stop.set()
        producing.result()


def test_a_run_that_is_killed_again_and_again_equals_a_calm_one(kafka, workspace, control, start_daemon):
    topic = kafka.create_topic(partitions=4)
    kafka.produce(topic, edits(20_000, seed=1))
    samplers = {"all": uniform(500)}
    config = workspace.configure(
        entry(topic, samplers, every="100ms"),
        state={"dir": "state", "checkpoint_every": "100ms"},
        outputs=workspace.both_outputs(),
    )
    folder = workspace.samples / topic / "all" / "snapshots"
    moments = random.Random(0)

    def while_starting(_):
        time.sleep(moments.uniform(0.1, 0.8))

    def while_reading(daemon):
        daemon.wait_for_metric("messages_consumed_total", 1)
        time.sleep(moments.uniform(0, 0.4))

    def while_writing(daemon):
        daemon.wait_for_metric("snapshots_total", 1, output="disk")
        before = set(folder.iterdir())
        wait_until(lambda: set(folder.iterdir()) - before, "the next snapshot to be begun", interval=0.0002)

    with traffic(kafka, topic):
        for wait in itertools.islice(itertools.cycle([while_starting, while_reading, while_writing]), KILLS):
            daemon = start_daemon(config)
            wait(daemon)
            assert daemon.process.poll() is None, daemon.stderr
            daemon.kill()
            for path in workspace.snapshots(topic):
                read_snapshot(path)
            workspace.latest(topic)

    kafka.produce(topic, edits(100, seed=2))
    total = sum(kafka.end_offsets(topic))
    daemon = start_daemon(config)
    workspace.wait_for_seen(daemon, topic, total)
    assert daemon.metric("messages_consumed_total") <= total - 20_000, "it read the backlog again"
    daemon.stop()

    control.run(entry(topic, samplers))
    calm = control.latest(topic)
    assert workspace.latest(topic).sample == calm.sample
    manifest, messages = read_published(kafka, f"{topic}.all", workspace.manifest_topic)[-1]
    assert manifest["seen"] == total
    assert sorted((int(h["partition"]), int(h["offset"])) for h in map(own_headers, messages)) == calm.positions
