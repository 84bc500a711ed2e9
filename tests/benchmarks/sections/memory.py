"""Backlogs and samples that are hard on memory, against the bound in docs/operations.md."""

import random

from tests.benchmarks import large_sample
from tests.benchmarks.report import Report
from tests.support.kafka import Record

PARTITIONS = 64
BUFFERS_MB = (24, 96)
BUFFERS_HELD, FIXED_MB = 3, 50
RARE = 21  # shares no factor with PARTITIONS
# The filter has a seek fetch many records for a sample that is too small to count.
SAMPLERS = {"rare": {"type": "uniform", "size": 4, "where": {"key": "rare"}}}


def run(bench):
    keyed_random, layout = random.Random(0), {"partitions": PARTITIONS, "batch_bytes": 1_000_000}
    large, many = max(4 * PARTITIONS, bench.records // 10_000), bench.records // 50
    backlogs = {
        "1 MB records": bench.load("large", large, _keyed(large, lambda: keyed_random.randbytes(999_000)), **layout),
        "1 MB records of zeros, zstd": bench.load(
            "zeros", 4 * large, _keyed(4 * large, lambda: bytes(999_000)), **layout, compression="zstd"
        ),
        "10 kB records of zeros, zstd": bench.load(
            "small-zeros", many, _keyed(many, lambda: bytes(10_000)), **layout, compression="zstd"
        ),
    }
    report = Report()
    tiny = bench.load("tiny", 1000, _keyed(1000, bytes), partitions=PARTITIONS)
    base = bench.until_end(tiny, SAMPLERS)()
    report.add("a topic of next to nothing", tiny.records, base)
    for name, topic in backlogs.items():
        for read in ("scan", "seek"):
            for buffer in BUFFERS_MB:
                case = f"{name}, {read}, read_buffer {buffer} MB"
                limits = {"read_buffer": f"{buffer}MB"}
                worst = bench.compare(
                    {case: bench.until_end(topic, SAMPLERS, {"read": read}, limits=limits)}, pick=_worst
                )
                report.add(case, topic.records, worst[case])
                report.at_most(case, worst[case].peak_mb, round(base.peak_mb + FIXED_MB + BUFFERS_HELD * buffer), "MB")
    _add_large_samples(bench, report, base.peak_mb + FIXED_MB + BUFFERS_HELD * BUFFERS_MB[-1])
    return report


def _add_large_samples(bench, report, without_samples_mb):
    """A sample that settles must meet a tighter bound than the manual's.

    One that churns is checkpointed and published every second, which the manual allows a third copy for.
    """
    settled, churning = large_sample.cases(bench)
    for cases, fixed_mb, copies in ((settled, 200, 2), (churning, without_samples_mb, 3)):
        for name, worst in bench.compare(cases, pick=_worst).items():
            case = f"a sample of {large_sample.SAMPLE_MB:.0f} MB: {name}"
            report.add(case, large_sample.RECORDS, worst)
            report.at_most(case, worst.peak_mb, round(fixed_mb + copies * large_sample.SAMPLE_MB), "MB")


def _keyed(count, value):
    return (Record(value(), b"usual" if number % RARE else b"rare") for number in range(count))


def _worst(measurements):
    return max(measurements, key=lambda measurement: measurement.peak_mb)
