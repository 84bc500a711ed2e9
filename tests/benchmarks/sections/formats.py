"""Avro and Protobuf by scan, against a tuned `poll()` loop with confluent-kafka's own deserializer."""

import itertools
import json
import sys
from datetime import datetime
from pathlib import Path

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from tests.benchmarks.baselines import SIZE
from tests.benchmarks.bench import SCAN
from tests.benchmarks.measure import measure
from tests.benchmarks.report import Report
from tests.support.apicurio import any_registry
from tests.support.schemas import avro_record, compile_protos, message_class
from tests.support.wikipedia_edits import edits

JOBS = {
    "weighted": {"type": "weighted", "size": SIZE, "weight": "value.added"},
    "uniform": {"type": "uniform", "size": SIZE},
}
_DISTINCT = 50_000  # records, repeated to fill a topic, since the serializers are slow
EDIT_SCHEMA = avro_record(
    "Edit",
    time={"type": "long", "logicalType": "timestamp-millis"},
    **dict.fromkeys(("channel", "namespace", "page", "user"), "string"),
    **dict.fromkeys(("isRobot", "isNew"), "boolean"),
    countryIsoCode=["null", "string"],
    **dict.fromkeys(("delta", "added", "deleted"), "long"),
)
_PROTO = """syntax = "proto3"; message Edit {
  int64 time = 1; string channel = 2; string namespace = 3; string page = 4; string user = 5; bool isRobot = 6;
  bool isNew = 7; optional string countryIsoCode = 8; sint64 delta = 9; int64 added = 10; int64 deleted = 11;
}"""


def run(bench):
    report, records = Report(), bench.records // 10
    with any_registry() as url:
        registry = {"schema_registry": {"url": url}}
        for form in ("Avro", "Protobuf"):
            topic = _load(bench, form.lower(), url, records)
            for job, sampler in JOBS.items():
                theirs, ours = f"{form}, {job}: `poll()` and the deserializer", f"{form}, {job}: reservoird"
                cases = {
                    theirs: _baseline(
                        bench, form, "weighted" if job == "weighted" else "uniform-decoding-all", topic, url
                    ),
                    ours: bench.until_end(topic, {job: sampler}, SCAN, **registry),
                }
                if job == "uniform":
                    cases[f"{form}, {job}: `poll()`, deserializing only the sample"] = _baseline(
                        bench, form, job, topic, url
                    )
                results = bench.compare(cases)
                for name, measurement in results.items():
                    report.add(name, records, measurement)
                report.at_least(
                    f"{form}, {job}: speed against `poll()` and the deserializer",
                    results[theirs].seconds / results[ours].seconds,
                    1.5,
                )
        plain, weighted = bench.edits(records), {"weighted": JOBS["weighted"]}
        cases = {
            "plain JSON, weighted: reservoird": bench.until_end(plain, weighted, SCAN),
            "plain JSON, weighted: reservoird with a registry configured": bench.until_end(
                plain, weighted, SCAN, **registry
            ),
        }
        for name, measurement in bench.compare(cases).items():
            report.add(name, records, measurement)
    return report


def _baseline(bench, form, job, topic, url):
    script = Path(__file__).parents[1] / "deserializing.py"
    return lambda: measure(
        [sys.executable, script, form.lower(), job, bench.kafka.bootstrap, topic.name, topic.records, url]
    )


def _load(bench, form, url, records):
    """The generated edits. The schema's id is in the topic's name, since another run's registry may differ."""
    client = SchemaRegistryClient({"url": url})
    if form == "avro":
        serialize, build = AvroSerializer(client, json.dumps(EDIT_SCHEMA)), dict
    else:
        build = message_class(compile_protos({"edit.proto": _PROTO}), "Edit")
        serialize = ProtobufSerializer(build, client)

    def encode(line):
        edit = json.loads(line)
        edit["time"] = round(datetime.fromisoformat(edit["time"]).timestamp() * 1000)
        return serialize(build(**edit), SerializationContext(f"bench-{form}", "value"))

    schema_id = int.from_bytes(encode(next(edits(1)))[1:5])
    values = itertools.islice(itertools.cycle(map(encode, edits(_DISTINCT))), records)
    return bench.load(f"{form}-{schema_id}", records, values)
