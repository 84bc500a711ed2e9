"""`compare` seldom raises a false alarm, and finds the shifts that it says it can.

RESERVOIRD_COMPARISONS=10 makes ten times as many comparisons. With `-s`, each test prints its figure.
"""

import math
import os
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from scipy.stats import binom, hypergeom

from reservoird.analysis.comparison.changes import claims_of
from reservoird.analysis.comparison.fields import fields_of
from reservoird.analysis.comparison.ignored_paths import IgnoredPaths
from reservoird.analysis.comparison.share_tests import groups_of
from reservoird.analysis.comparison.side import Side
from reservoird.analysis.comparison.side_pair import SidePair
from reservoird.analysis.comparison.significance import claims, closeness, least_z, z_score
from tests.support.comparing import compare_samples, compare_values, lines_of, samples

SCALE = float(os.environ.get("RESERVOIRD_COMPARISONS", "1"))
SAMPLERS = {
    "uniform": {"type": "uniform", "size": 400},
    "small": {"type": "uniform", "size": 40},
    "weighted": {"type": "weighted", "size": 400, "weight": "value.amount"},
    "proportional": {"type": "proportional", "size": 200, "weight": "value.amount"},
    "per": {"type": "uniform", "size": 60, "per": "value.country"},
    "by_key": {"type": "by_key", "size": 80, "field": "value.user"},
    "by_key_per": {"type": "by_key", "size": 80, "field": "value.user", "per": "value.country"},
    "fraction_by_field": {"type": "fraction", "rate": 0.05, "field": "value.user"},
}


