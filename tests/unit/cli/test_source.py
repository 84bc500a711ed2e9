"""A SOURCE that is saved: a snapshot's folder, a sampler's folder, or a file of record lines."""

import bz2
import gzip
import io
import json
import lzma
import random
import shutil
import sys

import pyarrow.parquet as pq
import pytest

from reservoird.cli.parser import build_parser
from reservoird.cli.support.source import load
from reservoird.common.errors import ReservoirdError
from reservoird.config import extras
from reservoird.outputs import parquet
from tests.support.engine import EVERY_TYPE, HOUR, MIDNIGHT, Engine, message, messages, order, stamped
from tests.support.saving import lines_of, save

VALUES = [{"n": n, "city": "Tromsø \u2028"} for n in range(30)]


def read(source, *flags, latest=False):
    arguments = build_parser().parse_args(["inspect", str(source), *flags])
    return load(arguments, arguments.source, latest)


def refusal(source, *flags):
    with pytest.raises(ReservoirdError) as caught:
        read(source, *flags)
    return caught.value.exit_code, str(caught.value)


def snapshot_of(values, **settings):
    return Engine({"type": "uniform", "size": 100, **settings}).feed(messages(values)).snapshot()


@pytest.fixture(scope="module")
def snapshot():
    return snapshot_of(VALUES)


def parsed(data):
    return list(map(json.loads, data.splitlines()))


def streamed(source):
    arguments = build_parser().parse_args(["inspect", str(source)])
    return load(arguments, arguments.source, stream=True)


def test_a_streamed_snapshot_gives_the_same_lines_even_if_it_is_deleted_meanwhile(tmp_path, snapshot):
    folder = save(tmp_path / "s", snapshot)
    whole, sample = read(folder), streamed(folder)
    shutil.rmtree(folder)
    assert (sample.lines, list(sample.stream), sample.verified) == ([], whole.lines, True)


def test_a_streamed_snapshot_is_checked_like_any_other(tmp_path, snapshot):
    with pytest.raises(ReservoirdError, match="has 30 records, and its manifest says 31"):
        list(streamed(save(tmp_path, snapshot, size=31)).stream)
    with pytest.raises(ReservoirdError, match="is damaged: line 31 is not valid JSON"):
        list(streamed(save(tmp_path, snapshot, lines_of(snapshot) + b"{")).stream)
    with pytest.raises(ReservoirdError, match="checksum"):
        streamed(save(tmp_path, snapshot, records_sha256="0" * 64))


RESAVED = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "byte-order mark": lambda data: data.decode().encode("utf-8-sig"),
    "PowerShell": lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda data: data.decode().encode("utf-16-be"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "blank lines": lambda data: b"\n" + data.replace(b"\n", b" \n\t\n"),
    "no last line end": lambda data: data.rstrip(),
}
REWRITTEN = {
    "jq": lambda data: "\n".join(json.dumps(line, indent=2) for line in parsed(data)).encode(),
    "jq -s": lambda data: json.dumps(parsed(data), indent=2).encode(),
    "jq -sc": lambda data: json.dumps(parsed(data)).encode(),
    "whole numbers with a point": lambda data: data.replace(b'"partition":0,', b'"partition":0.0,'),
    "joined, each with a mark": lambda data: b"".join(b"\xef\xbb\xbf" + row for row in data.splitlines(True)),
}


@pytest.mark.parametrize("form", RESAVED | REWRITTEN)
def test_a_file_and_stdin_give_the_same_lines_however_they_were_saved(snapshot, tmp_path, monkeypatch, form):
    data = (RESAVED | REWRITTEN)[form](lines_of(snapshot))
    (tmp_path / "saved").write_bytes(data)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    for source in (tmp_path / "saved", "-"):
        assert read(source)[:2] == (None, parsed(lines_of(snapshot)))


@pytest.mark.parametrize("form", RESAVED)
def test_a_snapshot_keeps_its_checksum_when_saved_another_way(snapshot, tmp_path, form):
    save(tmp_path, snapshot).joinpath("records.jsonl").write_bytes(RESAVED[form](lines_of(snapshot)))
    found = read(tmp_path)
    assert found.verified and found.lines == parsed(lines_of(snapshot))


@pytest.mark.parametrize("per", [{}, {"per": "value.country"}])
@pytest.mark.parametrize("kind", EVERY_TYPE)
def test_every_samplers_snapshot_is_read_whole(tmp_path, kind, per):
    rng = random.Random(1)
    written = Engine(EVERY_TYPE[kind] | per).feed(messages([order(rng) for _ in range(200)])).snapshot()
    found = read(save(tmp_path, written))
    assert found.lines == parsed(lines_of(written)) and found.manifest["seen"] == written.manifest["seen"] > 150


