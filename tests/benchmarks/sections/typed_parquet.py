"""Writing a snapshot as typed Parquet, against Parquet with JSON columns. Both run in this process, without Kafka."""

import gc
import json
import random
import statistics
import time
from contextlib import contextmanager
from datetime import datetime
from functools import partial

import pyarrow.parquet as pq

from reservoird.cli.run import GC_THRESHOLD
from reservoird.outputs import parquet
from reservoird.outputs.snapshot_files import write_file
from reservoird.outputs.typed_parquet.encoder import TypedEncoder
from tests.benchmarks.measure import progress
from tests.benchmarks.report import Report
from tests.benchmarks.sections.formats import EDIT_SCHEMA
from tests.support.engine import MIDNIGHT, message
from tests.support.schema_engine import avro, avro_schema, engine, frame
from tests.support.wikipedia_edits import edits

RECORDS = 100_000
_ENCODERS = {"plain": parquet.encode, "typed": TypedEncoder}


@contextmanager
def _collecting_garbage_as_the_daemon_does():
    before = gc.get_threshold()
    gc.set_threshold(GC_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@_collecting_garbage_as_the_daemon_does()
def run(bench):
    report = Report()
    for name, make in CASES.items():
        snapshot, seconds = make(), {encoder: [] for encoder in _ENCODERS}
        for _ in range(bench.runs):
            for encoder, encode in _ENCODERS.items():
                began = time.perf_counter()
                write_file(bench.folder / f"{encoder}.parquet", encode(snapshot))
                seconds[encoder].append(time.perf_counter() - began)
                progress(f"{name}, {encoder}: {seconds[encoder][-1]:.2f} s")
        written = pq.read_table(bench.folder / "typed.parquet")
        assert (len(written), written["value"].null_count) == (RECORDS, 0)
        plain, typed = map(statistics.median, seconds.values())
        report.at_most(f"{name}: typed Parquet ({typed:.2f} s) against plain ({plain:.2f} s)", typed / plain, 2)
    return report


def _snapshot(values, **options):
    records = [message(offset, value, MIDNIGHT + offset, b"user-%d" % offset) for offset, value in enumerate(values())]
    return engine({"type": "uniform", "size": RECORDS}, **options).feed(records).snapshot()


def _orders():
    """About 350 bytes each, with objects, lists, fractions, nulls and a field that is often absent."""
    rng = random.Random(0)
    for number in range(RECORDS):
        items = [
            {"sku": f"sku-{rng.randrange(5000)}", "count": rng.randint(1, 5), "price": round(rng.uniform(1, 200), 2)}
            for _ in range(rng.randint(1, 4))
        ]
        address = {"country": rng.choice(["DE", "FR", "US"]), "zip": f"{rng.randrange(100_000):05}"}
        yield {
            "id": number,
            "status": rng.choice(["new", "paid", "shipped"]),
            "customer": {"id": rng.randrange(10**6), "is_new": rng.random() < 0.2, "address": address},
            "items": items,
            "tags": rng.sample(["gift", "express", "mobile"], rng.randrange(3)),
            "score": rng.random(),
            "coupon": rng.choice([None, None, "SAVE10"]),
        } | ({"note": "leave at the door"} if rng.random() < 0.1 else {})


def _avro_edits():
    for edit in map(json.loads, edits(RECORDS)):
        yield frame(avro(EDIT_SCHEMA, edit | {"time": datetime.fromisoformat(edit["time"])}))


CASES = {
    "flat JSON": partial(_snapshot, partial(edits, RECORDS)),
    "nested JSON": partial(_snapshot, _orders),
    "Avro": partial(_snapshot, _avro_edits, schemas=[avro_schema(EDIT_SCHEMA)]),
}
