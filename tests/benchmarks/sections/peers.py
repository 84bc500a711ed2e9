"""Other ways to a sample of 1,000, one run each. They are slow and no target needs them: ask with --slow-baselines."""

import subprocess
import sys
from pathlib import Path

from tests.benchmarks.measure import measure, progress
from tests.benchmarks.report import Report
from tests.support.jars import kafka_jars
from tests.support.maven_cache import CACHE


def run(bench):
    report = Report()
    if not bench.slow_baselines:
        return report
    topic, small, bootstrap = bench.edits(), bench.edits(bench.records // 10), bench.kafka.bootstrap
    java = ["java", "-cp", f"{kafka_jars()}/*", "org.apache.kafka.tools.ConsumerPerformance"]
    java += ["--bootstrap-server", bootstrap, "--topic", topic.name, "--num-records", topic.records]
    quix = [_quix_python(), Path(__file__).parents[1] / "quix.py", bootstrap, small.name, small.records]
    report.add("Kafka's Java `ConsumerPerformance`, which samples nothing", topic.records, measure(java))
    report.add("default `poll()` loop, Algorithm R", small.records, bench.baseline("poll-default", small)())
    report.add("Quix Streams, Algorithm R", small.records, measure(quix))
    return report


def _quix_python():
    """It pins an older Kafka client, so it gets an environment of its own."""
    home = CACHE / "quix"
    if not (home / "installed").exists():
        progress("installing Quix Streams")
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin" / "pip", "install", "--quiet", "quixstreams"], check=True)
        (home / "installed").touch()
    return home / "bin" / "python"
