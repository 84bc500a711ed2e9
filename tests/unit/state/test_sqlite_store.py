import sqlite3

import pytest

from reservoird.common.errors import ReservoirdError, StateError, Unavailable
from reservoird.state.sqlite import SqliteStore
from reservoird.state.store import StateKey

KEY = StateKey("orders", "all", 0)


@pytest.fixture
def folder(tmp_path):
    store = SqliteStore(tmp_path)
    store.commit({KEY: {"head": b"position", "7": b"a record" * 2000}}, {})
    store.close()
    return tmp_path


def test_what_was_committed_is_there_after_a_restart(folder):
    store = SqliteStore(folder)
    store.commit({KEY: {"7": None, "8": b""}}, {})
    assert (store.state_keys(), sorted(store.items(KEY))) == ([KEY], ["8", "head"])
    assert [store.get(KEY, item) for item in ("head", "7", "8")] == [b"position", None, b""]
    assert not any(b"a record" in file.read_bytes() for file in folder.iterdir())


def test_a_second_opener_is_refused_until_the_first_closes(folder):
    first = SqliteStore(folder)
    with pytest.raises(ReservoirdError, match="in use by another"):
        SqliteStore(folder)
    first.close()
    assert SqliteStore(folder).identity == first.identity


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.replace(b"position", b"pOsition"),
        lambda data: data[: len(data) // 2],
        lambda data: b"not a database" + data[14:],
    ],
)
def test_damage_is_named_and_nothing_is_overwritten(folder, damage):
    path = folder / "state.db"
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(StateError, match=f"{path} is damaged.*move it away"):
        SqliteStore(folder)
    assert path.read_bytes() == damaged


def test_a_newer_format_is_refused(folder):
    with sqlite3.connect(folder / "state.db") as db:
        db.execute("PRAGMA user_version = 2")
    before = (folder / "state.db").read_bytes()
    with pytest.raises(StateError, match="format 2, which is newer"):
        SqliteStore(folder)
    assert (folder / "state.db").read_bytes() == before


def test_a_commit_that_does_not_fit_changes_nothing_and_can_be_repeated(folder):
    store, changes = SqliteStore(folder), {KEY: {"head": b"later", "9": bytes(1_000_000)}}
    store._db.execute("PRAGMA max_page_count = 30")
    with pytest.raises(Unavailable, match="full"):
        store.commit(changes, {})
    assert store.get(KEY, "head") == b"position"
    store._db.execute("PRAGMA max_page_count = 10000")
    store.commit(changes, {})
    assert store.get(KEY, "head") == b"later"
