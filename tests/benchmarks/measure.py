"""The cost of a whole process, start-up included."""

import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Measurement(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float


def measure(command):
    """Run `command`, which must succeed."""
    meter = [sys.executable, "-IS", Path(__file__).with_name("meter.py")]
    result = subprocess.run([*meter, *map(str, command)], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{command} exited with {result.returncode}:\n{result.stderr}")
    seconds, cpu_seconds, peak_bytes = map(float, result.stdout.split())
    return Measurement(seconds, cpu_seconds, peak_bytes / 1e6)


def median(measurements):
    return Measurement(*map(statistics.median, zip(*measurements, strict=True)))


def share_of_a_core(pid, seconds):
    """Watch a running process, all its threads included, for `seconds`."""
    before = _cpu_seconds(pid)
    time.sleep(seconds)
    return (_cpu_seconds(pid) - before) / seconds


def _cpu_seconds(pid):
    if sys.platform == "linux":
        return time.clock_gettime(~pid << 3 | 2)  # the id that clock_getcpuclockid(3) gives
    minutes, seconds = subprocess.check_output(["ps", "-o", "time=", "-p", str(pid)], text=True).split(":")
    return int(minutes) * 60 + float(seconds)


def progress(text):
    print(text, file=sys.stderr, flush=True)
