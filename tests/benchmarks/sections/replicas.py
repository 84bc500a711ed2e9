"""What keeping state in a topic costs: the speed of a scan, and the time to restore 100 MB."""

import secrets
import time

from tests.benchmarks.bench import SCAN
from tests.benchmarks.measure import Measurement
from tests.benchmarks.report import Report
from tests.benchmarks.sections.scan import SAMPLERS
from tests.support.cli import Daemon, run_until_end

SINGLE, REPLICA = "scan, state in SQLite", "scan, state in a topic"
HELD_SHARE = 0.03  # of the default number of records, this many make 100 MB of state


def run(bench):
    try:
        return _run(bench)
    finally:
        bench.kafka.delete_own_topics()


def _run(bench):
    topic, report = bench.edits(), Report()
    bench.warm_up(topic)
    results = bench.compare(
        {
            SINGLE: bench.until_end(topic, SAMPLERS, SCAN),
            REPLICA: lambda: bench.until_end(topic, SAMPLERS, SCAN, **_replica(bench))(),
        }
    )
    for name, measurement in results.items():
        report.add(name, topic.records, measurement)
    report.at_least("a replica's scan against SQLite mode", results[SINGLE].seconds / results[REPLICA].seconds, 0.8)

    held = bench.edits(int(bench.records * HELD_SHARE))
    samplers, settings = {"all": {"type": "uniform", "size": held.records}}, _replica(bench)
    settings["kafka"]["group.instance.id"] = "only"  # so that no restart waits for the last one's session to end
    configs = {"SQLite": bench.config(held, samplers, SCAN), "a topic": bench.config(held, samplers, SCAN, **settings)}
    for config in configs.values():
        run_until_end(config)
    live = {message.key(): message.value() for message in bench.kafka.read(settings["state"]["topic"])}
    megabytes = sum(len(key) + len(value) for key, value in live.items() if value is not None) / 1e6
    cases = {f"restoring {megabytes:.0f} MB from {store}": _restore(config, held) for store, config in configs.items()}
    for name, measurement in bench.compare(cases).items():
        report.add(name, held.records, measurement)
    return report


def _replica(bench):
    """The settings of a new group, which has no state."""
    group = bench.kafka.name(secrets.token_hex(3))
    return {"kafka": {**bench.kafka.properties, "group.id": group}, "state": {"topic": f"{group}-state"}}


def _restore(config, topic):
    """The case of a daemon, from its start until it is ready."""

    def case():
        started = time.perf_counter()
        with Daemon(config) as daemon:
            daemon.wait_ready()
            seconds = time.perf_counter() - started
            figures = {sample.name: sample.value for sample in daemon.metrics()}
            peak_mb = _peak_mb(daemon.process.pid)
        assert figures["reservoird_sample_size"] == topic.records and not figures["reservoird_messages_consumed_total"]
        return Measurement(seconds, figures["process_cpu_seconds_total"], peak_mb)

    return case


def _peak_mb(pid):
    """psutil has no peak on Linux."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
