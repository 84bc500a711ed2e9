"""The JSON API: what it serves, and to whom."""

import base64
import contextlib
import json
import socket
from concurrent.futures import ThreadPoolExecutor

from tests.support.cli import run_cli
from tests.support.kafka import Record
from tests.support.workspace import entry, uniform

TOKEN = "correct:horse é"


def orders(count):
    values = (b'{"private-name": "private-%d", "price": 0.10}' % (n % 3) for n in range(count))
    return [Record(value, b"private-key", [("private-header", b"private")]) for value in values]


def basic(user, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def sample_paths(topic, sampler="all"):
    api = f"/api/v1/samples/{topic}/{sampler}"
    return [api, f"{api}/profile", f"{api}/records.jsonl", f"/samples/{topic}/{sampler}"]


def test_without_serve_samples_nothing_from_a_payload_is_served(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, orders(200))
    samplers = {"all": uniform(5, per="key"), "typo": {"type": "weighted", "size": 5, "weight": "value.prize"}}
    daemon = start_daemon(workspace.configure(entry(topic, samplers)))
    workspace.wait_for_seen(daemon, topic, 200)
    daemon.wait_until(lambda: b"value.prize" in daemon.get("/").body, "the warning")

    answers = {path: daemon.get(path) for path in ("/", "/api/v1/status", "/api/v1/samples", "/metrics")}
    refusals = {path: daemon.get(path) for path in sample_paths(topic)}
    assert {answer.status for answer in answers.values()} == {200}
    assert {answer.status for answer in refusals.values()} == {403}
    assert not [path for path, answer in (answers | refusals).items() if b"private" in answer.body]
    typo, listed = json.loads(answers["/api/v1/samples"].body)
    assert typo["skipped"] == {"missing_field": 200}
    assert (listed["topic"], listed["sampler"], listed["size"], listed["seen"]) == (topic, "all", 5, 200)


def test_a_served_sample_is_the_one_on_disk_and_needs_the_token(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, orders(300))
    config = workspace.configure(entry(topic), http={"serve_samples": True, "token": TOKEN})
    daemon = start_daemon(config)
    snapshot = workspace.wait_for_seen(daemon, topic, 300)
    api, profile, download, _ = paths = sample_paths(topic)
    bearer = {"Authorization": f"Bearer {TOKEN}".encode()}

    wrong = [{}, basic(TOKEN, ""), basic("me", TOKEN[:-1]), {"Authorization": "Basic é"}, {"Authorization": "Bearer"}]
    for path in ("/", "/api/v1/status", "/api/v1/samples", *paths):
        assert {daemon.get(path, headers).status for headers in wrong} == {401}, path
        assert {daemon.get(path, headers).status for headers in (bearer, basic("me", TOKEN))} == {200}, path
    assert daemon.get("/").headers["WWW-Authenticate"].startswith("Basic")
    assert {daemon.get(path).status for path in ("/metrics", "/-/healthy", "/-/ready")} == {200}

    assert json.loads(daemon.get(api, bearer).body) == {"manifest": snapshot.manifest, "records": snapshot.records}
    assert json.loads(daemon.get(f"{api}?offset=98&limit=5", bearer).body)["records"] == snapshot.records[98:]
    assert json.loads(daemon.get(f"{api}?limit=0", bearer).body)["records"] == []
    assert daemon.get(download, bearer).body == (snapshot.path / "records.jsonl").read_bytes()
    inspected = run_cli("inspect", snapshot.path, "--json").stdout
    assert json.loads(daemon.get(profile, bearer).body) == json.loads(inspected)
    assert daemon.get(f"{api}?limit=-1", bearer).status == 400
    for missing in (sample_paths(topic, "other")[0], sample_paths("%3Cb%3E")[3], "/static/../routes.py"):
        assert daemon.get(missing, bearer).status == 404
    daemon.stop()
    assert "horse" not in daemon.stderr

    daemon = start_daemon(workspace.configure(entry(topic, every="1h"), http={"serve_samples": True})).wait_ready()
    assert json.loads(daemon.get(api).body)["records"] == snapshot.records, "a restart serves what is stored"
    hosts = {"localhost:1": 200, "[::1]:1": 200, "[::1]": 200, "127.0.0.1": 200, "rebound.example:1": 403}
    assert {host: daemon.get(api, {"Host": host}).status for host in hosts} == hosts


def test_slow_and_many_clients_stop_neither_sampling_nor_probes(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, [json.dumps({"pad": "x" * 50_000}).encode()] * 200)
    daemon = start_daemon(workspace.configure(entry(topic, {"all": uniform(200)}), http={"serve_samples": True}))
    workspace.wait_for_seen(daemon, topic, 200)
    host, port = daemon.address.split(":")
    download = sample_paths(topic)[2]
    assert len(daemon.get(download).body) > 10_000_000  # more than a socket holds
    threads = daemon.threads()

    with contextlib.ExitStack() as clients, ThreadPoolExecutor(8) as pool:
        for n in range(300):
            client = clients.enter_context(socket.create_connection((host, port)))
            client.sendall(f"GET {download} HTTP/1.0\r\n\r\n".encode() if n % 20 == 0 else b"GET / HT")
        assert daemon.get("/-/healthy").status == 200
        assert daemon.threads() < threads + 100
        busy = [pool.submit(daemon.get, path) for path in ("/", "/metrics", *sample_paths(topic)[1::2]) * 10]
        kafka.produce(topic, orders(1000))
        workspace.wait_for_seen(daemon, topic, 1200)
        assert {answer.result().status for answer in busy} == {200}
    daemon.stop()
