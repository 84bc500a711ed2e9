"""Which way `read: auto` takes, for topics and links on which one way is several times as quick as the other."""

from types import SimpleNamespace

import pytest

from reservoird.kafka.consume.fetch_sizing import Traffic
from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.reading.read_time import FASTEST_BYTE, Link
from reservoird.reading.seek_costs import Backlog, SeekCosts

SPAN = 2_000_000


def meter(round_trip=0.0, rate=None, throttled=False):
    link = Link(96_000_000, round_trip, 1 / rate if rate else FASTEST_BYTE)
    return SimpleNamespace(link=link, is_throttled=throttled, knows_throughput=bool(rate), compression_ratio=1.0)


NEAR, FAR, QUOTA = meter(), meter(0.08), meter(rate=1e6, throttled=True)


def pilot(batch=16_000, seconds=0.1):
    """32 seeks among records of 250 bytes."""
    records = 32 * batch // 500
    return SeekCounts(32, 32, Traffic(32 * batch, records, 240 * records), seconds)


def after_pilot(present=32):
    return SeekCosts(forced=False, has_sought=False, tried=32, present=present)


def after_scan(record_bytes=250):
    costs = SeekCosts(forced=False, has_sought=False)
    costs.note_scanned(10, 10, 10 * record_bytes)
    return costs


@pytest.mark.parametrize(
    ("link", "batch", "to_try", "at_once", "scans"),
    [
        (NEAR, 16_000, 1000, 8, False),
        (NEAR, 1_000_000, 10_000, 8, True),
        (NEAR, 16_000, 100_000, 8, True),
        (NEAR, 16_000, 3000, 8, False),
        (FAR, 16_000, 3000, 8, True),
        (FAR, 16_000, 3000, 128, False),
        (QUOTA, 16_000, 15_000, 8, False),
        (QUOTA, 1_000_000, 3000, 8, True),
    ],
)
def test_a_seek_gives_way_to_a_quicker_scan(link, batch, to_try, at_once, scans):
    assert bool(after_pilot().reason_to_scan(Backlog(SPAN, to_try, at_once, 8), link, pilot(batch), None)) == scans


def test_holes_are_named_as_the_reason():
    reason = after_pilot(present=2).reason_to_scan(Backlog(SPAN, 10_000, 8, 8), NEAR, pilot(), None)
    assert reason == "91% of the log is holes"


def test_a_seek_that_would_fetch_every_batch_gives_way_however_quick_it_is():
    costs = SeekCosts(forced=False, has_sought=False, tried=1000, present=1)
    assert costs.reason_to_scan(Backlog(250_000, 25_000, 1, 1), NEAR, SeekCounts(), None) == "100% of the log is holes"


def test_a_topic_among_many_distant_ones_needs_no_pilot():
    costs = SeekCosts(forced=False, has_sought=False)
    assert not costs.reason_to_scan(Backlog(250_000, 300, 16, 1), FAR, SeekCounts(), None)
    assert costs.reason_to_scan(Backlog(250_000, 300, 16, 100, is_alone=False), FAR, SeekCounts(), None)


def test_slow_seeks_give_way_only_if_much_is_left_and_the_scan_does_not_return_to_them():
    costs, cold = after_pilot(), pilot(seconds=0.32)
    assert not costs.reason_to_scan(Backlog(SPAN, 500, 8, 8), NEAR, cold, 0.01)
    assert costs.reason_to_scan(Backlog(SPAN, 3000, 8, 8), NEAR, cold, 0.01)
    costs.note_scanned(10, 10, 2500)
    assert not costs.reason_to_seek(Backlog(SPAN, 3000, 8, 8), NEAR)


def test_following_a_topic_does_not_end_at_one_unlucky_pass():
    costs = SeekCosts(forced=False, has_sought=True)
    assert not costs.reason_to_scan(Backlog(50, 2, 1, 1), FAR, SeekCounts(), None)


@pytest.mark.parametrize(
    ("link", "record_bytes", "span", "to_try", "seeks"),
    [
        (NEAR, 250, 200_000, 10, False),  # small, so the exact count is worth more
        (FAR, 250, 1000, 10, False),
        (NEAR, 900_000, 1000, 10, True),
        (NEAR, 900_000, 1000, 1000, False),
        (QUOTA, 250, 200_000, 10, True),
        (NEAR, 250, SPAN, 15_000, False),
        (QUOTA, 250, SPAN, 15_000, True),
        (meter(rate=5e6), 250, SPAN, 15_000, True),
        (QUOTA, 250, SPAN, 200_000, False),
    ],
)
def test_a_scan_gives_way_to_a_quicker_seek(link, record_bytes, span, to_try, seeks):
    costs, backlog = after_scan(record_bytes), Backlog(span, to_try, 8, 8)
    assert bool(costs.may_return(backlog, link) and costs.reason_to_seek(backlog, link)) == seeks


def test_the_changes_die_down():
    costs, backlog = after_scan(900_000), Backlog(1000, 10, 1, 1)
    costs.returns = 3
    assert not costs.reason_to_seek(backlog, NEAR)
