"""`check`, `schema`, help, and what a wrong config gets."""

import json
from importlib.metadata import version

import jsonschema
import pytest
import yaml

from tests.support.cli import run_cli, run_until_end
from tests.support.ports import free_port
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry

CONFIG = """\
kafka:
  bootstrap.servers: {brokers}
topics:
  - name: orders
    samplers:
      all:
        type: uniform
        size: 10
"""


@pytest.fixture
def text():
    return CONFIG.format(brokers=f"127.0.0.1:{free_port()}")


def test_version_help_and_wrong_usage():
    assert version("reservoird") in run_cli("--version").stdout
    usage = run_cli("--help").stdout
    assert all(command in usage for command in ("run", "check", "schema", "demo"))
    assert "--until-end" in run_cli("run", "--help").stdout
    assert "frobnicate" in run_cli("frobnicate", expect=2).stderr


def test_check_needs_no_broker_and_writes_nothing(tmp_path, text):
    config = tmp_path / "reservoird.yaml"
    config.write_text(text)

    run_cli("check", "-c", config, cwd=tmp_path)

    assert list(tmp_path.iterdir()) == [config]


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_wrong_config_gets_all_its_errors_at_once(tmp_path, text, command):
    config = tmp_path / "wrong.yaml"
    config.write_text(text.replace("size: 10", "size: -1") + "    strat: latest\nseed: 1\nseed: 2\n")

    errors = run_cli(command, "-c", config, expect=2).stderr.splitlines()

    for parts in (("wrong.yaml:8:", "size", "-1"), ("wrong.yaml:9:", '"strat"', '"start"'), ("wrong.yaml:11:", "seed")):
        assert any(all(part in error for part in parts) for error in errors), (parts, errors)


def test_a_missing_config_is_named(tmp_path):
    assert "absent.yaml" in run_cli("run", "-c", tmp_path / "absent.yaml", expect=2).stderr


def test_the_schema_tells_a_good_config_from_a_bad_one(text):
    schema = json.loads(run_cli("schema").stdout)

    jsonschema.validate(yaml.safe_load(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(text + "    strat: latest\n"), schema)


def test_check_connect_passes_and_creates_no_topic(kafka, workspace):
    topic = kafka.create_topic()

    run_cli("check", "-c", workspace.configure(entry(topic), outputs=workspace.both_outputs()), "--connect")

    assert [name for name in kafka.topics() if name.startswith(kafka.prefix)] == [topic]


def test_variables_are_filled_in_and_paths_start_at_the_config(kafka, workspace, tmp_path):
    topic = kafka.create_topic()
    kafka.produce(topic, edits(10))
    brokers = {"bootstrap.servers": "${TEST_BROKERS}", "group.id": workspace.group}
    config = workspace.configure(entry(f"${{TEST_UNSET:-{topic}}}"), kafka=brokers)

    run_until_end(config, env={"TEST_BROKERS": kafka.bootstrap}, cwd=tmp_path)

    assert workspace.latest(topic).manifest["seen"] == 10
    assert list(tmp_path.iterdir()) == [workspace.folder]
