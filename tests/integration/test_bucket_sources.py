"""`inspect`, `estimate` and `compare` on s3:// URLs, with a real S3 server."""

import json
import os

import pytest

from reservoird.cli.parser import build_parser
from reservoird.cli.support.source import load
from reservoird.common.errors import ReservoirdError, Unavailable
from reservoird.outputs.bucket import Bucket
from tests.support.cli import run_cli
from tests.support.engine import HOUR, MIDNIGHT, Engine, stamped
from tests.support.kafka import Record
from tests.support.ports import free_port
from tests.support.s3 import KEY_ID, SECRET, Prefix
from tests.support.saving import save
from tests.support.workspace import entry, uniform

SAMPLER = "orders/hourly"


@pytest.fixture(autouse=True)
def variables(bucket, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in bucket.variables().items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def ids(bucket, tmp_path):
    """Three closed windows in the bucket, oldest first."""
    stamps = [MIDNIGHT + n * HOUR // 10 for n in range(30)]
    windows = Engine({"type": "uniform", "size": 5, "window": "1h"}).feed(stamped(stamps)).snapshots()
    for each in windows:
        for file in save(tmp_path / each.id, each, window=each.manifest["window"] | {"complete": True}).iterdir():
            bucket.store.put(f"{SAMPLER}/snapshots/{each.id}/{file.name}", file.read_bytes())
    name_latest(bucket, windows[-1].id)
    return [each.id for each in windows]


def name_latest(bucket, name):
    bucket.store.put(f"{SAMPLER}/latest.json", json.dumps({"id": name}).encode())


def remove(bucket, name):
    bucket.store.delete([f"{SAMPLER}/snapshots/{name}/{file}" for file in ("manifest.json", "records.jsonl")])


def read(url, latest=False):
    return load(build_parser().parse_args(["inspect", url]), url, latest)


def refusal(url):
    with pytest.raises(ReservoirdError) as caught:
        read(url)
    return caught.value.exit_code, str(caught.value)


@pytest.mark.parametrize(
    ("prefix", "settings"),
    [("plain", {}), ("a b/é=1%20+~", {"format": "parquet"}), ("typed", {"format": "parquet", "typed": True})],
    ids=["jsonl", "parquet", "typed"],
)
def test_the_commands_say_the_same_of_a_bucket_of_its_copy_and_of_files(kafka, workspace, bucket, prefix, settings):
    topic, bucket = kafka.create_topic(), Prefix(bucket.endpoint, f"{bucket.name}/{prefix}")
    values = [{"amount": n % 97} | ({"coupon": True} if n >= 300 else {}) for n in range(650)]
    records = (Record(json.dumps(v).encode(), timestamp=MIDNIGHT + n * HOUR // 300) for n, v in enumerate(values))
    kafka.produce(topic, records)
    outputs = {"disk": {"type": "file", "dir": str(workspace.samples)}, "lake": bucket.output(**settings)}
    workspace.run(entry(topic, {"hourly": uniform(100, window="1h", grace="0s")}), outputs=outputs)
    first, second = bucket.snapshot_ids(topic, "hourly")
    answers = []
    for place in (workspace.samples, bucket.url, bucket.download(workspace.folder / "copy")):
        sampler = f"{place}/{topic}/hourly"
        assert read(sampler).manifest["id"] == second
        answers.append(read(sampler).lines)
    assert answers[0] == answers[1] == answers[2]

    on_disk, url = (f"{place}/{topic}/hourly" for place in (workspace.samples, bucket.url))
    question = ("sum(value.amount)", "--json")
    assert run_cli("estimate", url, *question).stdout == run_cli("estimate", on_disk, *question).stdout
    assert "100 records of 300 seen. The checksum is right." in run_cli("inspect", f"{url}/").stdout
    changes = json.loads(run_cli("compare", f"{url}/snapshots/{first}", url, "--json").stdout)["changes"]
    assert [(each["path"], each["kind"]) for each in changes] == [("value.coupon", "added")]


def test_a_url_may_name_a_sampler_a_snapshot_or_a_file(bucket, ids):
    sampler, old = f"{bucket.url}/{SAMPLER}", f"{bucket.url}/{SAMPLER}/snapshots/{ids[0]}"
    name_latest(bucket, ids[1])
    for url in (sampler, f"{sampler}//", f"{sampler}/latest.json", f"{sampler}/latest", f"{sampler}/latest-complete/"):
        assert read(url).manifest["id"] == read(url, latest=True).manifest["id"] == ids[1]
    for url in (old, f"{old}/", f"{old}/manifest.json", f"{old}/records.jsonl", f"S3{old[2:]}"):
        assert read(url).manifest["id"] == ids[0] and read(url).verified
    bucket.store.copy(f"{SAMPLER}/snapshots/{ids[0]}/records.jsonl", "mine.jsonl")
    assert read(f"{bucket.url}/mine.jsonl")[:2] == (None, read(old).lines)
    bucket.store.delete(f"{SAMPLER}/latest.json")  # as after a crash in the first write
    assert read(sampler).manifest["id"] == ids[2]


def test_a_changed_or_missing_records_file_is_refused(bucket, ids):
    key = f"{SAMPLER}/snapshots/{ids[-1]}/records.jsonl"
    bucket.store.put(key, bucket.read(key).partition(b"\n")[2])
    code, error = refusal(f"{bucket.url}/{SAMPLER}")
    assert code == 1 and "the checksum of records.jsonl is not the one in the manifest" in error
    bucket.store.delete(key)
    assert refusal(f"{bucket.url}/{SAMPLER}") == (1, f"cannot read {bucket.url}/{key}: there is no such object")


def test_a_wrong_url_says_what_is_there(bucket, ids):
    url, sampler = bucket.url, f"{bucket.url}/{SAMPLER}"
    bucket.store.delete(f"{SAMPLER}/snapshots/{ids[0]}/manifest.json")
    bucket.store.put("new/hourly/.claim.json", b"{}")
    for wrong, expected in (
        (url, f"is not a snapshot; try {sampler}"),
        (f"{url}/orders/", f"is not a snapshot; try {sampler}"),
        (f"{sampler}/snapshots", f"is not a snapshot; try {sampler}/snapshots/{ids[2]}, "),
        (f"{sampler}/snapshots/{ids[0]}", "it is still being written"),
        (f"{sampler}/snapshots/{ids[0][:-1]}", f"`keep` may have removed it. For the newest snapshot, give {sampler}"),
        (f"{sampler}/snapshots/{ids[1]}/records.parquet", f"try {sampler}/snapshots/{ids[1]}"),
        (f"{sampler}/snapshots/*/records.jsonl", "takes no wildcards"),
        (f"{url}/new/hourly", "its sampler has written none yet"),
        (f"{url}/ordres/hourly", f'does not exist; did you mean "{sampler}"?'),
        (f"{url}/payments/all", f"{url} holds {url}/new, {url}/orders"),
    ):
        code, error = refusal(wrong)
        assert code == 2 and expected in error, wrong


def test_a_key_that_may_only_list_still_learns_what_is_there(bucket, ids, monkeypatch):
    def deny(*_):
        raise Unavailable("access is denied")

    monkeypatch.setattr(Bucket, "size_of", deny)
    assert refusal(bucket.url) == (2, f"{bucket.url} is not a snapshot; try {bucket.url}/{SAMPLER}")
    assert refusal(f"{bucket.url}/{SAMPLER}") == (1, "access is denied")


@pytest.mark.parametrize("before", ["manifest.json", "records.jsonl"])
def test_a_snapshot_that_is_pruned_while_it_is_read(bucket, ids, monkeypatch, before):
    get, doomed = Bucket.get, {}

    def get_after_pruning(self, key, size=0):
        *_, name, file = key.split("/")
        if file == before and name in doomed:
            name_latest(bucket, doomed.pop(name))
            remove(bucket, name)
        return get(self, key, size)

    monkeypatch.setattr(Bucket, "get", get_after_pruning)
    name_latest(bucket, ids[0])
    doomed[ids[0]] = ids[1]
    assert read(f"{bucket.url}/{SAMPLER}").manifest["id"] == ids[1] and not doomed
    doomed[ids[1]] = ids[2]
    code, error = refusal(f"{bucket.url}/{SAMPLER}/snapshots/{ids[1]}")
    assert code == 1 and "was removed while it was read" in error


def test_a_store_that_refuses_or_is_down_is_named_without_a_secret(bucket, monkeypatch):
    assert 'the bucket "absent" does not exist' in refusal("s3://absent/x")[1]
    for name, value, expected in (
        ("AWS_SECRET_ACCESS_KEY", f"{SECRET}-wrong", "the secret key is wrong"),
        ("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}", "the connection was refused"),
    ):
        monkeypatch.setenv(name, value)
        error = run_cli("inspect", bucket.url, expect=1).stderr
        assert expected in error and SECRET not in error and KEY_ID not in error
