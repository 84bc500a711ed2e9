"""Hundreds of topics, 80 ms from the cluster: a scan of them to the end, and a daemon that follows them."""

import re
import signal
import sys
import time
from dataclasses import replace

from tests.benchmarks import loop_timer, many_topics
from tests.benchmarks.bench import SCAN
from tests.benchmarks.measure import progress
from tests.benchmarks.report import Report
from tests.support.cli import Daemon
from tests.support.kafka import Kafka
from tests.support.metadata_proxy import MetadataProxy
from tests.support.waiting import wait_until

ROUND_TRIP = 0.08
SCANNED, FOLLOWED = 100, 800
# Each topic's edits span 37 minutes, so one window of each closes and another stays open.
WINDOWED = {"all": {**many_topics.SAMPLERS["all"], "size": 50, "window": "30m", "time": "value.time"}}
FOLLOWERS = {
    "a pattern, SQLite": {},
    "names, windows, SQLite": {"by_name": True, "samplers": WINDOWED},
    "names, a replica": {"by_name": True, "as_replica": True},
    "a pattern, windows, a replica": {"samplers": WINDOWED, "as_replica": True},
}
_UNREAD = 50
_SCRAPE_EVERY = 4
_TIMEOUT = 300


def run(bench):
    report, many = Report(), many_topics.load_many(bench, SCANNED)
    round_trips, measurement = bench.round_trips(lambda at: many_topics.until_end(at, many, SCAN), ROUND_TRIP)
    report.add(f"a scan of {SCANNED} topics, at 80 ms", many.records, measurement)
    report.at_most(f"a scan of {SCANNED} topics", round_trips, 80, "round trips")
    many = many_topics.load_many(bench, FOLLOWED)
    try:
        for name, variant in FOLLOWERS.items():
            progress(f"following {FOLLOWED} topics: {name}")
            follow(bench, many, report, f"{FOLLOWED} topics ({name})", **variant)
    finally:
        bench.kafka.delete_own_topics()
    return report


def follow(bench, many, report, name, samplers=many_topics.SAMPLERS, by_name=False, as_replica=False):
    """A daemon starts, reads and publishes every topic, falls behind on one, is reloaded, and publishes all again."""
    live = bench.kafka.create_topic()
    which = [{"name": topic} for topic in many.names] if by_name else [{"pattern": many.pattern}]
    topics = [{**each, "samplers": samplers, "snapshot": {"every": "10s"}} for each in (*which, {"name": live})]
    with MetadataProxy(bench.kafka.bootstrap, round_trip=ROUND_TRIP) as proxy:
        far = replace(bench, kafka=Kafka(proxy.bootstrap))
        settings = {"state": {"topic": f"{live}-state"}} if as_replica else {}
        config = many_topics.config_for(far, many, topics=topics, **settings)
        with Daemon(config, command=(sys.executable, loop_timer.__file__)) as daemon:
            report.at_most(f"{name}: ready", _seconds_until(daemon, lambda: _is_ready(daemon)), 15, "s")
            _wait_for_snapshots(daemon, many, since=0)

            proxy.hold_fetches = True
            bench.kafka.produce(live, [b"{}"] * _UNREAD)
            seconds = _seconds_until(daemon, lambda: _lag(daemon) == _UNREAD, interval=_SCRAPE_EVERY)
            report.at_most(f"{name}: unread records show as lag", seconds, 15, "s")
            proxy.hold_fetches = False

            reloaded_at = time.time()
            daemon.send_signal(signal.SIGHUP)
            seconds = _seconds_until(daemon, lambda: "reloaded the config" in daemon.stderr and _is_ready(daemon))
            report.at_most(f"{name}: ready after a reload", seconds, 15, "s")
            _wait_for_snapshots(daemon, many, since=reloaded_at)
            report.at_most(f"{name}: longest pause in reading", _longest_pause(daemon.stderr), 1, "s")
            daemon.stop()


def _longest_pause(log):
    """The reload itself does not count: like a restart, it drops every reader, and has a target of its own."""
    log = re.sub(r"reloaded the config\n.* the loop paused", "", log)
    return max(map(float, re.findall(r"the loop paused for ([\d.]+) s", log)), default=0)


def _is_ready(daemon):
    return daemon.get("/-/ready").status == 200


def _wait_for_snapshots(daemon, many, since):
    """Until all is read, and every topic has had a snapshot since that time."""

    def are_written():
        page = daemon.get("/metrics").body.decode()  # parsing all of it would take seconds
        covered = re.findall(r'^reservoird_offsets_covered_total{topic="(.*)"} (.*)', page, re.MULTILINE)
        written = re.findall(r'^reservoird_last_snapshot_timestamp_seconds{.*topic="(.*)"} (.*)', page, re.MULTILINE)
        read = {topic for topic, offsets in covered if float(offsets) == many_topics.RECORDS}
        return read & {topic for topic, at in written if float(at) > since} >= set(many.names)

    _seconds_until(daemon, are_written, interval=_SCRAPE_EVERY)


def _lag(daemon):
    page = daemon.get("/metrics").body.decode()
    return sum(map(float, re.findall(r"^reservoird_consumer_lag_messages{.*} (.*)", page, re.MULTILINE)))


def _seconds_until(daemon, condition, interval=0.1):
    """The liveness probe must pass all the while."""

    def holds():
        assert daemon.process.poll() is None, daemon.stderr
        try:
            assert daemon.get("/-/healthy").status == 200
        except ConnectionError:
            return False
        return condition()

    began = time.perf_counter()
    wait_until(holds, "the daemon", _TIMEOUT, interval)
    return time.perf_counter() - began
