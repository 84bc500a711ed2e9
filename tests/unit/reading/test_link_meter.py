"""What LinkMeter makes of the consumers' statistics."""

import json

import pytest

from reservoird.kafka.consume.fetch_sizing import Traffic
from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.reading.link_meter import LinkMeter
from reservoird.reading.read_time import FASTEST_BYTE


class Scan:
    """A scan of 8 partitions with a backlog, on a clock of its own."""

    def __init__(self):
        self.now = self.cpu = self.received = 0
        self.meter = LinkMeter(96_000_000, lambda: self.now, lambda: self.cpu)
        self.meter.backlog_partitions = 8
        self.report(0, 0)

    def report(self, seconds, received, cpu=0, round_trip=0.0001, throttled=0):
        self.now, self.cpu, self.received = self.now + seconds, self.cpu + cpu, self.received + received
        broker = {
            "rtt": {"min": int(round_trip * 1e6), "cnt": int(received > 0)},
            "throttle": {"sum": throttled * 1000},
        }
        traffic = {"rx_bytes": self.received, "rxmsgs": self.received // 1000, "rxmsg_bytes": self.received}
        self.meter.note_scan_report(json.dumps({**traffic, "brokers": {"b": broker}}))
        return self.meter.link


def test_a_narrow_link_is_measured_over_the_time_in_which_nothing_came_too():
    scan = Scan()
    scan.report(3, 0)
    assert not scan.meter.knows_throughput
    assert scan.report(1, 8_000_000).byte_seconds == pytest.approx(1 / 2_000_000, rel=0.01)
    assert scan.meter.knows_throughput


@pytest.mark.parametrize("cause", [{"cpu": 1}, {"round_trip": 1}])
def test_our_own_work_and_the_distance_are_not_taken_for_a_narrow_link(cause):
    link = Scan().report(1, 8 << 20, **cause)
    assert (link.byte_seconds, link.round_trip) == (FASTEST_BYTE, cause.get("round_trip", 0.0001))


def test_neither_is_an_outage_or_a_scan_that_waits_for_producers():
    scan = Scan()
    assert scan.report(60, 2_000_000).byte_seconds == FASTEST_BYTE
    scan.meter.backlog_partitions = 0
    assert scan.report(2, 2_000_000).byte_seconds == FASTEST_BYTE


def test_a_new_client_counts_from_zero():
    scan = Scan()
    scan.report(1, 100_000_000, cpu=1)
    scan.received = 0
    scan.report(1, 1000)
    assert scan.report(1, 2_000_000).byte_seconds == pytest.approx(1 / 2_000_000, rel=0.01)


def test_a_quota_is_what_both_consumers_got_in_its_window_and_is_forgotten_in_time():
    scan = Scan()
    scan.meter.note_seeks(SeekCounts(traffic=Traffic(rx_bytes=2_000_000)), None)
    assert scan.report(0.1, 8_000_000, throttled=6).byte_seconds == pytest.approx(1 / 1_000_000)
    scan.now += 600
    assert scan.meter.link.byte_seconds == FASTEST_BYTE
