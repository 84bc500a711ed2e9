"""What a path reads from a record."""

import json
import random

import pytest

from reservoird.decoding.batch import Batch
from reservoird.decoding.codec import Codec
from reservoird.records.paths import BROKEN, MISSING, Path, walk
from tests.support.engine import MIDNIGHT, NOW, Engine, message, messages, offsets_of

NAMES = ["a", "b", "a.b", 'q"', "é", ""]
SCALARS = ["1", "-2.5", '"x"', "null", "true", "123456789012345678901234567890"]
ODDITIES = ["NaN", "1e999", '"\\ud800"', '"\udcff"', "tru"]


def random_json(rng, leaves, depth=3):
    """As text, so that names can repeat."""
    draw = rng.random()
    if depth == 0 or draw < 0.08 * (4 - depth):
        return rng.choice(leaves)
    parts = [random_json(rng, leaves, depth - 1) for _ in range(rng.randrange(5))]
    if draw > 0.8:
        return f"[{','.join(parts)}]"
    return "{" + ",".join(f"{json.dumps(rng.choice(NAMES))}:{part}" for part in parts) + "}"


def random_paths(rng):
    return [Path("value", tuple(rng.choices([*NAMES, "a", "b", 0, 1], k=rng.randint(1, 3)))) for _ in range(6)]


def column(path, payloads, others=()):
    return Codec([*others, path]).columns("value", payloads)[path]


@pytest.mark.parametrize("seed", range(4))
def test_a_column_is_the_same_whichever_other_paths_are_decoded(seed):
    rng = random.Random(seed)
    for _ in range(25):
        texts = [random_json(rng, SCALARS * 3 + ODDITIES) for _ in range(40)]
        payloads = [text.encode(errors="surrogateescape") for text in texts] + [None, b"", b"{", b"\xff", b'{"a":1}x']
        rng.shuffle(payloads)
        paths = random_paths(rng)
        for path in paths:
            assert repr(column(path, payloads, paths)) == repr(column(path, payloads)), (str(path), paths)


@pytest.mark.parametrize("seed", range(2))
def test_a_column_of_valid_json_is_what_the_standard_library_reads(seed):
    rng = random.Random(seed)
    for _ in range(25):
        payloads = [random_json(rng, SCALARS).encode() for _ in range(40)]
        paths = random_paths(rng)
        for path in paths:
            assert column(path, payloads, paths) == [walk(json.loads(payload), path.steps) for payload in payloads]


def test_missing_null_and_undecodable_are_told_apart():
    payloads = [b'{"a":null}', b"{}", b"[1]", None, b"not json", b'{"a":1']
    assert column(Path.parse("value.a"), payloads) == [None, MISSING, MISSING, MISSING, BROKEN, BROKEN]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("value.items[0].sku", "x"),
        ("value.items[1].sku", MISSING),
        ('value["a.b"]', 1),
        ("value.a.b", 2),
        ("key", '{"id":7}'),
        ("key.id", 7),
        ("headers.trace.id", "last"),
        ("headers.other", MISSING),
        ("timestamp", MIDNIGHT),
        ("partition", 3),
        ("offset", 9),
        ("size", 51),
    ],
)
def test_each_kind_of_path(text, expected):
    path = Path.parse(text)
    headers = [("trace.id", b"first"), ("trace.id", b"last")]
    record = message(9, b'{"items":[{"sku":"x"}],"a.b":1,"a":{"b":2}}', key=b'{"id":7}', headers=headers)
    assert Batch(3, [record], Codec([path]), NOW).column(path).values == [expected]


def test_a_payload_is_decoded_once_for_all_paths(monkeypatch):
    paths = [Path.parse("value.a"), Path.parse("value.b")]
    codec, sides = Codec(paths), []
    decode = codec.columns
    monkeypatch.setattr(codec, "columns", lambda side, *rest: sides.append(side) or decode(side, *rest))
    batch = Batch(0, messages([{"a": 1, "b": 2}]), codec, NOW)
    assert [batch.column(path).values for path in paths * 2] == [[1], [2], [1], [2]]
    assert sides == ["value"]


def test_a_number_in_a_string_weighs_as_the_number():
    amounts = [1 + n * 0.25 for n in range(50)]
    sampler = {"type": "weighted", "size": 5, "weight": "value.w"}
    plain = Engine(sampler).feed(messages({"w": amount} for amount in amounts)).snapshot()
    quoted = Engine(sampler).feed(messages({"w": f"{amount:.2f}"} for amount in amounts)).snapshot()
    assert len(plain.entries) == 5
    assert [(e.offset, e.weight) for e in quoted.entries] == [(e.offset, e.weight) for e in plain.entries]


@pytest.mark.parametrize("kind", ["weighted", "proportional"])
def test_bad_weights_are_counted_and_fill_no_spare_place(kind):
    weights = [2, 0, float("nan"), float("inf"), -1, "x", True, "1_0", [1], 10**400, None]
    values = [*({"w": weight} for weight in weights), {}, b"not json"]
    snapshot = Engine({"type": kind, "size": 20, "weight": "value.w"}).feed(messages(values)).snapshot()
    assert offsets_of(snapshot) == [0]
    assert snapshot.manifest["seen"] == 1
    assert snapshot.manifest["skipped"] == {"bad_weight": 9, "missing_field": 2, "undecodable": 1}