def test_a_file_takes_the_manifest_beside_it_only_if_that_is_its_own(snapshot, tmp_path):
    data = lines_of(snapshot)
    save(tmp_path, snapshot)
    (tmp_path / "copy.jsonl").write_bytes(data)
    (tmp_path / "some.jsonl").write_bytes(data[: data.index(b"\n")])
    for name in ("records.jsonl", "manifest.json", "copy.jsonl"):
        assert read(tmp_path / name).manifest["seen"] == 30
    assert read(tmp_path / "some.jsonl")[:2] == (None, parsed(data)[:1])
    (tmp_path / "some.jsonl").rename(tmp_path / "records.jsonl")
    code, error = refusal(tmp_path / "records.jsonl")
    assert code == 1 and "checksum of records.jsonl" in error


@pytest.mark.parametrize(
    ("change", "code", "expected"),
    [
        (lambda data: data[:-20], 1, "line 30 is cut off"),
        (lambda data: data.replace(b'"n": 4,', b'"n": ,'), 1, "line 5 is not valid JSON"),
        (lambda data: gzip.compress(data)[:-9], 1, "cannot be unpacked as gzip"),
        (lambda data: data.replace(b"\\u00f8", b"\xf8"), 1, "line 1 is not UTF-8"),
        (lambda data: data.replace(b'"weight":1.0', b'"weight":"1"'), 1, "line 1 has a weight"),
        (lambda data: data.replace(b'"offset":7,', b'"offset":7.5,'), 1, "line 8 has no whole number"),
        (lambda data: data.replace(b'"json"', b'"base64"'), 1, "does not fit its value_encoding"),
        (lambda data: data.replace(b'"headers":[]', b'"headers":[1]'), 1, "has headers that"),
        (lambda data: b"\n", 1, "has no record lines"),
        (lambda data: b'{"weight": 3, "value": 5}\n', 2, "without --values"),
        (lambda data: b"partition,offset\n1,2\n", 2, "line 1 is not JSON"),
        (lambda data: b'{\n"records_sha256": ""}', 2, "is a manifest"),
        (lambda data: b"\x28\xb5\x2f\xfd" + data, 2, "compressed with zstd"),
        (lambda data: b"PAR1" + data, 1, "not a snapshot's Parquet"),
        (lambda data: data + data.replace(b'"topic":"t"', b'"topic":"u\\u001b"'), 2, "several topics: t, u\\x1b"),
        (lambda data: data + data, 2, "offset 0 of partition 0 twice"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(snapshot, tmp_path, change, code, expected):
    (tmp_path / "bad").write_bytes(change(lines_of(snapshot)))
    found_code, error = refusal(tmp_path / "bad")
    assert found_code == code and expected in error


def test_only_lines_that_seem_to_join_two_samples_get_a_warning(snapshot, tmp_path, caplog):
    rows, file = lines_of(snapshot).splitlines(True), tmp_path / "lines"
    with_replacement = lines_of(snapshot_of(VALUES, replace=True)).splitlines(True)
    for harmless in (rows, random.Random(1).sample(rows, 30), with_replacement):
        file.write_bytes(b"".join(harmless))
        assert len(read(file).lines) == len(harmless) and not caplog.text
    file.write_bytes(b"".join(rows[::2] + rows[1::2]))
    assert len(read(file).lines) == 30 and "counts and sums are too high" in caplog.text


@pytest.mark.parametrize("changes", [{"seen": "many"}, {"gaps": [{}]}, {"size": 29}, {"format_version": None}])
def test_a_damaged_manifest_is_refused(snapshot, tmp_path, changes):
    code, error = refusal(save(tmp_path, snapshot, **changes))
    assert code == 1 and "is damaged" in error and "manifest" in error


def test_parquet_gives_the_same_lines_and_no_sizes_once_its_rows_have_moved(tmp_path):
    records = [message(0, b' {"g": 1, "big": 1e999}\n', key=b"\xff", headers=[("h", b"v")]), message(1, {"g": None})]
    grouped = Engine({"type": "uniform", "size": 5, "per": "value.g"}).feed(records).snapshot()
    folder = save(tmp_path / "table", grouped, b"".join(parquet.encode(grouped)), "records.parquet")
    lines = read(folder).lines
    assert lines == parsed(lines_of(grouped)) and [line["size"] for line in lines] == [25, 11]
    table = pq.read_table(folder / "records.parquet")
    assert "size" not in table.column_names
    with pq.ParquetWriter(tmp_path / "sorted.parquet", table.schema) as writer:
        writer.write_table(table.take([1, 0]))
        writer.add_key_value_metadata(pq.read_metadata(folder / "records.parquet").metadata)
    assert [(line["offset"], line["size"]) for line in read(tmp_path / "sorted.parquet").lines] == [
        (1, None),
        (0, None),
    ]


@pytest.mark.parametrize(
    ("values", "redact", "sizes"),
    [
        (["é".encode(), b"\xff\0", None], [], [2, 2, 0]),
        ([b"text", b' {"a": 1}'], [], [None, None]),
        ([b"***"], [{"path": "value", "action": "mask"}], [None]),
    ],
)
def test_lines_from_before_size_get_it_if_it_is_known_for_all(tmp_path, values, redact, sizes):
    old = snapshot_of(values)
    lines = [{name: value for name, value in line.items() if name != "size"} for line in parsed(lines_of(old))]
    save(tmp_path, old, "".join(json.dumps(line) + "\n" for line in lines).encode(), redact=redact)
    assert [line["size"] for line in read(tmp_path).lines] == sizes


def test_a_samplers_folder_from_a_bucket_means_what_its_latest_json_names(tmp_path):
    sampler = tmp_path / "orders/all"
    for name, size in (("1", 10), ("2", 20), ("3", 30)):
        save(sampler / "snapshots" / name, snapshot_of(VALUES[:size]))
    (sampler / "latest.json").write_text('{"id": "2"}')
    assert [len(read(source).lines) for source in (sampler, sampler / "latest.json")] == [20, 20]
    assert refusal(tmp_path)[1].endswith(f"try {sampler}")
    shutil.rmtree(sampler / "snapshots/2")  # as if it was copied while the daemon wrote
    assert len(read(sampler, latest=True).lines) == 30
    for damaged in ("", "[]", '{"id": "../../other"}'):
        (sampler / "latest.json").write_text(damaged)
        assert "latest.json does not name a snapshot" in refusal(sampler)[1]


def test_a_url_without_the_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    assert "pip install '.[s3]'" in refusal("s3://bucket/x")[1]


def test_a_samplers_folder_means_its_newest_closed_window_with_or_without_links(tmp_path):
    engine = Engine({"type": "uniform", "size": 5, "window": "1h"}).feed(
        stamped([MIDNIGHT + n * HOUR for n in range(3)])
    )
    oldest, closed, newest = windows = engine.snapshots()
    for each in windows:
        window = each.manifest["window"] | {"complete": each is not newest}
        save(tmp_path / "snapshots" / each.id, each, window=window)
    for link, target in (("nothing", oldest), ("latest", newest), ("latest-complete", closed)):
        (tmp_path / link).symlink_to(f"snapshots/{target.id}")
        assert (read(tmp_path).manifest["id"], read(tmp_path, latest=True).manifest["id"]) == (closed.id, newest.id)
    for each in (oldest, closed):
        shutil.rmtree(tmp_path / "snapshots" / each.id)
    assert read(tmp_path).manifest["id"] == newest.id
    assert "copy snapshots with cp -rL" in refusal(tmp_path / "latest-complete")[1]


def test_a_window_from_before_the_sampler_lost_its_window_is_not_chosen(snapshot, tmp_path):
    (window,) = Engine({"type": "uniform", "size": 5, "window": "1h"}).feed(stamped([MIDNIGHT])).snapshots()
    save(tmp_path / "latest-complete", window), save(tmp_path / "latest", snapshot)
    assert read(tmp_path).manifest["id"] == snapshot.id


def test_wrong_sources_and_topic_flags_exit_2_with_a_hint(snapshot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = save(tmp_path / "samples/orders/all/latest", snapshot)
    for arguments, expected in (
        (["orders"], "orders does not exist. If it is a topic, name its brokers with -b"),
        (["samples/order/all"], 'did you mean "samples/orders/all"?'),
        (["samples"], "try samples/orders/all/latest"),
        ([folder, "-n", "1000"], "-n applies only to a topic"),
        (["-", "--since", "1h", "--redact", "key=mask"], "--since, --redact apply only to a topic"),
        (["-t", "samples"], 'to read the topic "samples", name its brokers'),
        (["s3://me:hunter2@bucket/x"], "keys, an endpoint and a region do not go in the URL"),
        (["s3://me:hunter2@bucket/x", "-n", "5"], "-n applies only to a topic"),
        (["s3://"], "the URL is wrong: expected s3://BUCKET/PREFIX"),
        (["gs://me:hunter2@bucket/x"], "cannot read a URL that starts with gs://; give an s3:// URL"),
        (["https://me:hunter2@store/x"], "put its address in AWS_ENDPOINT_URL"),
    ):
        code, error = refusal(*arguments)
        assert code == 2 and expected in error and "hunter2" not in error
