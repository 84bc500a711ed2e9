"""`where`."""

import pytest

from tests.support.engine import Engine, manifest_of, message, messages, offsets_of

ABSENT = object()


def kept(where, some, batch_size=None):
    engine, step = Engine({"type": "uniform", "size": 100, "where": where}), batch_size or len(some)
    for at in range(0, len(some), step):
        engine.feed(some[at : at + step])
    return offsets_of(engine.snapshot())


@pytest.mark.parametrize("batch_size", [1, None])
@pytest.mark.parametrize(
    ("condition", "passing", "failing"),
    [
        (500, [500, 500.0, "500"], [501, "x", None, ABSENT, [500]]),
        (1, [1], [True]),
        ("GET", ["GET"], ["get", "GET ", None, ABSENT]),
        (True, [True, "true"], [1, False, ABSENT]),
        ({"eq": None}, [None, ABSENT], [0, "", False]),
        ({"eq": 2**53 + 1}, [2**53 + 1], [2**53, 2**53 + 2]),
        ({"ne": "a"}, ["b", 1, None], ["a", ABSENT]),
        ({"gt": 5}, [5.5, 6, "12.50", 10**400], [5, "5", "x", True, None, ABSENT, float("nan")]),
        ({"gt": 2**53}, [2**53 + 1], [2**53]),
        ({"gte": 5}, [5, 6], [4.99]),
        ({"lt": 5}, [4, -1e300], [5, None, False]),
        ({"lte": 5}, [5], [5.01]),
        ({"gte": 400, "lt": 500}, [400, 499], [399, 500]),
        ({"gte": "m"}, ["m", "z"], ["a", 7]),
        ({"in": ["a", 2]}, ["a", 2, "2"], ["b", 3, None, ABSENT, {"a": 1}]),
        (["a", "b"], ["a", "b"], ["c"]),
        ({"not_in": ["a", 2]}, ["b", 3], ["a", 2, ABSENT]),
        ({"exists": True}, [0, "", False, []], [None, ABSENT]),
        ({"exists": False}, [None, ABSENT], [0, ""]),
        ({"matches": "^5..$"}, ["503", 503], ["1503", 404, None, ABSENT, ["503"]]),
        ({"matches": "bot"}, ["a bot edit"], ["Bot"]),
    ],
)
def test_operators(condition, passing, failing, batch_size):
    some = messages({} if value is ABSENT else {"x": value} for value in passing + failing)
    assert kept({"value.x": condition}, some, batch_size) == list(range(len(passing)))


def test_all_conditions_must_hold():
    some = [
        message(0, {"x": 1}, key=b"k", headers=[("v", b"2")]),
        message(1, {"x": 0}, key=b"k", headers=[("v", b"2")]),
        message(2, {"x": 1}, key=b"j", headers=[("v", b"2")]),
        message(3, {"x": 1}, key=b"k"),
    ]
    assert kept({"value.x": 1, "key": "k", "headers.v": {"gte": 2}}, some) == [0]


def test_filtered_records_are_neither_seen_nor_skipped_and_undecodable_ones_never_pass():
    engine = Engine({"type": "uniform", "size": 2, "where": {"value.x": {"exists": False}}})
    snapshot = engine.feed(messages([{}] * 10 + [{"x": 1}] * 7 + [b"{"])).snapshot()
    manifest = manifest_of(snapshot)
    assert (manifest["seen"], manifest["filtered"], manifest["skipped"]) == (10, 7, {"undecodable": 1})
    assert [entry.weight for entry in snapshot.entries] == [5, 5]
