"""Hundreds of small topics under one pattern, and the case of a run over them."""

from dataclasses import dataclass

from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import NewTopic, OffsetSpec

from tests.benchmarks.bench import Topic
from tests.benchmarks.measure import measure, progress
from tests.support.cli import COMMAND
from tests.support.snapshots import read_latest
from tests.support.waiting import wait_until
from tests.support.wikipedia_edits import edits

RECORDS = 1000
SAMPLERS = {"all": {"type": "uniform", "size": 100}}
_TIMEOUT = 120


@dataclass(frozen=True)
class ManyTopics:
    """Topics of one partition, each with the same `RECORDS` edits."""

    names: list
    pattern: str

    @property
    def records(self):
        return RECORDS * len(self.names)


def load_many(bench, count):
    """`count` topics. Those that an earlier run loaded in full are used as they are."""
    kafka, prefix = bench.kafka, f"bench-many-{count}-"
    names = [f"{prefix}{number:04}" for number in range(count)]
    present = sorted(kafka.topics().keys() & names)
    if _ends(kafka, present) != [RECORDS] * count:
        progress(f"loading {count} topics")
        kafka.delete_topics(*present)
        for creation in kafka.admin.create_topics([NewTopic(name, 1) for name in names]).values():
            creation.result(_TIMEOUT)
        # Listed first, or the client would remember that a topic was unknown.
        wait_until(lambda: kafka.topics().keys() >= set(names) and _ends(kafka, names), "the leaders", _TIMEOUT)
        producer = Producer({**kafka.properties, "enable.idempotence": True, "batch.size": 16_384, "linger.ms": 100})
        values = list(edits(RECORDS))
        for name in names:
            producer.list_topics(name, _TIMEOUT)  # or it would learn of the topic only at its next timer
            for value in values:
                producer.produce(name, value, partition=0)
            producer.poll(0)
            if len(producer) > 50 * RECORDS:
                producer.flush(_TIMEOUT)
        producer.flush(_TIMEOUT)
        assert _ends(kafka, names) == [RECORDS] * count
    return ManyTopics(names, rf"{prefix}\d+")


def _ends(kafka, names):
    """None while some topic has no leader."""
    asked = {TopicPartition(name, 0): OffsetSpec.latest() for name in names}
    try:
        answers = kafka.admin.list_offsets(asked, request_timeout=_TIMEOUT).values() if asked else ()
        return [answer.result().offset for answer in answers]
    except KafkaException:
        return None


def config_for(bench, many, samplers=SAMPLERS, topic_settings=None, **settings):
    """A config with the pattern, in a new folder. `settings` go at its top level."""
    topics = [{"pattern": many.pattern, "samplers": samplers, **(topic_settings or {})}]
    return bench.config(Topic(many.pattern, many.records), samplers, **{"topics": topics, **settings})


def until_end(bench, many, topic_settings=None, samplers=SAMPLERS, check=None, **settings):
    """The case of `reservoird run --until-end`. Every sampler must cover every topic.

    That is read from the default output. With other outputs, give a `check`, which is called after the run.
    """

    def case():
        config = config_for(bench, many, samplers, topic_settings, **settings)
        measurement = measure([*COMMAND, "run", "-c", config, "--until-end"])
        if check:
            check()
        else:
            _check_files(config.parent / "samples", many, samplers)
        return measurement

    return case


def _check_files(folder, many, samplers):
    for name in many.names:
        for sampler in samplers:
            covered = read_latest(folder, name, sampler).manifest["partitions"]["0"]["to"]
            assert covered == RECORDS, f"{name}/{sampler} covered {covered} of {RECORDS} offsets"
