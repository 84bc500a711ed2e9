"""Typed Parquet of hand-made records, and what it must read back as."""

import json

import pyarrow as pa
import pyarrow.parquet as pq

from reservoird.cli.support.record_lines import parse_json
from reservoird.outputs import jsonl
from reservoird.outputs.typed_parquet import decoder
from reservoird.outputs.typed_parquet.encoder import TypedEncoder
from tests.support.engine import messages
from tests.support.schema_engine import engine

ALL = {"type": "uniform", "size": 100_000}


def snapshot_of(values, **options):
    """A value that is not bytes or None becomes JSON."""
    return engine(ALL, **options).feed(messages(values)).snapshot()


def encode(snapshot):
    return b"".join(TypedEncoder(snapshot))


def table_of(snapshot):
    """Also checks that the file reads back as the snapshot's record lines, down to their order of members."""
    encoder = TypedEncoder(snapshot)
    data = b"".join(encoder)
    lines = [parse_json(line) for line in jsonl.lines(snapshot.spec, snapshot.entries)]
    assert list(map(json.dumps, decoder.decode(data, parse_json))) == list(map(json.dumps, lines))
    table = pq.ParquetFile(pa.BufferReader(data)).read()
    assert encoder.raw_rows == len(table) - table["value_raw"].null_count
    return table
