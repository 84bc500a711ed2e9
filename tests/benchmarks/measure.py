"""The cost of a whole process, start-up included."""

import os
import signal
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import psutil

_TURN_SECONDS = 0.1


class Measurement(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float


def measure(command):
    """Run `command`, which must succeed."""
    return _result(_start(command))


def _start(command, **options):
    meter = [sys.executable, "-IS", Path(__file__).with_name("meter.py")]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*meter, *map(str, command)], text=True, **streams, **options)


def _result(process):
    figures, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(f"{process.args} exited with {process.returncode}:\n{errors}")
    seconds, cpu_seconds, peak_bytes = map(float, figures.split())
    return Measurement(seconds, cpu_seconds, peak_bytes / 1e6)


class Turns:
    """For differences that are smaller than the drift of a machine's speed from one run to the next.

    Processes that are measured at the same time, each from a thread of its own, take short turns. All but one are
    stopped, and each is charged its own turns, so a slow spell hits them alike.
    """

    def __init__(self):
        self._queue = ThreadPoolExecutor(1)

    def measure(self, command):
        process, seconds = self._queue.submit(self._first_turn, command).result()
        while process.returncode is None:
            seconds += self._queue.submit(self._turn, process).result()
        return _result(process)._replace(seconds=seconds)

    def _first_turn(self, command):
        process = _start(command, process_group=0)
        return process, self._turn(process)

    def _turn(self, process):
        began = time.perf_counter()
        os.killpg(process.pid, signal.SIGCONT)
        try:
            process.communicate(timeout=_TURN_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGSTOP)
        return time.perf_counter() - began


def median(measurements):
    return Measurement(*map(statistics.median, zip(*measurements, strict=True)))


def share_of_a_core(pid, seconds):
    """Watch a running process, all its threads included, for `seconds`."""
    before = _cpu_seconds(pid)
    time.sleep(seconds)
    return (_cpu_seconds(pid) - before) / seconds


def _cpu_seconds(pid):
    times = psutil.Process(pid).cpu_times()
    return times.user + times.system


def progress(text):
    print(text, file=sys.stderr, flush=True)
