"""A scan while the status page is open and Prometheus scrapes, beside one that nobody watches."""

import contextlib
import threading
import urllib.request
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.benchmarks.report import Report
from tests.benchmarks.sections.scan import SAMPLERS, SCAN
from tests.support.ports import free_port

ALONE, WATCHED = "scan", "scan, with the page and the metrics fetched every second"
PATHS = ("/", "/metrics")


def run(bench):
    topic, report = bench.edits(), Report()
    bench.baseline("bare", topic)()  # warms the page cache and the broker's compiler
    cases = {ALONE: bench.until_end(topic, SAMPLERS, SCAN), WATCHED: lambda: _watched(bench, topic)}
    # The difference is smaller than a machine's noise, which only ever adds time.
    results = bench.compare(cases, runs=2 * bench.runs, pick=min)
    for name, measurement in results.items():
        report.add(name, topic.records, measurement)
    report.at_most("time when watched", results[WATCHED].seconds / results[ALONE].seconds, 1.05)
    return report


def _watched(bench, topic):
    """The requests of a browser and of Prometheus, without their own work, which would be on other machines."""
    address, done, answers = f"127.0.0.1:{free_port()}", threading.Event(), Counter()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def watch(path):
        while not done.wait(1):
            with contextlib.suppress(OSError), direct.open(f"http://{address}{path}") as response:
                answers[path] += topic.name.encode() in response.read()

    with ThreadPoolExecutor() as pool:
        pool.map(watch, PATHS)
        try:
            measurement = bench.until_end(topic, SAMPLERS, SCAN, http={"listen": address})()
        finally:
            done.set()
    assert all(answers[path] >= measurement.seconds / 2 - 1 for path in PATHS), answers
    return measurement
