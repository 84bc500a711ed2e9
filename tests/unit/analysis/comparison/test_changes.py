"""What counts as a change, on samples that differ in one way."""

import json
import random
import uuid
from datetime import UTC, datetime

import pytest
from scipy.stats import fisher_exact, norm

from reservoird.analysis.comparison.side_pair import NothingToCompare
from reservoird.analysis.comparison.significance import z_score
from tests.support.comparing import compare_samples, compare_values, samples

N = 600
NOON = 1_714_564_800


def compared(before, after=None, **options):
    """`before` and `after` make a value from a random generator and the record's number, which runs on."""
    rng = random.Random(1)
    sides = [before(rng, n) for n in range(N)], [(after or before)(rng, n) for n in range(N, 2 * N)]
    return compare_values(*sides, **options)


def kinds(comparison):
    return [(change.path, change.kind) for change in comparison.changes]


def at(n, layout):
    return datetime.fromtimestamp(NOON + 12 * n, UTC).strftime(layout)


def header(value):
    return {"line": {"headers": [{"name": "app", "value": value, "encoding": "text"}]}}


CHANGES = {
    "added": (lambda r, n: {"a": 1}, lambda r, n: {"a": 1, "b": n}, "value.b", "added"),
    "removed": (lambda r, n: {"a": 1, "b": n}, lambda r, n: {"a": 1}, "value.b", "removed"),
    "added to a few": (lambda r, n: {}, lambda r, n: {} if n % 30 else {"b": 1}, "value.b", "added"),
    "added as null": (lambda r, n: {}, lambda r, n: {"b": None}, "value.b", "added"),
    "a new parent": (
        lambda r, n: {},
        lambda r, n: {"geo": {f"f{i}": {"x": i} for i in range(30)}},
        "value.geo",
        "added",
    ),
    "a parent that is often null": (
        lambda r, n: {"geo": {"x": 1, "y": 2}},
        lambda r, n: {"geo": {"x": 1, "y": 2} if n % 2 else None},
        "value.geo",
        "nulls",
    ),
    "always null": (lambda r, n: {"a": 1}, lambda r, n: {"a": None}, "value.a", "nulls"),
    "often missing": (lambda r, n: {"a": 1}, lambda r, n: {"a": 1} if n % 3 else {}, "value.a", "nulls"),
    "tombstones": (lambda r, n: {"a": 1}, lambda r, n: {"a": 1} if n % 3 else None, "value", "nulls"),
    "number to text": (lambda r, n: {"a": r.random()}, lambda r, n: {"a": str(r.random())}, "value.a", "type"),
    "boolean to number": (lambda r, n: {"a": True}, lambda r, n: {"a": 1}, "value.a", "type"),
    "object to text": (lambda r, n: {"a": {"b": 1, "c": 2}}, lambda r, n: {"a": "b"}, "value.a", "type"),
    "encoded twice": (lambda r, n: {"a": {"b": 1}}, lambda r, n: {"a": '{"b": 1}'}, "value.a", "type"),
    "binary": (
        lambda r, n: {"a": 1},
        lambda r, n: {"line": {"value": "/w==", "value_encoding": "base64"}},
        "value",
        "type",
    ),
    "respelt": (lambda r, n: {"a": r.choice("ABCDE")}, lambda r, n: {"a": r.choice("abcde")}, "value.a", "values"),
    "version": (lambda r, n: {"a": "1.9.0"}, lambda r, n: {"a": "1.10.0"}, "value.a", "values"),
    "rollout": (lambda r, n: {"a": 1}, lambda r, n: {"a": 1 + n * 3 // N - 3}, "value.a", "values"),
    "latency doubles": (
        lambda r, n: {"time": r.lognormvariate(4, 1)},
        lambda r, n: {"time": 2 * r.lognormvariate(4, 1)},
        "value.time",
        "values",
    ),
    "latency starts to climb": (
        lambda r, n: {"ms": r.gauss(600, 9)},
        lambda r, n: {"ms": r.gauss(n, 9)},
        "value.ms",
        "values",
    ),
    "a temperature climbs throughout": (lambda r, n: {"a": r.gauss(n, 9)}, None, "value.a", "values"),
    "a lag climbs throughout": (lambda r, n: {"consumerLag": 3 * n}, None, "value.consumerLag", "values"),
    "a slow tail": (
        lambda r, n: {"ms": r.random()},
        lambda r, n: {"ms": r.random() * (1 if n % 12 else 1000)},
        "value.ms",
        "values",
    ),
    "cents in text": (
        lambda r, n: {"a": f"{r.uniform(1, 99):.2f}"},
        lambda r, n: {"a": str(r.randrange(100, 9900))},
        "value.a",
        "values",
    ),
    "bytes as large as a time": (
        lambda r, n: {"rss": r.gauss(1.5e9, 1e7)},
        lambda r, n: {"rss": r.gauss(3e9, 1e7)},
        "value.rss",
        "values",
    ),
    "seconds to milliseconds": (
        lambda r, n: {"at": NOON + r.randrange(999)},
        lambda r, n: {"at": 1000 * NOON + r.randrange(999)},
        "value.at",
        "values",
    ),
    "times turn to zero": (
        lambda r, n: {"at": NOON + n},
        lambda r, n: {"at": n % 2 * (NOON + n)},
        "value.at",
        "values",
    ),
    "one busy id": (
        lambda r, n: {"user_id": r.randrange(10**6)},
        lambda r, n: {"user_id": r.randrange(10**6) if n % 5 else 7},
        "value.user_id",
        "values",
    ),
    "header": (lambda r, n: header("web"), lambda r, n: header(r.choice(["web", "ios"])), "headers.app", "values"),
    "first header": (lambda r, n: {}, lambda r, n: header("web"), "headers.app", "added"),
    "no keys": (lambda r, n: {"line": {"key": f"k{n}"}}, lambda r, n: {}, "key", "nulls"),
    "in a list": (
        lambda r, n: {"items": [{"sku": r.choice("ab")}, {"sku": "c"}]},
        lambda r, n: {"items": [{"sku": "a"}, {"sku": "c"}]},
        "value.items[*].sku",
        "values",
    ),
    "longer lists": (
        lambda r, n: {"tags": r.choices("abc", k=r.randint(1, 3))},
        lambda r, n: {"tags": r.choices("abc", k=r.randint(2, 9))},
        "value.tags",
        "values",
    ),
    "in a string": (
        lambda r, n: {"log": json.dumps({"level": "info", "n": n})},
        lambda r, n: {"log": json.dumps({"level": r.choice(["info", "warn"]), "n": n})},
        "value.log.level",
        "values",
    ),
    "in a map": (
        lambda r, n: {"stock": {f"sku-{n // 20}": {"count": r.random()}}},
        lambda r, n: {"stock": {f"sku-{n // 20}": {"count": 5 * r.random()}}},
        "value.stock[*].count",
        "values",
    ),
    "one of many sparse fields": (
        lambda r, n: {f"option_{n % 25}": 1},
        lambda r, n: {f"option_{n % 25}": 1} if n % 25 else {},
        "value.option_0",
        "removed",
    ),
    "a name that is not UTF-8": (lambda r, n: {}, lambda r, n: {"\ud800": 1}, r"value.\ud800", "added"),
    "a cycle is no counter": (lambda r, n: {"ms": n % 50}, lambda r, n: {"ms": 2 * (n % 50)}, "value.ms", "values"),
    "huge numbers": (lambda r, n: {"a": r.random()}, lambda r, n: {"a": 10**400}, "value.a", "values"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_one_change_is_listed_once(name):
    before, after, path, kind = CHANGES[name]
    assert kinds(compared(before, after)) == [(path, kind)]


ADVANCING = {
    "counter": lambda r, n: n,
    "counter in text": lambda r, n: str(n),
    "counter with jitter": lambda r, n: n + r.randrange(40),
    "counter that restarts": lambda r, n: n % 700,
    "counter of each partition": lambda r, n: n + 10**6 * (n % 3),
    "slow counter": lambda r, n: n // 150,
    "running total": lambda r, n: n * 2.5 + r.random(),
    "epoch seconds out of order": lambda r, n: NOON + n // N * 3600 + r.randrange(3600),
    "epoch nanoseconds": lambda r, n: (NOON + n) * 10**9,
    "ISO time": lambda r, n: at(n, "%Y-%m-%dT%H:%M:%SZ"),
    "date": lambda r, n: f"2024-05-0{1 + n // N}",
    "date in digits": lambda r, n: 20240501 + n // N,
    "date in a name": lambda r, n: f"logs-2024.05.0{1 + n // N}",
    "date in words": lambda r, n: f"May {1 + n // N}, 2024",
    "time of day": lambda r, n: at(n // N * N, "%H:%M"),
    "batch": lambda r, n: f"batch-{n // 60}",
    "session": lambda r, n: str(uuid.UUID(int=(n + r.randrange(30)) // 50 * 7**40)),
}


@pytest.mark.parametrize("name", ADVANCING)
def test_what_merely_advances_is_no_change(name):
    found = compared(lambda r, n: {"x": ADVANCING[name](r, n)}, partitions=3)
    assert (found.changes, found.advancing) == ([], ["value.x"])


UNCHANGED = {
    "1 and 1.0": lambda r, n: {"a": r.randrange(3) * (1 if n < N else 1.0)},
    "null and missing": lambda r, n: {"a": 1} if n % 2 else {"a": None} if n < N else {},
    "unique ids": lambda r, n: {"a": f"order-{n}", "line_id": r.randrange(n + 1)},
    "a total of durations": lambda r, n: {"duration_total": 3 * n},
    "hour": lambda r, n: {"hourOfDay": 13 + n // N},
    "a date as a list": lambda r, n: {"at": [2024, 5, 1, 13 + n // N, n % 60]},
    "counter of each host": lambda r, n: {"host": f"h{(host := r.randrange(9))}", "sent": 400 * host + n},
    "a map of UUIDs": lambda r, n: {"m": {str(uuid.UUID(int=r.getrandbits(128))): 1 for _ in range(3)}},
    "a map of days": lambda r, n: {"m": {f"2024-05-0{1 + n // N}": r.random()}},
    "a map of names": lambda r, n: {"m": {"".join(random.Random(n // 20).choices("ghijklmn", k=9)): 1}},
}


@pytest.mark.parametrize("name", UNCHANGED)
def test_no_change(name):
    found = compared(UNCHANGED[name])
    assert (found.changes, found.too_rare) == ([], [])


def test_a_rare_field_that_one_sample_missed_has_not_vanished():
    found = compared(lambda r, n: {"a": 1} | ({"refund": {"x": 1}} if n < 4 else {}))
    assert (found.changes, found.too_rare) == ([], ["value.refund"])


def test_the_largest_come_first_with_before_and_after():
    found = compared(
        lambda r, n: {
            "ms": 100 + n % 51,
            "status": 200 if n % 10 else 500,
            "old": 1,
            "n": {"a": 1} if n % 5 == 0 else 0,
        },
        lambda r, n: {"ms": 125 + n % 51, "status": 200 if n % 2 else 500, "n": {"a": "1"} if n % 5 == 0 else 0},
    )
    old, ms, status, nested = found.changes
    assert (old.path, old.before, old.after, old.size) == ("value.old", 1, 0, 1)
    assert ms.medians == pytest.approx([125, 150], abs=1)
    assert [(s.value, s.before, s.after) for s in status.shifts] == [(500, 0.1, 0.5), (200, 0.9, 0.5)]
    assert [(s.type, s.before, s.after) for s in nested.shifts] == [("text", 0, 1), ("number", 1, 0)]
    assert nested.size == 0.2


@pytest.mark.parametrize(
    ("ignore", "left", "warning"),
    [
        (["value.user"], ["headers.app", 'value["log.level"]', "value.items[*].id", "value.username"], None),
        (["value..id", "headers", "value.log"], ["value.username"], None),
        (
            ["value.items[*].id", "value.user.id", "value.user", "value.log.level"],
            ["headers.app", "value.username"],
            None,
        ),
        (["value", "value.items.id"], ["headers.app"], None),
        (
            ["value", "headers.ap"],
            ["headers.app"],
            'headers.ap matches no field of either sample; did you mean "headers.app"',
        ),
    ],
)
def test_ignore_covers_what_is_below_and_warns_of_a_typo(ignore, left, warning):
    def record(_, n):
        v = "ab"[n // N]
        return {
            "line": header(v)["line"]
            | {"value": {"user": {"id": v}, "username": v, "items": [{"id": v}], "log.level": v}}
        }

    found = compared(record, ignore=ignore)
    assert sorted(change.path for change in found.changes) == sorted(left)
    assert [warning in text for text in found.warnings] == ([True] if warning else [])


def test_tiny_samples_say_that_they_could_find_nothing():
    found = compare_values([{"a": 1}] * 3, [{"b": 1}] * 2)
    assert (found.changes, found.detectable, found.too_rare) == ([], None, ["value.a", "value.b"])


def test_records_that_one_sampler_skips_are_left_out_of_the_other_side():
    values = [{"amount": n % 2 * 5} for n in range(N)]
    (whole,) = samples({"type": "uniform", "size": N}, values, [1])
    (weighted,) = samples({"type": "weighted", "size": 200, "weight": "value.amount"}, values, [1])
    found = compare_samples(whole, weighted)
    assert found.changes == []
    assert found.warnings[0].startswith('Left out 300 records of "before" without value.amount above zero')
    with pytest.raises(NothingToCompare, match='"before" has no records'):
        compare_samples((None, whole[1][::2]), weighted)


def test_different_conditions_are_pointed_out():
    values = [{"a": n % 2} for n in range(N)]
    plain = {"type": "uniform", "size": 100}
    found = compare_samples(*samples(plain, values, [1]), *samples(plain | {"where": {"value.a": 1}}, values, [1]))
    assert "different `where`" in found.warnings[0]


@pytest.mark.parametrize("table", [(0, 1000, 14, 1000), (100, 1000, 160, 1000), (4, 30, 20, 5000), (0, 8, 8, 8)])
def test_the_z_score_is_close_to_fishers_exact_test(table):
    first, first_size, second, second_size = table
    one_tail = min(
        fisher_exact([[first, first_size - first], [second, second_size - second]], side).pvalue
        for side in ("less", "greater")
    )
    z = z_score((first / first_size, second / second_size), (first_size, second_size))
    assert -0.25 < z - norm.isf(one_tail) < 0.1
