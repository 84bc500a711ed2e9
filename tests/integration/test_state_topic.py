"""What replicas write to the state topic, and how they read it back."""

import random

from confluent_kafka.admin import ConfigResource

from tests.support.cli import run_until_end
from tests.support.kafka import Record
from tests.support.offset_gaps import delete_before, transactional_producer
from tests.support.replicas import Replicas, side_by_side
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform


def test_a_state_topic_that_would_lose_state_is_refused(kafka, tmp_path):
    topic = kafka.create_topic()

    def refuse(policy):
        replicas = Replicas(tmp_path / policy.replace(",", "-"), kafka)
        kafka.create_topic(replicas.state_topic, config={"cleanup.policy": policy})
        message = run_until_end(replicas.configure(entry(topic)), expect=1).stderr
        assert f'"{replicas.state_topic}" has cleanup.policy={policy}' in message
        assert "Set cleanup.policy=compact" in message
        assert kafka.end_offsets(replicas.state_topic) == [0]

    side_by_side(refuse, ["delete", "compact,delete"])


def test_large_state_is_split_only_changes_are_written_and_what_is_not_needed_goes(kafka, control, tmp_path):
    topic = kafka.create_topic(partitions=2, config={"max.message.bytes": "4000000"})
    other = kafka.create_topic()
    kafka.produce(topic, [random.Random(0).randbytes(3_000_000)], 0, {"message.max.bytes": 4_000_000})
    kafka.produce(topic, edits(100), partition=1)
    kafka.produce(other, edits(10))
    replicas = Replicas(tmp_path / "replicas", kafka)
    samplers = {"all": uniform(1000), "few": uniform(5, where={"partition": 1})}

    replicas.run(entry(topic, samplers), entry(other))

    resource = ConfigResource("topic", replicas.state_topic)
    assert kafka.admin.describe_configs([resource])[resource].result(60)["cleanup.policy"].value == "compact"
    pieces = [each for each in kafka.read(replicas.state_topic) if f"/{topic}/all/0/0".encode() in each.key()]
    assert sum(map(len, pieces)) > 3_000_000 > 3 * max(map(len, pieces))
    # The end of a transaction would have taken an offset between them.
    assert pieces[-1].offset() - pieces[0].offset() == len(pieces) - 1

    known = len(replicas.state_log())
    kafka.produce(topic, edits(400, seed=1), partition=1)
    replicas.run(entry(topic, samplers), entry(other))

    control.run(entry(topic, samplers))
    for name in samplers:
        assert replicas.latest(topic, name).sample == control.latest(topic, name).sample
    written = {each.key.decode() for each in replicas.state_log()[known:]}
    expected = {f"{topic}/all/1/{item}" for item in ("head", "pane/0", *range(100, 500))} | {f"{topic}/all/-1/ledger"}
    assert {key for key in written if not key.startswith(f"{topic}/few/")} == expected
    records = [key for key in replicas.live_state() if key.startswith(f"{topic}/few/") and key.split("/")[3].isdigit()]
    assert len(records) == 5 + 1, "the sample and its threshold"

    before = replicas.live_state()
    replicas.run(entry(topic, {"few": samplers["few"]}))

    assert replicas.live_state().keys() == {key for key in before if key.startswith(f"{topic}/few/")}


def test_a_restore_ends_and_never_early_whatever_the_topic_ends_in(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    origin = Replicas(tmp_path / "origin", kafka)
    kafka.produce(topic, edits(200))
    origin.run(entry(topic))
    earlier = origin.state_log()
    kafka.produce(topic, edits(200, seed=1))
    origin.run(entry(topic))
    later = origin.state_log()[len(earlier) :]
    delete_before(kafka, topic, 200, partitions=(0, 1))  # so that only the whole of the state gives the sample
    never_committed = [Record(b"rubbish", f"{topic}/all/0/head".encode())]
    logs = {
        "marker": [(earlier, "commit"), (later, "commit")],
        "aborted": [(earlier, "commit"), (later, "commit"), (never_committed, "abort")],
        "open": [(earlier, "commit"), (later, "commit"), (never_committed, "crash")],
        "hidden": [(earlier, "commit"), (never_committed, "crash"), (later, "commit")],
    }

    def restore(name):
        replicas, producers = Replicas(tmp_path / name, kafka), []
        for records, outcome in logs[name]:
            timeout = {"transaction.timeout.ms": 7000} if outcome == "crash" else {}
            producers.append(producer := transactional_producer(kafka, f"{name}-{len(producers)}", **timeout))
            producer.begin_transaction()
            replicas.write_state(records, producer)
            if outcome != "crash":
                getattr(producer, f"{outcome}_transaction")(60)
        replicas.run(entry(topic))
        assert replicas.latest(topic).sample == origin.latest(topic).sample, name

    side_by_side(restore, logs)
    assert origin.latest(topic).manifest["seen"] == 400
