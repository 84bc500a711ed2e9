"""A value that was removed or replaced must leave the disk: a changed redaction rule relies on it."""

import random
import re
from types import SimpleNamespace

import pytest

from reservoird.state import sqlite
from reservoird.state.store import StateKey


@pytest.fixture
def clock(monkeypatch):
    """Each reading takes 10 ms, and so does a scrub."""
    clock = SimpleNamespace(now=0.0)

    def monotonic():
        clock.now += 0.01
        return clock.now

    monkeypatch.setattr(sqlite, "time", SimpleNamespace(monotonic=monotonic))
    return clock


def churn(store, folder):
    """Commits until the files hold a value that the store does not. Returns a way to ask whether they still do."""
    rng, live = random.Random(0), {}

    def traces():
        found = {mark for file in folder.iterdir() for mark in re.findall(rb"<\d{7}>", file.read_bytes())}
        return found - set(live.values())

    for turn in range(40):
        changes = dict.fromkeys(rng.sample(sorted(live), len(live) // 5))
        live = {item: mark for item, mark in live.items() if item not in changes}
        for number in range(200):
            item = str(rng.randrange(10_000))
            live[item] = b"<%04d%03d>" % (turn, number)
            changes[item] = live[item] * rng.choice([1, 5, 20, 60, 600])
        store.commit({StateKey("orders", "all", 0): changes}, {})
        if traces():
            return traces
    pytest.skip("this SQLite leaves no traces to scrub")


def test_traces_go_soon_after_the_last_commit(tmp_path, clock):
    store = sqlite.SqliteStore(tmp_path)
    traces = churn(store, tmp_path)
    clock.now += 1
    store.poll()
    assert not traces()


def test_traces_go_at_a_clean_stop(tmp_path, clock):
    store = sqlite.SqliteStore(tmp_path)
    traces = churn(store, tmp_path)
    store.close()
    assert not traces()


def test_traces_that_a_crash_left_go_without_another_commit(tmp_path, clock):
    store = sqlite.SqliteStore(tmp_path)
    traces = churn(store, tmp_path)
    store._vacuum = lambda: None
    store.close()
    store = sqlite.SqliteStore(tmp_path)
    clock.now += 30
    store.poll()
    assert not traces()
