"""Times as loggers and serializers write them, and the settings `time_format` and `time_zone`."""

import math
from datetime import datetime

import pytest

from reservoird.cli.support.config_file import load
from reservoird.common.errors import ReservoirdError
from reservoird.common.units import to_ms
from reservoird.decoding.column import Column
from reservoird.records.time_format import TimeFormat
from reservoird.records.time_zones import TimeZone
from tests.support.engine import HOUR, MIDNIGHT, Engine, messages


def ms(text):
    return to_ms(datetime.fromisoformat(text))


def read(value, time_format=None, time_zone=None, timestamp=math.nan):
    settings = time_format and TimeFormat.parse(time_format), time_zone and TimeZone.parse(time_zone)
    return Column([value]).times_as(*settings, lambda: Column([timestamp]))[0]


NOON, DAY = ms("2024-05-01T12:00Z"), ms("2024-05-01T00:00Z")
WRITTEN = [
    ("01/May/2024:21:00:00 +0900", NOON),
    ("[01/May/2024:05:00:00 -0700]", NOON),
    ("Wed May 01 12:00:00.123456 2024", NOON + 123),
    ("2024/05/01 12:00:00", NOON),
    ("Wed, 01 May 2024 12:00:00 +0000", NOON),
    ("Wed, 1 May 2024 12:00:00 GMT", NOON),
    ("Wednesday, 01-May-24 12:00:00 GMT", NOON),
    ("01 May 24 14:00 +0200", NOON),
    ("2024-05-01 12:00:00 UTC", NOON),
    ("2024-05-01 14:00:00 +0200", NOON),
    ("2024-05-01 14:00:00.123 +02:00", NOON + 123),
    ("2024-05-01 12:00:00,123", NOON + 123),
    ("2024-05-01 12:00:00.123456789 +0000 UTC m=+0.000012345", NOON + 123),
    ("2024-05-01 20:00:00 +0800 CST", NOON),
    ("2024-05-01 17:45:00.5 +0545 +0545", NOON + 500),
    ("Wed May  1 12:00:00 2024", NOON),
    ("Wed May 1 14:00:00 2024 +0200", NOON),
    ("Wed May 01 14:00:00 CEST 2024", NOON),
    ("Wed May 01 05:00:00 PDT 2024", NOON),
    ("Wed May 01 17:30:00 GMT+05:30 2024", NOON),
    ("Wed May 01 08:00:00 -0400 2024", NOON),
    ("Wed, 01 May 2024 07:00:00.000000000 CDT -05:00", NOON),
    ("2024-05-01T14:00+02:00[Europe/Paris]", NOON),
    ("2024-05-01T12:00:00.123Z[UTC]", NOON + 123),
    ("2024-05-01 14:00:00 Europe/Paris", NOON),
    ("May 01, 2024 12:00:00 PM", NOON),
    ("May 1, 2024, 12:00:00\u202fAM", DAY),
    ("May 1, 2024, 1:00:00 PM", NOON + HOUR),
    ("01-May-2024 12:00:00.123", NOON + 123),
    ("Wed May 01 2024 14:00:00 GMT+0200 (Central European Summer Time)", NOON),
    ("2016-12-31T23:59:60Z", ms("2017-01-01") - 1),
    ("2024-05-01 02:00:00.123456 PM +02:00", NOON + 123),
    ("2024-05-01+02:00", DAY - 2 * HOUR),
    ([2024, 5, 1], DAY),
    ([2024, 5, 1, 12, 0], NOON),
    ([2024, 5, 1, 12, 0, 1, 123_456_789], NOON + 1123),
    ({"epochSecond": NOON // 1000, "nanoOfSecond": 123_456_789}, NOON + 123),
    ({"seconds": str(NOON // 1000)}, NOON),
    ({"$date": "2024-05-01T12:00:00Z"}, NOON),
    ({"$date": {"$numberLong": str(NOON)}}, NOON),
]


@pytest.mark.parametrize(("value", "expected"), WRITTEN)
def test_what_loggers_write_is_read_alone_and_among_others(value, expected):
    assert read(value) == expected
    assert list(Column([NOON, value, None, "2024-05-01T12:00Z"]).times[[0, 1, 3]]) == [NOON, expected, NOON]


@pytest.mark.parametrize(
    "value",
    [
        *(f"Wed May 01 12:00:00 {zone} 2024" for zone in ("CST", "IST", "BST", "PST", "XYZ", "+2500")),
        *("01/05/2024 12:00:00", "01.05.2024", "24-May-01 12:00:00", "May  1 12:00:00", "12:00:00"),
        *("31/Apr/2024:12:00:00 +0000", "01/Mai/2024:12:00:00 +0000", "May 1, 2024 13:00:00 AM"),
        *([12, 0, 1], [2024, 13, 1], [2024, 5, 1, 12], [2024, True, 1], [10**30, 1, 1], {"seconds": "x"}),
        *({"seconds": 5, "minutes": 1}, {"$date": None}, {"$date": 1e400}),
    ],
)
def test_what_would_take_a_guess_is_no_time(value):
    assert math.isnan(read(value))


@pytest.mark.parametrize(
    ("value", "time_format", "time_zone", "expected"),
    [
        (19844, "epoch_days", None, DAY),
        ("19844", "epoch_days", "Asia/Tokyo", DAY - 9 * HOUR),
        (86_400_000, "epoch_ms", None, 86_400_000),
        (NOON // 1000, "epoch_s", "Asia/Tokyo", NOON),
        (5_000_999, "epoch_us", None, 5000),
        (5_000_000, "epoch_ns", None, 5),
        ("202405011200", "%Y%m%d%H%M", None, NOON),
        (20240501, "%Y%m%d", None, DAY),
        ("01/05/2024 14:00", "%d/%m/%Y %H:%M", "europe/berlin", NOON),
        ("5/1/24 8:00 AM", "%-m/%-d/%y %I:%M %p", "-04:00", NOON),
        ("2024-05-01 12:00:00.123456789", "%F %T.%f", None, NOON + 123),
        ("01.05.2024 14:00 +0200", "%d.%m.%Y %H:%M %z", "Asia/Tokyo", NOON),
        ("01.05.2024 12:00 UTC", "%d.%m.%Y %H:%M %Z", "Asia/Tokyo", NOON),
        ("CEST 01 May 2024 02:00 PM", "%Z %d %b %Y %I:%M %p", None, NOON),
        ("2024-05-01T21:00:00", None, "Asia/Tokyo", NOON),
        ("2024-05-01T12:00:00Z", None, "Asia/Tokyo", NOON),
        (NOON, None, "Asia/Tokyo", NOON),
        ([2024, 5, 1, 17, 30], None, "UTC+5:30", NOON),
        ("Wed May 01 20:00:00 CST 2024", None, "Asia/Shanghai", NOON),
        ("Wed May 01 17:30:00 IST 2024", None, "+0530", NOON),
        ("Sun Nov 03 01:30:00 CST 2024", None, "America/Chicago", ms("2024-11-03T07:30Z")),
        ("2024-03-31 02:30:00", None, "Europe/Berlin", ms("2024-03-31T01:30Z")),
    ],
)
def test_time_format_and_time_zone(value, time_format, time_zone, expected):
    assert read(value, time_format, time_zone) == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("value", "time_format", "time_zone"),
    [
        ("2024050112", "%Y%m%d%H%M", None),
        (NOON, "%d/%m/%Y", None),
        ("2024-05-01T12:00Z", "epoch_ms", None),
        (1e308, "epoch_s", None),
        (NOON, "epoch_days", "Asia/Tokyo"),
        ("01.05.2024 12:00 CST", "%d.%m.%Y %H:%M %Z", None),
        ("Wed May 01 20:00:00 CST 2024", None, "Europe/Berlin"),
        ("May  1 12:00:00", "%b %d %T", None),  # in a record without a timestamp
    ],
)
def test_what_does_not_fit_the_settings_is_no_time(value, time_format, time_zone):
    assert math.isnan(read(value, time_format, time_zone))


@pytest.mark.parametrize(
    ("timestamp", "expected"), [("00:30:02", "00:30"), ("01:30:02", "01:30"), ("01:29:58", "01:30"), ("09:00", "00:30")]
)
def test_the_timestamp_tells_apart_the_hour_that_comes_twice(timestamp, expected):
    time = read("2024-10-27 02:30:00", None, "Europe/Berlin", ms(f"2024-10-27T{timestamp}Z"))
    assert time == ms(f"2024-10-27T{expected}Z")


@pytest.mark.parametrize(
    ("value", "timestamp", "expected"),
    [
        ("May  1 12:00:00", "2024-05-01T12:00:01", "2024-05-01T12:00"),
        ("Dec 31 23:59:59", "2025-01-01T00:00:01", "2024-12-31T23:59:59"),
        ("Jan  1 00:00:01", "2024-12-31T23:59:59", "2025-01-01T00:00:01"),
        ("Feb 29 12:00:00", "2025-01-10", "2024-02-29T12:00"),
    ],
)
def test_the_timestamp_gives_a_missing_year(value, timestamp, expected):
    assert read(value, "%b %e %H:%M:%S", None, ms(timestamp)) == ms(expected)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (TimeFormat, "yyyy-MM-dd", "expected a strptime pattern"),
        (TimeFormat, "epoch_millis", "epoch_ms"),
        (TimeFormat, "%s", "write epoch_s"),
        (TimeFormat, "%Y-%m-%d %Q", '"%Q" is not a strptime directive'),
        (TimeFormat, "%Y-%m-%d %", '"%" is not a strptime directive'),
        (TimeFormat, "%Y-%m-%d %H:%m", "%M the minute"),
        (TimeFormat, "%Y-%M-%d", "must give the month"),
        (TimeFormat, "%H:%M:%S", "must give the month"),
        (TimeFormat, "%F %I:%M", "goes with %p"),
        (TimeZone, "Europe/Berln", 'did you mean "Europe/Berlin"'),
        (TimeZone, "New York", 'did you mean "America/New_York"'),
        *((TimeZone, text, "expected an IANA zone") for text in ("IST", "+25:00", "localtime", "../UTC", "Europe", "")),
    ],
)
def test_a_wrong_setting_is_refused(kind, text, message):
    with pytest.raises(ValueError, match=message):
        kind.parse(text)


def test_an_offset_has_one_spelling():
    assert {str(TimeZone.parse(text)) for text in ("+2", "+02", "+0200", "GMT+02:00")} == {"+02:00"}


WINDOWED = {"type": "uniform", "size": 9, "window": "1h", "time": "value.at"}


def test_a_sampler_windows_by_its_settings_and_shows_them():
    engine = Engine(WINDOWED | {"time_format": "%d.%m.%Y %H:%M", "time_zone": "Asia/Tokyo"})
    snapshot = engine.feed(messages([{"at": "01.01.2020 10:30"}, {"at": "2020-01-01T01:30Z"}])).snapshot()
    assert snapshot.window[:2] == (MIDNIGHT + HOUR, MIDNIGHT + 2 * HOUR)
    assert snapshot.manifest["skipped"] == {"bad_time": 1}
    assert "'time_format': '%d.%m.%Y %H:%M', 'time_zone': 'Asia/Tokyo'" in str(snapshot.manifest)


def test_unset_they_are_not_in_the_manifest():
    manifest = Engine(WINDOWED).feed(messages([{"at": MIDNIGHT}])).snapshot().manifest
    assert "time_format" not in str(manifest) and "time_zone" not in str(manifest)


def test_one_column_is_read_in_several_formats():
    column = Column(["01/05/2024"])
    times = [column.times_as(TimeFormat.parse(text), None, None)[0] for text in ("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%Y")]
    assert times == [DAY, ms("2024-01-05"), DAY]
    assert math.isnan(column.times[0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("time: value.at, time_format: %d/%m", 'put quotes around a value that starts with "%"'),
        ("time_format: epoch_ms", 'time_format: needs "time" to name a field'),
        ("time_zone: +02:00", "it does not move windows"),
    ],
)
def test_a_mistake_in_the_config_is_explained(tmp_path, settings, message):
    path = tmp_path / "reservoird.yaml"
    samplers = "{s: {type: uniform, size: 1, window: 1h, " + settings + "}}"
    path.write_text(f"kafka: {{bootstrap.servers: b}}\ntopics: [{{name: t, samplers: {samplers}}}]")
    with pytest.raises(ReservoirdError, match=message):
        load(path)
