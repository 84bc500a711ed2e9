"""The flags that the commands share, and the sampler that they describe."""

import pytest

from reservoird.cli.parser import build_parser
from reservoird.cli.support.sampler_flags import settings_of
from reservoird.common.errors import UsageError
from reservoird.common.units import Moment
from reservoird.decoding.conditions import Filter


def parse(line):
    return build_parser().parse_args(line.split())


@pytest.mark.parametrize(
    "line", ["t -b x count sum(size)", "-b x t count --by key sum(size)", "count -t t -b x sum(size)"]
)
def test_a_source_and_measures_may_stand_anywhere(line):
    found = parse(f"estimate {line}")
    assert (found.source, found.measures) == ("t", ["count", "sum(size)"])


def test_compare_takes_its_sources_around_flags_and_the_defaults_differ_by_command():
    assert parse("compare a --json -").sources == ["a", "-"]
    assert [parse(f"{command} t").size for command in ("sample", "inspect", "estimate")] == [10, 1000, 1000]


@pytest.mark.parametrize(
    ("line", "expected"),
    [("sample -b x", "required: TOPIC"), ("sample a -t b", "expected one TOPIC"), ("inspect a --wat", "unrecognized")],
)
def test_a_missing_or_extra_source_exits_2(capsys, line, expected):
    with pytest.raises(SystemExit, match="2"):
        parse(line)
    assert expected in capsys.readouterr().err


@pytest.mark.parametrize(
    "text", ["1769860800", "@1769860800", "1769860800.0", "1769860800000", "1769860800000000", "1769860800000000000"]
)
def test_an_epoch_numbers_size_tells_its_unit(text):
    assert Moment.parse(text) == Moment.parse("2026-01-31T12:00Z")


def test_numbers_with_a_unit_stay_durations_and_compact_dates_are_not_guessed():
    assert Moment.parse("1000000000ms").resolve(now=1_000_001) == 1000
    assert Moment.parse("1769860800.123").resolve(0) == 1_769_860_800_123
    for text, expected in (
        ("90", "needs a unit"),
        ("20260131", "year-month-day"),
        ("202601311200", "2026-01-31T12:00"),
    ):
        with pytest.raises(ValueError, match=expected):
            Moment.parse(text)


@pytest.mark.parametrize(
    ("conditions", "passing"),
    [
        (">1 <4", [2, 3]),
        (">2 >1 <=9 <=3", [3]),
        ("!=1 !=[2,3] !=4 !=[ab]", ["Ba", "b"]),
        ("~(?i)b ~a$", ["Ba"]),
        ("~^a ~b ~.", ["ab"]),
        ("=2 =2", [2]),
    ],
)
def test_conditions_on_one_path_must_all_hold(conditions, passing):
    (condition,) = settings_of(
        parse("sample t" + "".join(f" --where=key{c}" for c in conditions.split()))
    ).where.values()
    assert list(filter(Filter(condition).holds, [1, 2, 3, 4, "ab", "Ba", "b"])) == passing


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--where key=1 --where key=2", "write key=[A,B]"),
        ("--where value.a=>5", 'did you mean "value.a>=5"'),
        ("--per country", 'did you mean "value.country"'),
        ("--weight vlaue.amount", 'did you mean "value.amount"'),
    ],
)
def test_a_wrong_condition_or_path_suggests_the_nearest(flags, expected):
    with pytest.raises(UsageError) as caught:
        settings_of(parse(f"sample t {flags}"))
    assert expected in str(caught.value)
