"""A Kafka output with `transactions: false`, and the advice for a cluster on which transactions cannot begin."""

import json

import pytest

from reservoird.common.errors import Unavailable
from reservoird.config.loader import load
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.outputs.base import Delivery
from reservoird.outputs.factory import open_outputs
from tests.support.cli import Daemon, run_cli, run_until_end
from tests.support.engine import Engine, message
from tests.support.kafka import Kafka, Record
from tests.support.replicas import Replicas, side_by_side
from tests.support.snapshots import own_headers, read_published
from tests.support.workspace import Workspace, entry, uniform

SETTINGS = "transaction.state.log.replication.factor=1 and transaction.state.log.min.isr=1"


def output_to(workspace, samples):
    path = workspace.configure(entry("t"), outputs=workspace.both_outputs(topic=samples, transactions=False))
    config = load(path, lambda *_: None)
    return open_outputs(config, Cluster(Connection(config.kafka)), "id")["bus"]


def test_refused_records_are_left_out_and_the_others_arrive_once(kafka, workspace):
    samples = kafka.create_topic(partitions=2, config={"max.message.bytes": "3000", "cleanup.policy": "compact"})
    values = {offset: b"x" * (5000 if offset in (7, 30) else 200) for offset in range(60)}
    records = [message(n, value, key=None if n in (3, 41) else b"%d" % n) for n, value in values.items()]

    assert output_to(workspace, samples).write(Delivery(Engine(uniform(60)).feed(records).snapshot())) == 4

    ((manifest, written),) = read_published(kafka, samples, workspace.manifest_topic)
    refused = {3: "invalid_record", 7: "too_large", 30: "too_large", 41: "invalid_record"}
    assert {each["offset"]: each["reason"] for each in manifest["left_out"]} == refused
    assert sorted(int(own_headers(each)["offset"]) for each in written) == sorted(values.keys() - refused)


def test_no_manifest_is_sent_unless_its_records_are_acknowledged(kafka, workspace, monkeypatch):
    monkeypatch.setattr("reservoird.kafka.produce.plain_producer._PATIENCE", 1.0)
    samples = kafka.create_topic()
    output, snapshot = output_to(workspace, samples), Engine(uniform(4)).feed([message(0, {})]).snapshot()
    output._topics.create_missing([snapshot])
    kafka.delete_topics(samples)

    with pytest.raises(Unavailable, match=r"a write to .* failed"):
        output.write(Delivery(snapshot))
    assert kafka.read(workspace.manifest_topic) == []

    monkeypatch.undo()
    assert output.write(Delivery(snapshot)) == 0
    assert [len(records) for _, records in read_published(kafka, samples, workspace.manifest_topic)] == [1]


def test_a_window_gets_its_manifest_once_and_none_from_a_stale_publisher(kafka, workspace):
    samples, window = kafka.name("samples"), Engine(uniform(4, window="1m")).feed([message(0, {})]).snapshot()

    def deny():
        raise Unavailable("the group does not confirm")

    with pytest.raises(Unavailable, match="does not confirm"):
        output_to(workspace, samples).write(Delivery(window, confirm_publisher=deny))
    assert [output_to(workspace, samples).write(Delivery(window)) for _ in range(2)] == [0, None]

    assert [json.loads(each.value())["id"] for each in kafka.read(workspace.manifest_topic)] == [window.id]
    first, repeat = map(own_headers, kafka.read(samples))
    assert first == repeat


def test_a_single_broker_without_a_transaction_log(start_cluster, tmp_path):
    defaults = {"transaction.state.log.replication.factor": 3, "transaction.state.log.min.isr": 2}
    kafka = Kafka(start_cluster(properties=defaults).bootstrap)
    source = kafka.create_topic()
    kafka.produce(source, [Record(b"{}", timestamp=1_700_000_040_000 + 1000 * n) for n in range(150)])

    def configured(name, kind, **output):
        workspace = kind(tmp_path / name, kafka)
        outputs = {"outputs": workspace.both_outputs(topic=name, **output)} if kind is Workspace else {}
        return workspace.configure(entry(source, {"all": uniform(5, window="1m", grace="0s")}), **outputs)

    def check_advises(kind):
        told = run_cli("check", "-c", configured(f"check-{kind.__name__}", kind), "--connect", expect=1).stderr
        assert SETTINGS in told and ("transactions: false" in told) == (kind is Workspace)

    def run_advises(kind):
        with Daemon(configured(f"run-{kind.__name__}", kind)) as daemon:
            daemon.wait_for_log(SETTINGS)

    def works_without(kind):
        config = configured("plain", kind, transactions=False)
        run_cli("check", "-c", config, "--connect")
        run_until_end(config)
        assert [len(records) for _, records in read_published(kafka, "plain", kafka.name("plain-manifests"))] == [5, 5]

    cases = [(case, kind) for case in (check_advises, run_advises) for kind in (Workspace, Replicas)]
    side_by_side(lambda case: case[0](case[1]), [*cases, (works_without, Workspace)])
