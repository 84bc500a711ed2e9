"""Which timeout a transaction gets, from how its earlier attempts went."""

import pytest

from reservoird.common.errors import TooSlow
from reservoird.kafka.produce.progress import Throttling, WriteProgress
from reservoird.kafka.produce.records import OutgoingRecord
from reservoird.kafka.produce.transaction_timeout import OutOfTime, TransactionTimeout

MB = 1_000_000


def progress(settled_mb, seconds, silent_for=0, pause=None):
    """Of a write of 60 MB. `pause` is how much longer the brokers throttle it."""
    throttling = Throttling()
    write = WriteProgress([OutgoingRecord("t", None, bytes(MB), [])] * 60, throttling, "a checkpoint")
    if pause is not None:
        throttling.until = write.began + pause
    write.began, write.acknowledged_at = write.began - seconds, write.acknowledged_at - silent_for
    write.settled = settled_mb * MB
    return write


@pytest.mark.parametrize(
    ("write", "is_out_of_time"),
    [
        ({"settled_mb": 2, "seconds": 2, "pause": 1}, False),  # too early to tell
        ({"settled_mb": 40, "seconds": 10, "pause": 1}, False),
        ({"settled_mb": 20, "seconds": 10, "pause": 1}, True),
        ({"settled_mb": 1, "seconds": 1, "pause": 100}, True),
        ({"settled_mb": 10, "seconds": 10}, True),  # a slow link
        ({"settled_mb": 10, "seconds": 10, "silent_for": 8}, False),  # an outage, which more time does not cure
    ],
)
def test_a_write_is_stopped_only_if_it_moves_and_will_be_late(write, is_out_of_time):
    try:
        TransactionTimeout(30).check(progress(**write), 30)
    except OutOfTime:
        assert is_out_of_time
    else:
        assert not is_out_of_time


def test_only_large_writes_get_a_long_timeout_and_only_while_they_are_slow():
    timeouts = TransactionTimeout(30)
    timeouts.note_success(progress(60, 60, pause=0), 120)
    assert [timeouts.choose(lambda mb=mb: mb * MB) for mb in (1, 50, 5000)] == [30, pytest.approx(200, abs=5), 900]

    timeouts.note_success(progress(60, 1), 240)
    assert timeouts.choose(lambda: 50 * MB) == 30


def test_a_write_fails_once_the_brokers_limit_is_too_short():
    timeouts = TransactionTimeout(30)
    assert timeouts.lengthen(30, 60, "slow") == 240
    assert timeouts.find_longest(240, lambda seconds: seconds <= 47) == 47

    with pytest.raises(TooSlow, match=r"slow. It needs about 60 s, .* only 47 s.*max.timeout.ms on the brokers$"):
        timeouts.lengthen(47, 60, "slow")
    assert timeouts.lengthen(30, 60, "slow") == 240, "the limit may have been raised meanwhile"
