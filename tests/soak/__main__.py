"""Run one SQLite daemon and two replicas under steady traffic. Prints Markdown, and exits 1 if anything grows."""

import argparse
import contextlib
import json
import signal
import sys
import tempfile
import time
from pathlib import Path

from reservoird.common.units import Period
from tests.soak import flatness, gauges
from tests.soak.workload import PARTITIONS, WINDOW_SECONDS, start, traffic
from tests.support.cluster import any_broker
from tests.support.kafka import Kafka
from tests.support.replicas import Replicas, wait_for_shares
from tests.support.s3 import Prefix, S3Server
from tests.support.waiting import wait_until
from tests.support.workspace import Workspace

READINGS = 600


def watch(watched, daemons, seconds):
    """Returns each gauge's readings. Now and then they go to stderr too."""
    series, began = {gauge.name: [] for gauge in watched}, time.monotonic()
    print(f"seconds, {', '.join(series)}", file=sys.stderr, flush=True)
    for number in range(1, READINGS + 1):
        time.sleep(max(0, began + seconds * number / READINGS - time.monotonic()))
        for name, daemon in daemons.items():
            assert daemon.process.poll() is None, f"{name} exited:\n{daemon.stderr[-4000:]}"
        for gauge in watched:
            series[gauge.name].append(gauge.read())
        if number % 10 == 0:
            for daemon in daemons.values():
                daemon.metrics()  # as Prometheus would
            figures = (time.monotonic() - began, *(readings[-1] for readings in series.values()))
            print(", ".join(f"{figure:.1f}".removesuffix(".0") for figure in figures), file=sys.stderr, flush=True)
    return series


def check_work(kafka, workspace, bucket, daemon, topics, seconds):
    """A daemon that had stopped sampling would be flat too. Returns the windows that reached the Kafka output."""
    for topic in topics:
        workspace.wait_for_seen(daemon, topic, sum(kafka.end_offsets(topic)))
    manifests = (json.loads(message.value()) for message in kafka.read(workspace.manifest_topic))
    windows = [manifest["id"] for manifest in manifests if manifest["sampler"] == "tumbling"]
    assert len(windows) == len(set(windows)), f"{workspace.group} published a window twice"
    assert len(windows) >= seconds // WINDOW_SECONDS - 3, f"{workspace.group} closed only {len(windows)} windows"
    latest = f"{topics[0]}/tumbling/latest.json"
    wait_until(lambda: bucket.read_json(latest)["id"] >= max(windows), f"the newest window in {bucket.url}")
    return len(windows)


def soak(kafka, s3_endpoint, folder, seconds, rate):
    """Returns whether everything is flat."""
    topics = scanned, sought = kafka.create_topic(partitions=PARTITIONS), kafka.create_topic(partitions=2)
    single, replicas = Workspace(folder / "single", kafka), Replicas(folder / "replicas", kafka, "classic", "2s")
    replicas.settings["kafka"]["session.timeout.ms"] = 45_000  # a busy machine should cause no hand-over
    own_bucket, shared_bucket = Prefix(s3_endpoint), Prefix(s3_endpoint)
    with (
        start(single, own_bucket, *topics, state={"dir": "state", "checkpoint_every": "2s"}) as alone,
        start(replicas, shared_bucket, *topics) as first,
        start(replicas, shared_bucket, *topics) as second,
    ):
        daemons = {"SQLite mode": alone.wait_ready(), "replica 1": first, "replica 2": second}
        wait_for_shares([first, second], scanned, PARTITIONS)
        with (
            contextlib.closing(gauges.StateTopic(kafka, replicas.state_topic)) as state_topic,
            traffic(kafka, {scanned: rate * 5 / 6, sought: rate / 6}),
        ):
            watched = [
                *(gauge for name, daemon in daemons.items() for gauge in gauges.of_process(name, daemon.process.pid)),
                gauges.of_folder("SQLite mode: state", single.folder / "state"),
                state_topic.gauge("replicas: live state"),
                gauges.of_folder("SQLite mode: samples", single.samples),
                gauges.of_folder("replicas: samples", replicas.samples),
                *gauges.of_bucket("SQLite mode: bucket", own_bucket),
                *gauges.of_bucket("replicas: bucket", shared_bucket),
            ]
            series = watch(watched, daemons, seconds)
        verdicts = {gauge.name: flatness.judge(series[gauge.name], gauge.allowance) for gauge in watched}
        print(flatness.RULE, "", flatness.HEADER, *(verdict.row(name) for name, verdict in verdicts.items()), sep="\n")
        modes = (single, own_bucket, alone), (replicas, shared_bucket, first)
        windows = min(check_work(kafka, *mode, topics, seconds) for mode in modes)
        for daemon in daemons.values():
            daemon.stop()
    records = sum(sum(kafka.end_offsets(topic)) for topic in topics)
    print(f"\nIn {seconds:,.0f} s each mode saw all {records:,} records and closed at least {windows:,} windows.")
    return all(verdict.is_flat for verdict in verdicts.values())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--duration", type=Period.parse, default="1h", help="(default: %(default)s)")
    parser.add_argument("--rate", type=int, default=300, help="records a second (default: %(default)s)")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up
    with (
        any_broker() as bootstrap,
        S3Server() as store,
        tempfile.TemporaryDirectory(prefix="reservoird-soak-") as folder,
    ):
        kafka = Kafka(bootstrap)
        try:
            is_flat = soak(kafka, store.endpoint, Path(folder), options.duration.seconds, options.rate)
        finally:
            kafka.delete_own_topics()
    if not is_flat:
        sys.exit("something grows")


if __name__ == "__main__":
    main()
