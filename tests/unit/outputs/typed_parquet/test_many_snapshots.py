"""Snapshots whose fields differ from hour to hour load as one table."""

import dataclasses
import json

import duckdb
import pandas as pd
import pytest

from tests.support.typed_parquet import encode, snapshot_of

IDS = {f"u{number}": number for number in range(2000)}


def write(folder, hours):
    """Writes a file for each hour's values, and returns them as one table."""
    for number, values in enumerate(hours):
        snapshot = snapshot_of(values) if values else dataclasses.replace(snapshot_of([{}]), entries=[])
        (folder / f"{number}.parquet").write_bytes(encode(snapshot))
        assert len(pd.read_parquet(folder / f"{number}.parquet")) == len(values)
    return f"read_parquet('{folder}/*.parquet', union_by_name = true)"


def load(folder, hours):
    table = duckdb.sql(f"FROM {write(folder, hours)}")
    assert len(table.df()) == len(table.pl()) == sum(map(len, hours))
    return table


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        (None, 5, "BIGINT"),
        (None, "text", "VARCHAR"),
        (None, {"a": 1}, "STRUCT(a BIGINT)"),
        (None, [{"a": 1}], "STRUCT(a BIGINT)[]"),
        ([], [{"a": 1}], "STRUCT(a BIGINT)[]"),
        ([None], ["text"], "VARCHAR[]"),
        (1, 1.5, "DOUBLE"),
        ([{"a": 1}], [{"a": 1.5}], "STRUCT(a DOUBLE)[]"),
        (IDS, {"user-4": 1}, "JSON"),
        (IDS, None, "JSON"),
        ([1, "text"], [], "JSON[]"),
        (2**64, 1, "JSON"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_field_whose_type_differs_between_hours(one, other, expected, step, tmp_path):
    members = [one, other][::step]
    field = load(tmp_path, [[{"f": member}] for member in members]).select("value.f")
    cells = [cell and json.loads(cell) for (cell,) in field.select("to_json(f)").fetchall()]
    assert (str(field.types[0]), cells) == (expected, members)


@pytest.mark.parametrize("step", [1, -1])
def test_added_fields_empty_objects_and_hours_without_any_object(step, tmp_path):
    hours = [[], [b"plain text"], [None], [{}], [{"a": 1, "in": {}}], [{"b": "x", "a": 2, "in": {"c": 3}}]]
    found = load(tmp_path, hours[::step]).aggregate("sum(value.a), max(value.b), sum(value.in.c), max(value_raw)")
    assert found.fetchall() == [(3, "x", 3, "plain text")]


@pytest.mark.parametrize("step", [1, -1])
def test_a_field_that_is_json_in_one_hour_and_a_struct_in_another_loads_by_name(step, tmp_path):
    hours = [[{"n": 1, "f": IDS}], [{"n": 2, "f": {"a": 1}}]][::step]
    rows = duckdb.sql(f"SELECT value.n, value.f FROM {write(tmp_path, hours)}").fetchall()
    assert {n: json.loads(f) for n, f in rows} == {1: IDS, 2: {"a": 1}}


@pytest.mark.parametrize("step", [1, -1])
def test_an_hour_whose_whole_values_are_json_loads_with_the_others(step, tmp_path):
    hours = [IDS, {"a": 1}][::step]
    rows = load(tmp_path, [[each] for each in hours]).select("value").fetchall()
    assert [json.loads(value) for (value,) in rows] == hours
