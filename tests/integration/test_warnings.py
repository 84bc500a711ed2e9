"""Standing warnings through the daemon, and the advice of `check --connect` and `sample`."""

import gzip
import json

from tests.support.cli import run_cli
from tests.support.kafka import Record
from tests.support.workspace import entry, uniform

WEIGHTED = {"all": {"type": "weighted", "size": 5, "weight": "value.w"}}


def encoded(values):
    return [json.dumps(value).encode() for value in values]


def test_a_warning_shows_everywhere_survives_a_restart_and_clears(kafka, workspace, start_daemon):
    topic = kafka.create_topic(partitions=1)
    kafka.produce(topic, encoded([{"w": 1}] * 10 + [{"private_name": 1}] * 30))
    text = "skips 75% of recent records, as missing_field at value.w"
    assert f"{text}. The records have value.private_name" in workspace.run(entry(topic, WEIGHTED)).stderr
    assert workspace.latest(topic).manifest["warnings"] == [f"the sampler {text}"]

    daemon = start_daemon(workspace.configure(entry(topic, WEIGHTED)))
    daemon.wait_for_log(text)
    assert daemon.metric("warnings", topic=topic, sampler="all", kind="skipped_records") == 1
    page = daemon.get("/").body.decode()
    assert text in page and "private_name" not in page

    kafka.produce(topic, encoded([{"w": 1}] * 1000))
    assert workspace.wait_for_seen(daemon, topic, 1010).manifest["warnings"] == []
    assert daemon.metric("warnings", kind="skipped_records") == 0


def test_check_tries_paths_and_rules_on_every_partition(kafka, workspace):
    topic, empty = kafka.create_topic(partitions=2), kafka.create_topic()
    customer = {"customer": {"email": "PRIVATE"}}
    kafka.produce(topic, [Record(value, partition=0) for value in encoded([customer | {"w": 1}] * 900)])
    kafka.produce(topic, [Record(value, partition=1) for value in encoded([customer | {"w": 1, "n": 1}] * 50)])
    right = entry(topic, WEIGHTED | {"n": uniform(5, per="value.n")}, redact={"value.customer.email": "mask"})
    passed = run_cli("check", "-c", workspace.configure(right, entry(empty, WEIGHTED)), "--connect", "--strict")
    assert "value.n: in 10% of records (50 of 500)" in passed.stdout
    assert "value.customer.email (mask): matches 100% of records (500 of 500)" in passed.stdout
    assert f"{empty} has no records" in passed.stdout

    for wrong in (
        entry(topic, {"s": uniform(5, per="value.customer.emial")}),
        entry(topic, redact={"value.customer.emial": "keep"}),
    ):
        config = workspace.configure(wrong)
        failed = run_cli("check", "-c", config, "--connect", "--strict", expect=1)
        assert "(0 of 500); did you mean value.customer.email?" in failed.stdout
        assert "PRIVATE" not in failed.stdout + failed.stderr
    assert "value.customer.emial" in run_cli("check", "-c", config, "--connect").stderr


def test_sample_explains_an_empty_topic_and_unreadable_records(kafka):
    topic = kafka.create_topic()
    command = ("sample", topic, "-b", kafka.bootstrap)
    assert "has no records" in run_cli(*command).stderr
    kafka.produce(topic, [Record(gzip.compress(b"{}"), key=(100).to_bytes(8))])
    advice = run_cli(*command).stderr
    assert "gzip" in advice and "--key-format long" in advice
    assert "gzip" in run_cli(*command, "--redact", "value.email=mask").stderr
