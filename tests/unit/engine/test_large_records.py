"""A sample of large records is not copied on its way through a checkpoint, a snapshot and an output."""

import io
import json
import random
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import pyarrow.parquet as pq

from reservoird.engine.windows import pane_cache
from reservoird.outputs import jsonl, parquet
from reservoird.state.sqlite import SqliteStore
from tests.support.engine import MIDNIGHT, MINUTE, Engine, message

SIZE, RECORD_BYTES = 60, 50_000
SAMPLE_BYTES = SIZE * RECORD_BYTES


@contextmanager
def traced():
    """Afterwards, `samples` is the peak of Python's allocations as a multiple of the sample."""
    peak = SimpleNamespace()
    tracemalloc.start()
    try:
        yield peak
        peak.samples = tracemalloc.get_traced_memory()[1] / SAMPLE_BYTES
    finally:
        tracemalloc.stop()


def value(offset):
    return random.Random(offset).randbytes(RECORD_BYTES // 2).hex().encode()


def feed(engine, count):
    for offset in range(count):
        engine.feed([message(offset, value(offset), MIDNIGHT + offset * MINUTE)])
    return engine


def test_a_checkpoint_and_a_snapshot_hold_the_sample_once():
    engine = Engine({"type": "uniform", "size": SIZE})
    with traced() as peak:
        snapshot = feed(engine, SIZE).snapshot()
        jsonl.checksum(jsonl.lines(snapshot.spec, snapshot.entries))

    assert 1 < peak.samples < 1.3
    assert [entry.record.value for entry in snapshot.entries] == [value(offset) for offset in range(SIZE)]


def test_a_snapshot_keeps_its_records_when_the_store_moves_on():
    engine = feed(Engine({"type": "time_decay", "size": 2, "half_life": "1s"}), 2)
    snapshot = engine.snapshot()

    assert [entry.offset for entry in feed(engine, 9).snapshot().entries] == [7, 8]
    assert [entry.record.value for entry in snapshot.entries] == [value(0), value(1)]


def test_a_record_that_is_drawn_many_times_is_held_once(tmp_path):
    engine = Engine({"type": "uniform", "size": SIZE, "replace": True})
    engine.store = SqliteStore(tmp_path)
    engine.restart()
    with traced() as peak:
        snapshot = feed(engine, 2).snapshot()
    engine.store.close()

    assert len(snapshot.entries) == SIZE
    assert peak.samples < 0.3


def test_a_large_sample_that_churns_frees_its_old_records_early(monkeypatch):
    monkeypatch.setattr(pane_cache, "_DOUBLE_UP_TO_BYTES", 100_000)
    monkeypatch.setattr(pane_cache, "_SWEEP_ABOVE_BYTES", 100_000)
    engine = Engine({"type": "time_decay", "size": SIZE, "half_life": "1s"})
    with traced() as peak:
        feed(engine, 5 * SIZE)

    assert peak.samples < 1.3


def test_parquet_comes_one_row_group_at_a_time(monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_BYTES", SAMPLE_BYTES // 10)
    parts = list(parquet.encode(feed(Engine({"type": "uniform", "size": SIZE}), SIZE).snapshot()))

    assert max(map(len, parts)) < sum(map(len, parts)) / 5
    shown = pq.read_table(io.BytesIO(b"".join(parts)))["value"].to_pylist()
    assert [json.loads(text).encode() for text in shown] == [value(offset) for offset in range(SIZE)]
