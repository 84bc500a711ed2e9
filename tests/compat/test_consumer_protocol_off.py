"""A current broker on which KIP-848 is switched off."""

import pytest

from tests.compat.clusters import newest_without_consumer_protocol
from tests.compat.group_protocol import assert_told_to_use_classic
from tests.support.cli import run_cli, run_until_end
from tests.support.replicas import Replicas
from tests.support.workspace import entry


@pytest.fixture(scope="module")
def cluster():
    with newest_without_consumer_protocol() as running:
        yield running


def test_the_consumer_protocol_is_refused_with_advice(kafka, tmp_path):
    assert_told_to_use_classic(kafka, tmp_path)


def test_the_classic_protocol_works_however_it_is_spelled(kafka, tmp_path):
    topic, replicas = kafka.create_topic(), Replicas(tmp_path, kafka)
    kafka.produce(topic, [b"1"] * 10)
    replicas.settings["kafka"]["group.protocol"] = "Classic"
    run_until_end(replicas.configure(entry(topic)))
    assert replicas.latest(topic).manifest["seen"] == 10


def test_one_process_joins_no_group_so_the_protocol_does_not_matter(kafka, workspace):
    topic = kafka.create_topic()
    kafka.produce(topic, [b"1"] * 10)
    properties = {**kafka.properties, "group.id": workspace.group, "group.protocol": "consumer"}
    config = workspace.configure(entry(topic), kafka=properties)
    run_cli("check", "-c", config, "--connect")
    run_until_end(config)
    assert workspace.latest(topic).manifest["seen"] == 10
