"""Fetches that bring neither records nor errors, with the timeouts of production."""

import json

from tests.support.metadata_proxy import MetadataProxy
from tests.support.offset_gaps import transact, transactional_producer
from tests.support.workspace import Workspace, entry


def test_silent_fetches_show_everywhere_and_end_a_run(kafka, tmp_path, start_daemon):
    topic, quiet, producer = kafka.create_topic(), kafka.create_topic(partitions=2), transactional_producer(kafka)
    kafka.produce(topic, [b"1"] * 500)
    for outcome in ("commit", "abort", "open"):
        transact(producer, quiet, [b"1"] * 5, 1, outcome)
    windowed = {"all": {"type": "uniform", "size": 5, "window": "1s", "idle": "1s", "grace": "1s"}}
    healthy = start_daemon(Workspace(tmp_path / "healthy", kafka).configure(entry(quiet, windowed), entry(topic)))

    with MetadataProxy(kafka.bootstrap, hold_fetches=True) as proxy:

        def start(name, read, *arguments):
            workspace = Workspace(tmp_path / name, kafka)
            through = {"bootstrap.servers": proxy.bootstrap, "group.id": workspace.group}
            return start_daemon(workspace.configure(entry(topic, read=read), kafka=through), *arguments)

        daemon, runs = start("daemon", "scan"), [start(read, read, "--until-end") for read in ("scan", "seek")]
        daemon.wait_until(lambda: daemon.metric("standstill", topic=topic, kind="reading"), "the metric", 120)
        cause = "partition 0 is to be read from offset 0 to 500, but fetches bring nothing"
        assert cause in daemon.stderr and daemon.get("/-/ready").status == 503
        daemon.wait_until(lambda: cause.encode() in daemon.get("/").body, "the page")
        for run in runs:
            assert run.process.wait(120) == 1
            assert f'giving up: "{topic}" has stood still' in run.stderr and "fetches bring" in run.stderr

        proxy.hold_fetches = False
        daemon.wait_for_metric("sample_seen", 500)
        daemon.wait_ready()
        assert daemon.metric("standstill") == 0

    assert json.loads(healthy.get("/api/v1/status").body)["problems"] == []
    assert "stood still" not in healthy.stderr


def test_until_end_stops_at_an_open_transaction_and_says_so(kafka, workspace):
    topic, producer = kafka.create_topic(), transactional_producer(kafka)
    kafka.produce(topic, [b"1"] * 7)
    transact(producer, topic, [b"2"], 1, "open")
    assert "the run ends at offset 7, where a transaction is open" in workspace.run(entry(topic)).stderr
    producer.abort_transaction(60)
