"""Output for people."""

import json
import os
import subprocess
import sys

import pytest

from reservoird.cli.support.tables import bar, percent, round_number, safe, table, width

CONTROLS = "\x1b[2J\x07\r\n\x7f\x9b\x85\u202e\u2066\u200f\u2028"
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


def test_columns_line_up_with_wide_combining_and_escaped_characters():
    rows = [["東京", "1", "", "a"], ["e\u0301", "22", "", "b"], ["\x1b", "333", "", "c"], ["😀", "4"]]
    assert table(rows, "<>") == ["東京    1  a", "e\u0301      22  b", "\\x1b  333  c", "😀      4"]


def test_long_text_is_cut_by_its_width():
    assert (safe("東" * 9, 10), width(safe("東" * 9, 10)), safe("x" * 10, 10)) == ("東東東...", 9, "x" * 10)


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (610_320.5, "610,000"),
        (-12.345, "-12.3"),
        (0.004561, "0.00456"),
        (999.7, "1,000"),
        (2.0, "2"),
        (1e300, "1e+300"),
    ],
)
def test_round_numbers(number, text):
    assert round_number(number) == text


def test_only_all_is_100_percent():
    assert list(map(percent, (0, 0.00001, 0.1234, 0.99996, 1))) == ["0%", "0.001%", "12.3%", "99.996%", "100%"]


def test_bars():
    assert [len(bar(share)) for share in (-1, 0, 0.25, 1, 2, float("nan"))] == [0, 0, 5, 20, 20, 0]


@pytest.mark.parametrize("locale", [{"LC_ALL": "C.UTF-8"}, ASCII_LOCALE], ids=["utf-8", "ascii"])
def test_nothing_printed_can_control_a_terminal(locale):
    text = f"é東😀{CONTROLS}"
    program = f"from reservoird.cli.support.tables import *; print_lines([{text!a}]); print_json({{'a': {text!a}}})"
    printed = subprocess.check_output([sys.executable, "-c", program], env=os.environ | locale).decode()
    line, document = printed.split("\n", 1)
    assert printed.replace("\n", "").isprintable() and printed.isascii() == (locale is ASCII_LOCALE)
    assert line.startswith("\\xe9" if locale is ASCII_LOCALE else "é東😀\\x1b[2J")
    assert json.loads(document) == {"a": text}
