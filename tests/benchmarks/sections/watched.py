"""A scan while the status page is open and Prometheus scrapes, beside one that nobody watches."""

import contextlib
import random
import statistics
import threading
import urllib.request
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.benchmarks.bench import SCAN
from tests.benchmarks.measure import Turns, median, progress
from tests.benchmarks.report import Report
from tests.benchmarks.sections.scan import SAMPLERS
from tests.support.ports import free_port

ALONE, WATCHED = "scan", "scan, with the page and the metrics fetched every second"
PATHS = ("/", "/metrics")
# Seconds between requests. The last two show what the method can tell apart: no difference, and a real one.
INTERVALS = {ALONE: None, WATCHED: 1, "the first again": None, "scan, with both fetched 20 times a second": 0.05}


def run(bench):
    topic, report, turns = bench.edits(), Report(), Turns()
    bench.warm_up(topic)
    cases = {name: _case(bench, topic, turns, interval) for name, interval in INTERVALS.items()}
    rounds, keyed_random = [], random.Random(0)
    with ThreadPoolExecutor(len(cases)) as pool:
        for _ in range(3 * bench.runs):
            running = {name: pool.submit(cases[name]) for name in keyed_random.sample(list(cases), len(cases))}
            rounds.append({name: running[name].result() for name in cases})
            progress(", ".join(f"{each.seconds:.2f} s" for each in rounds[-1].values()))
    for name in INTERVALS:
        report.add(name, topic.records, median([each[name] for each in rounds]))
    ratio = statistics.median(each[WATCHED].seconds / each[ALONE].seconds for each in rounds)
    report.at_most("time when watched", ratio, 1.05)
    return report


def _case(bench, topic, turns, interval):
    def case():
        address = f"127.0.0.1:{free_port()}"
        scan = bench.until_end(topic, SAMPLERS, SCAN, turns.measure, http={"listen": address})
        if not interval:
            return scan()
        with _watching(address, topic, interval * len(INTERVALS)) as answers:  # the process runs one turn in so many
            measurement = scan()
        assert all(answers[path] >= measurement.seconds / interval / 3 - 1 for path in PATHS), answers
        return measurement

    return case


@contextlib.contextmanager
def _watching(address, topic, pause):
    """The requests of a browser and of Prometheus, without their own work, which would be on other machines."""
    done, answers = threading.Event(), Counter()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def watch(path):
        while not done.wait(pause):
            with contextlib.suppress(OSError), direct.open(f"http://{address}{path}") as response:
                answers[path] += topic.name.encode() in response.read()

    with ThreadPoolExecutor() as pool:
        pool.map(watch, PATHS)
        try:
            yield answers
        finally:
            done.set()