def rows(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def other_fields(rng, fields, records):
    """Flags, categories, numbers and optional fields in turn, none of which changes."""
    kinds = (
        lambda n: rng.random(records) < (0.5, 0.1, 0.3, 0.02)[n // 4 % 4],
        lambda n: np.minimum(rng.geometric(0.4, records), 3 + n % 7).astype(str),
        lambda _: rng.lognormal(3, 2, records).round(2),
        lambda n: np.where(rng.random(records) < (0.9, 0.01, 1)[n // 4 % 3], rng.integers(1000, size=records), None),
    )
    return {f"field_{n}": kinds[n % 4](n) for n in range(fields)}


@cache
def orders(records=8000):
    """Heavy tails and busy users, with fields that depend on the user, on the amount and on the country."""
    rng = np.random.default_rng(0)
    busy = 1 / np.arange(1, 1501)
    user, amount = rng.choice(1500, records, p=busy / busy.sum()), rng.lognormal(3, 2, records).round(2)
    country = rng.choice(["US", "DE", "FR", "NO", "IS"], records, p=[0.7, 0.2, 0.07, 0.02, 0.01])
    columns = {
        "user": np.char.add("user-", user.astype(str)),
        "plan": np.where(user < 3, "robot", rng.choice(["free", "paid"], 1500)[user]),
        "amount": np.where(rng.random(records) < 0.1, 0, amount),
        "is_small": amount < 3,
        "coupon": np.where(amount < 1, "FREE", None),
        "country": country,
        "is_taxed": rng.random(records) < np.where(country == "US", 0.05, 0.9),
    }
    values = rows(columns)
    for value in values:
        value["items"] = ["bulk"] * 200 if rng.random() < 0.002 else ["a", "b", "c"][: rng.integers(4)]
        value |= {"robot": {"version": 1}} if value["plan"] == "robot" else {}
    return values


@cache
def samples_of_orders(name, first_seed):
    return list(samples(SAMPLERS[name], orders(), range(first_seed, first_seed + round(5 * math.sqrt(SCALE)))))


def assert_few(alarms, name):
    """Fails if so many alarms would be a surprise at a rate of 1%."""
    print(f"\n{name}: {sum(alarms)} false alarms in {len(alarms)} comparisons")
    assert sum(alarms) <= binom.ppf(0.99, len(alarms), 0.01)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        *((name, name) for name in ("uniform", "weighted", "per", "by_key")),
        *(("uniform", name) for name in SAMPLERS if name != "uniform"),
        ("weighted", "proportional"),
        ("by_key", "fraction_by_field"),
        ("per", "weighted"),
    ],
)
def test_two_samples_of_the_same_records_seldom_differ(before, after):
    pairs = product(samples_of_orders(before, 1), samples_of_orders(after, 1000))
    assert_few([bool(compare_samples(*pair).changes) for pair in pairs], f"{before} against {after}")


def test_a_weighted_sample_is_recognised_without_its_manifest():
    pairs = product(samples_of_orders("uniform", 1), samples_of_orders("proportional", 1000))
    assert_few([bool(compare_samples((None, a), (None, b)).changes) for (_, a), (_, b) in pairs], "no manifests")


def test_a_key_sample_with_busy_keys_is_recognised_without_its_manifest():
    sampler = SAMPLERS["by_key"] | {"size": 200, "records_per_key": 20}
    lines = [own for _, own in samples(sampler, orders(), range(round(8 * math.sqrt(SCALE))))]
    assert {Side(None, own).key_path for own in lines} == {"value.user"}
    assert_few([bool(compare_samples((None, a), (None, b)).changes) for a, b in combinations(lines, 2)], "keys")


@pytest.mark.parametrize("name", ["uniform", "weighted", "proportional", "per"])
def test_other_samples_are_not_taken_for_key_samples(name):
    assert {Side(None, lines).key_path for _, lines in samples_of_orders(name, 1000)} == {None}


def test_one_of_ten_equally_common_values_is_found_among_40_fields_and_false_alarms_stay_within_1_percent():
    """Works on counts, since it takes thousands of runs to tell 92% from 88%. The other fields' claims are real."""
    rng, sizes = np.random.default_rng(3), (1000, 1000)
    values = rows(other_fields(rng, 40, 2000))
    pair = SidePair(Side(None, lines_of(values[:1000])), Side(None, lines_of(values[1000:], 1000)))
    groups = [group for field in fields_of(pair.sides, IgnoredPaths([])) for group in groups_of(field) if group.tests]
    claimed = [(group, claims_of(pair, group)) for group in groups]
    others = sum(sum(own) for _, own in claimed)

    found = []
    for _ in range(round(3000 * SCALE)):
        before, after = (rng.multinomial(1000, [share] + [(1 - share) / 9] * 9) / 1000 for share in (0.1, 0.18))
        own = claims([closeness(pooled, sizes) for pooled in ((before + after) / 2).tolist()])
        found.append(z_score((before[0], after[0]), sizes) >= least_z(own[0], others + sum(own)))

    alarms = 0.0  # each test's exact chance of one, over all the ways in which its hits could fall on the two sides
    for group, own in claimed:
        first, second = map(len, group.data)
        for test, claim in zip(group.tests, own, strict=True):
            hits, least = sum(int(test.hits(data).sum()) for data in group.data), least_z(claim, others)
            ways = np.arange(max(0, hits - second), min(hits, first) + 1)
            loud = [z_score((n / first, (hits - n) / second), (first, second)) >= least for n in ways.tolist()]
            alarms += np.exp(hypergeom.logpmf(ways[loud], first + second, hits, first)).sum()
    print(f"\none of ten: found in {np.mean(found):.1%} of runs, with at most {alarms:.2%} false alarms")
    assert np.mean(found) >= 0.91
    assert alarms <= 0.01


@pytest.mark.parametrize(("fields", "runs"), [(4, 100), (200, 10)])
def test_more_fields_raise_no_more_false_alarms(fields, runs):
    rng = np.random.default_rng(fields)
    alarms = []
    for _ in range(round(runs * SCALE)):
        values = rows(other_fields(rng, fields, 600))
        alarms.append(bool(compare_values(values[:300], values[300:]).changes))
    assert_few(alarms, f"{fields} fields")


@pytest.mark.parametrize(
    ("others", "runs", "make"),
    [
        (0, 50, lambda moved, rng: np.where(moved, "DE", rng.choice(["US", "US", "FR", "NO"], len(moved)))),
        (0, 50, lambda moved, _: np.where(moved, None, "text")),
        (0, 50, lambda moved, rng: np.where(moved, 500, rng.choice([200, 200, 200, 404], len(moved)))),
        (36, 30, lambda moved, _: moved),
    ],
    ids=["category", "nulls", "status", "flag among 36 fields"],
)
def test_a_share_that_moves_from_10_to_18_percent_is_found(others, runs, make, request):
    rng = np.random.default_rng(1)
    found, promised = [], []
    for _ in range(round(runs * SCALE)):
        moved = rng.random(2000) < np.repeat([0.1, 0.18], 1000)
        values = rows(other_fields(rng, others, 2000) | {"moved": make(moved, rng)})
        comparison = compare_values(values[:1000], values[1000:])
        found.append("value.moved" in [change.path for change in comparison.changes])
        promised.append(comparison.detectable)
    print(f"\n{request.node.callspec.id}: found in {sum(found)} of {len(found)} runs")
    assert np.mean(found) >= 0.9
    assert 0.165 < np.mean(promised) < 0.18


@pytest.mark.parametrize(
    ("before", "after"), [*((name, name) for name in SAMPLERS), ("uniform", "weighted"), ("uniform", "by_key")]
)
def test_a_new_field_is_found_however_uneven_the_weights(before, after):
    for manifest, lines in samples_of_orders(after, 1000)[:3]:
        deployed = [line | {"value": line["value"] | {"region": "eu"}} for line in lines]
        changes = compare_samples(samples_of_orders(before, 1)[0], (manifest, deployed)).changes
        assert [(change.path, change.kind) for change in changes] == [("value.region", "added")]


def test_per_shows_a_shift_between_its_groups_that_the_records_alone_would_hide():
    sampler = {"type": "uniform", "size": 5, "per": "value.level"}
    before, after = ([{"level": "error" if n % 100 < share else "info"} for n in range(3000)] for share in (10, 18))
    (change,) = compare_samples(*samples(sampler, before, [1]), *samples(sampler, after, [2])).changes
    assert (change.shifts[0].value, change.before, change.after) == ("error", 0.1, 0.18)


@pytest.mark.parametrize("name", ["weighted", "per", "by_key"])
def test_shares_follow_the_weights(name):
    rng = np.random.default_rng(2)

    def traffic(share):
        failed = rng.random(8000) < share
        columns = {"user": rng.integers(2000, size=8000), "country": np.where(failed, "DE", "US"), "failed": failed}
        return rows(columns | {"amount": np.where(failed, 30, 10)})

    sampler = SAMPLERS[name] | {"size": 300}
    changes = compare_samples(*samples(sampler, traffic(0.1), [1]), *samples(sampler, traffic(0.4), [2])).changes
    (change,) = (change for change in changes if change.path == "value.failed")
    assert (change.before, change.after) == pytest.approx((0.1, 0.4), abs=0.07)
