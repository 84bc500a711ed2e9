"""Asking whether the coordinator supports KIP-848. Clusters that lack it are in tests/compat."""

from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.protocol_support import ask_coordinator
from tests.support.cli import run_cli
from tests.support.ports import free_port
from tests.support.replicas import Replicas
from tests.support.workspace import entry


def test_check_finds_the_protocol_without_joining_the_group(kafka, tmp_path):
    replicas = Replicas(tmp_path, kafka, "consumer")
    result = run_cli("check", "-c", replicas.configure(entry(kafka.create_topic())), "--connect")
    assert result.stderr == ""
    assert replicas.group not in {each.group_id for each in kafka.admin.list_consumer_groups().result(60).valid}


def test_no_answer_is_not_taken_for_a_missing_protocol():
    assert ask_coordinator(Connection({"bootstrap.servers": f"127.0.0.1:{free_port()}"}), "orders", 0.5) is None
