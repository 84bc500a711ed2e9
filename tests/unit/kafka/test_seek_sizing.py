"""How large a seek's fetches are, and how many consumers make them."""

import pytest

from reservoird.kafka.consume.fetch_sizing import Traffic
from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.kafka.consume.seek_sizing import SeekSizer

BUFFER, USUAL = 96_000_000, 17_000


def report(answered, responses, each=USUAL, grows=1):
    return SeekCounts(answered, responses, Traffic(responses * each, responses * 20, responses * each * grows))


def measured(**response):
    sizer = SeekSizer(BUFFER, 1)
    sizer.measure(report(16, 16, **response), 0)
    return sizer


@pytest.mark.parametrize(("answered", "responses"), [(1, 8), (3, 8), (8, 16), (8, 128), (20, 128)])
def test_a_report_that_overtakes_its_records_does_not_enlarge_fetches(answered, responses):
    sizer = SeekSizer(BUFFER, 1)
    sizer.measure(report(answered, responses, each=USUAL + 100), responses - answered)
    assert sizer.fetch_bytes == USUAL


def test_fetches_grow_to_hold_a_large_batch():
    assert 1_000_000 < measured(each=1_000_000).fetch_bytes < 1_200_000


@pytest.mark.parametrize("round_trip", [None, 0.0001, 0.002])
def test_one_consumer_is_enough_near_the_brokers(round_trip):
    assert measured().consumers_that_pay(round_trip, 1, 1_000_000) == 1


def test_more_consumers_pay_only_for_enough_work():
    assert measured().consumers_that_pay(0.08, 8, 1000) >= 16
    assert measured().consumers_that_pay(0.08, 8, 40) == 1


@pytest.mark.parametrize(("each", "grows"), [(USUAL, 1), (USUAL, 200), (1_000_000, 1), (1_000_000, 5)])
@pytest.mark.parametrize("partitions", [1, 4])
def test_all_consumers_share_the_buffer(each, grows, partitions):
    sizer = measured(each=each, grows=grows)
    assert sizer.seeks_at_once * each * grows <= BUFFER / 2
    assert sizer.consumers_that_pay(1.0, partitions, 1_000_000) <= max(1, sizer.seeks_at_once // partitions)


def test_fetches_shrink_at_the_first_response_that_decompresses_to_more_than_the_buffer():
    sizer = SeekSizer(BUFFER, 1)
    sizer.measure(report(1, 1, grows=8000), 0)
    assert 1000 < sizer.fetch_bytes <= BUFFER / 4 / 8000
