"""What a user of `group.protocol: consumer` must see on a cluster that lacks it."""

from tests.support.cli import run_cli
from tests.support.replicas import Replicas
from tests.support.workspace import entry

ADVICE = "Set group.protocol: classic"


def assert_told_to_use_classic(kafka, folder):
    topic = kafka.create_topic()
    kafka.produce(topic, [b"1"] * 10)
    config = Replicas(folder, kafka, "consumer").configure(entry(topic))
    for command in (("check", "--connect"), ("run",), ("run", "--until-end")):
        result = run_cli(*command, "-c", config, expect=1, timeout=60)
        assert ADVICE in result.stderr.splitlines()[-1], (command, result.stderr)
