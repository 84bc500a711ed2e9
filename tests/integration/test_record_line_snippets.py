"""The manual's snippets for JSON Lines, on samples in which not every record is what they expect."""

import json
import subprocess

import duckdb
import pytest

from tests.support.engine import message
from tests.support.manual import run_python, snippet, write_samples

EVERYTHING = {"type": "uniform", "size": 100_000}
ODD_VALUES = [
    b"a line of plain text",
    b'{"amount":"many"}',
    b'{"amount":{"net":1}}',
    b'{"id":123456789012345678901234567890}',
    b'{"a":"\\ud800"}',
    b"[1]",
    b"7",
    b"\xff",
    b"",
    None,
]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(place, values, keys=None, sampler=EVERYTHING):
    keys = keys or [b"007"] * len(values)
    some = [message(offset, value, key=key) for offset, (value, key) in enumerate(zip(values, keys, strict=True))]
    write_samples("samples", place, sampler, some)


@pytest.mark.parametrize("count", [3, 21_000], ids=["few", "more than DuckDB guesses types from"])
def test_a_total_in_duckdb_and_pandas(count, capsys):
    write("orders/all", [{"amount": 2}] * count + [{"amount": 0.25}, *ODD_VALUES])
    expected = (count + 1 + len(ODD_VALUES), 2 * count + 0.25)

    sample = run_python(snippet("docs/samplers.md", "python"))["sample"]

    assert tuple(map(float, capsys.readouterr().out.split())) == expected
    assert set(sample["key"]) == {"007"}
    assert duckdb.sql(snippet("docs/samplers.md", "sql")).fetchall() == [expected]


def test_the_join_of_two_topics():
    write("orders/cohort", [{"customer_id": 17}, {"customer_id": "007"}, {"customer_id": 8}, *ODD_VALUES])
    write("payments/cohort", [{}, b"plain text", {}, {}, {}], [b"17", b"007", b"008", b'{"id":8}', None])

    assert duckdb.sql(snippet("docs/recipes.md", "sql")).fetchall() == [(2,)]


def test_jq_shows_every_record():
    write("orders/big", [b"plain text", {"amount": 90}, [1], None], sampler=EVERYTHING | {"per": "key"})
    command = snippet("docs/fields.md", "console", "$ jq").splitlines()[0].removeprefix("$ ")

    done = subprocess.run(command, shell=True, capture_output=True, check=True)

    assert done.stderr == b""
    assert list(map(json.loads, done.stdout.splitlines())) == [
        {"group": "007", "weight": 1, "amount": amount} for amount in (None, 90, None, None)
    ]
