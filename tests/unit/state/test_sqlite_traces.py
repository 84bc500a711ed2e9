"""A value that was removed or replaced must leave the disk: a changed redaction rule relies on it."""

import os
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


def test_a_commit_of_counts_alone_puts_the_rewrite_off(tmp_path, clock):
    store, key, statements = sqlite.SqliteStore(tmp_path), StateKey("orders", "all", 0), []
    store.commit({key: {"7": b"a record"}}, {})
    store.poll()
    store._db.set_trace_callback(statements.append)
    for _ in range(59):
        store.commit({key: {"head": b"counts", "pane/0": b"counts"}}, {})
        clock.now += 10
        store.poll()
    assert "VACUUM" not in statements
    clock.now += 11
    store.poll()
    assert statements.count("VACUUM") == 1


def test_the_rewrite_copies_the_state_to_its_own_folder_and_not_to_memory(tmp_path, clock):
    folder = tmp_path / "it's here"
    store = sqlite.SqliteStore(folder)
    store.commit({StateKey("orders", "all", 0): {str(offset): bytes(500_000) for offset in range(20)}}, {})
    os.utime(folder, ns=(0, 0))
    store.poll()
    assert folder.stat().st_mtime_ns > 0  # the copy is unlinked at once, so only this shows that it was here
    assert {file.name for file in folder.iterdir()} == {"lock", "state.db", "state.db-journal"}
