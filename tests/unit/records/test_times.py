"""What `time` accepts."""

import math
import time

import pytest

from reservoird.decoding.column import Column
from tests.support.engine import HOUR, MIDNIGHT, MINUTE, NOW, Engine, messages, offsets_of, stamped

MOMENT = MIDNIGHT + HOUR + 250
TIMES = [
    ("2020-01-01T01:00:00.250Z", MOMENT),
    ("2020-01-01t01:00:00.250z", MOMENT),
    ("2020-01-01T03:00:00.250+02:00", MOMENT),
    ("2019-12-31T20:00:00.250-0500", MOMENT),
    ("2020-01-01T01:00:00.250", MOMENT),
    ("2020-01-01 01:00:00.250", MOMENT),
    ("2020-01-01T01:00:00.250999999Z", MOMENT),
    ("2020-01-01", MIDNIGHT),
    ("2019-12-31T23:59:59.999999Z", MIDNIGHT - 1),
    ("1969-12-31T23:59:59.9995Z", -1),
    (MIDNIGHT // 1000, MIDNIGHT),
    (MOMENT / 1000, MOMENT),
    (MOMENT, MOMENT),
    (MOMENT * 1000 + 999, MOMENT),
    (MOMENT * 1_000_000, MOMENT),
    (MIDNIGHT * 1_000_000, MIDNIGHT),
    (str(MOMENT), MOMENT),
    ("1577840400.25", MOMENT),
    (0, 0),
]


@pytest.fixture
def far_from_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XXX-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("far_from_utc")
@pytest.mark.parametrize(("value", "expected"), TIMES)
def test_a_time_reads_the_same_alone_and_among_other_formats(value, expected):
    assert Column([value]).times[0] == expected
    assert Column([value, "noon", *(other for other, _ in TIMES)]).times[0] == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "value", ["noon", "", "2020-13-01", True, [1], {}, math.nan, math.inf, 1e308, 10**400, "0001-01-01T00:00:00Z"]
)
def test_what_is_no_time(value):
    assert math.isnan(Column([value]).times[0])


def test_records_without_a_usable_time_are_counted_by_reason():
    engine = Engine({"type": "uniform", "size": 9, "window": "1m", "time": "value.at"})
    snapshot = engine.feed(messages([{"at": MOMENT}, {"at": "noon"}, {"at": None}, {}, b"{"])).snapshot()
    assert snapshot.window[:2] == (MIDNIGHT + HOUR, MIDNIGHT + HOUR + MINUTE)
    assert snapshot.manifest["skipped"] == {"bad_time": 1, "missing_field": 2, "undecodable": 1}


@pytest.mark.parametrize("sampler", [{"type": "uniform", "window": "1d"}, {"type": "time_decay", "half_life": "1h"}])
def test_records_over_an_hour_in_the_future_are_skipped_and_make_nothing_late(sampler):
    times = [NOW + HOUR, NOW + HOUR + 1, *[NOW + 1000 * HOUR] * 9, NOW]
    snapshot = Engine({"size": 20, **sampler}).feed(stamped(times)).snapshot()
    assert offsets_of(snapshot) == [0, 11]
    assert snapshot.manifest["skipped"] == {"future": 10}


def test_a_sampler_that_reads_no_time_keeps_records_from_the_future():
    assert offsets_of(Engine({"type": "uniform", "size": 5}).feed(stamped([NOW + 1000 * HOUR])).snapshot()) == [0]
