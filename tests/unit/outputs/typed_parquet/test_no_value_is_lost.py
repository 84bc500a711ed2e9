"""Seeded random records: each value can be recovered exactly from `value` or `value_raw`, without the file's notes."""

import json
import random
from decimal import Decimal

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from reservoird.outputs.typed_parquet import encoder
from tests.support.typed_parquet import encode, snapshot_of, table_of

NAMES = ["a", "b", "c", "d", "e", "f", "g", "A", "", "a.b", 'q"', "\0", "é", "_empty", "element"]
SCALARS = [
    lambda rng: str(rng.randint(-5, 5)),
    lambda rng: str(rng.choice([-1, 1]) * 2 ** rng.choice([53, 63, 64]) + rng.randint(-1, 1)),
    lambda rng: repr(rng.random() * 10 ** rng.randint(-30, 30)),
    lambda rng: f"{rng.uniform(0, 100):.{rng.choice([2, 2, 2, 13, 14, 15, 16, 25])}f}",
    lambda rng: rng.choice(["1", "2.5", "3.0", "1e2", "1e400", "1e-400", "-0.0"]),
    lambda rng: json.dumps(rng.choice(["", "5", "null", "a:b", "é\0\n", "😀"]), ensure_ascii=rng.random() < 0.5),
    lambda rng: rng.choice(["true", "false"]),
]


def writer(rng, odd, depth=0):
    """Returns a function that writes JSON of one random shape, with a chance `odd` of another at each place."""
    choice = rng.random() if depth else 0
    if depth > 3 or choice > 0.45:
        scalar = rng.choice(SCALARS)

        def usual():
            return scalar(rng)
    elif choice > 0.25:
        item = writer(rng, odd, depth + 1)

        def usual():
            return f"[{', '.join(item() for _ in range(rng.randrange(4)))}]"
    else:
        names = rng.sample(NAMES if rng.random() < 0.3 else NAMES[:7], rng.randrange(6))
        members = [(json.dumps(name), writer(rng, odd, depth + 1)) for name in names]

        def usual():
            some = rng.sample(members, len(members))[rng.random() < 0.3 :]
            some += some[: rng.random() < odd / 3]  # a key twice
            return "{" + ",".join(f"{name}:{member()}" for name, member in some) + "}"

    return lambda: writer(rng, 0, depth + 1)() if rng.random() < odd else "null" if rng.random() < 0.1 else usual()


def exact(text):
    """Numbers are Decimals. Null members are left out, since a struct shows an absent one as null too."""

    def members(pairs):
        return sorted(((name, member) for name, member in pairs if member is not None), key=lambda pair: pair[0])

    def number(digits):
        return ("number", Decimal(digits))

    return json.loads(text, parse_float=number, parse_int=number, object_pairs_hook=lambda pairs: {0: members(pairs)})


def as_json(cell, kind):
    if cell is None:
        return "null"
    if pa.types.is_struct(kind):
        return "{" + ",".join(f"{json.dumps(each.name)}:{as_json(cell[each.name], each.type)}" for each in kind) + "}"
    if pa.types.is_list(kind):
        return f"[{','.join(as_json(item, kind.value_type) for item in cell)}]"
    return cell if kind == pa.json_() else json.dumps(cell)


@pytest.mark.parametrize("seed", range(4))
def test_every_value_can_be_recovered(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(encoder, "_BATCH_ROWS", 7 if seed % 2 else 1000)
    rng, rows, raw_rows = random.Random(seed), 0, 0
    for _ in range(15):
        write = writer(rng, rng.choice([0, 0.01, 0.05, 0.3]))
        texts = [write() for _ in range(rng.choice([1, 5, 60]))]
        snapshot = snapshot_of([text.encode() for text in texts])
        table = table_of(snapshot)
        for text, row in zip(texts, table.select(["value", "value_raw"]).to_pylist(), strict=True):
            if row["value_raw"] is None:
                assert exact(as_json(row["value"], table["value"].type)) == exact(text)
            else:
                assert row == {"value": None, "value_raw": text}
        rows, raw_rows = rows + len(table), raw_rows + len(table) - table["value_raw"].null_count
        (path := tmp_path / "records.parquet").write_bytes(encode(snapshot))
        assert len(duckdb.read_parquet(str(path)).fetchnumpy()["value"]) == len(pd.read_parquet(path)) == len(texts)
    assert min(raw_rows, rows - raw_rows) > 20  # both columns were tried
