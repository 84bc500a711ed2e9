"""A replica that writes the snapshots of 100 small topics to Kafka, against a single process that writes files."""

import json
import secrets

from tests.benchmarks.bench import SCAN
from tests.benchmarks.many_topics import RECORDS, SAMPLERS, load_many, until_end
from tests.benchmarks.report import Report

FILES, KAFKA = "scan of 100 topics, with SQLite and files", "scan of 100 topics, as a replica with a Kafka output"


def run(bench):
    many, report = load_many(bench, 100), Report()
    results = bench.compare({FILES: until_end(bench, many, SCAN), KAFKA: as_replica(bench, many)})
    for name, measurement in results.items():
        report.add(name, many.records, measurement)
    ratio = results[KAFKA].seconds / results[FILES].seconds
    report.at_most("the time of a replica with a Kafka output, against SQLite and files", ratio, 5)
    return report


def as_replica(bench, many):
    """The case of a new group, which also has to create its state topic and a sample topic for each source."""

    def case():
        kafka, group = bench.kafka, bench.kafka.name(secrets.token_hex(3))
        output = {"type": "kafka", "topic": f"{group}-{{topic}}", "manifest_topic": f"{group}-manifests"}

        def check():
            manifests = [json.loads(message.value()) for message in kafka.read(output["manifest_topic"])]
            assert {each["topic"]: each["seen"] for each in manifests} == dict.fromkeys(many.names, RECORDS)
            assert len(kafka.read(f"{group}-{many.names[-1]}")) == SAMPLERS["all"]["size"]

        settings = {"kafka": {**kafka.properties, "group.id": group}, "state": {"topic": f"{group}-state"}}
        try:
            return until_end(bench, many, SCAN, check=check, outputs={"bus": output}, **settings)()
        finally:
            kafka.delete_own_topics()

    return case
