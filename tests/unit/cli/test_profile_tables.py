"""A profile in the terminal."""

from reservoird.cli.support.profile_tables import profile_lines
from reservoird.cli.support.tables import width
from tests.support.engine import MIDNIGHT, message, messages
from tests.support.profiles import profiles

EVERYTHING = {"type": "uniform", "size": 1000}


def lines_of(sampler, some):
    (found,) = profiles(sampler, [some])
    return list(profile_lines(found))


def test_values_line_up_with_bars_and_shares_of_the_bytes():
    lines = lines_of(EVERYTHING, messages(["abc"] * 3 + ["x" * 23]))
    assert lines[-3:] == [
        "value: text; null 0%; 2 distinct in the sample",
        '  "abc"                      75.0%  ###############  37.5% of bytes',
        '  "xxxxxxxxxxxxxxxxxxxxxxx"  25.0%  #####            62.5% of bytes',
    ]
    assert "size: 5 B to 25 B in the sample" in lines
    assert not any("rough" in line for line in lines)


def test_wide_long_and_unprintable_values_keep_the_columns_straight():
    rows = lines_of(EVERYTHING, messages({"v": text} for text in ("日本語", "\x9b2J\u202e", "y" * 500, "")))[-4:]
    assert all(row.isprintable() for row in rows)
    assert len({width(row[: row.index("25.0%")]) for row in rows}) == 1


def test_times_keep_enough_digits_to_differ():
    text = "\n".join(lines_of(EVERYTHING, messages({"at": MIDNIGHT + 1000 * n} for n in range(100))))
    assert "from 1,577,836,800,000 to 1,577,836,899,000" in text


def test_a_rough_share_is_marked_and_the_mark_is_explained():
    keyed = [message(n, {"user": f"u{n % 100}"}, key=b"%d" % (n % 100)) for n in range(500)]
    lines = lines_of({"type": "by_key", "size": 4}, keyed)
    assert ["rough" in line for line in lines if line.startswith('  "u')] == [True] * 4
    assert lines[-1].startswith('Where a figure is marked "rough"')
