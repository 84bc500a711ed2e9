"""The config. Validation, the JSON Schema and the reference in the docs all come from these types."""

import re
from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta

from reservoird.common.units import ByteSize, Moment, Period
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.config.values import DEFAULT_GROUP, Address, Name, Properties, SchemaFile, Secret
from reservoird.decoding.conditions import Regex
from reservoird.decoding.payload_format import Format
from reservoird.records.redaction_settings import Redact
from reservoird.samplers import AnySampler

Read: TypeAlias = Literal["auto", "scan", "seek"]
_INTERNAL = re.compile(r"__.*|_schemas|_confluent.*|_redpanda.*")


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class StateSettings(Section, frozen=True, kw_only=True):
    """Where checkpoints are kept."""

    dir: Annotated[str, Meta(description="A folder for SQLite, for one process. `state` unless set.")] | None = None
    topic: Annotated[str, Meta(description="A compacted topic instead, for replicas.")] | None = None
    checkpoint_every: Annotated[Period, Meta(description="A crash repeats at most this much work.")] = Period(10_000)


class Http(Section, frozen=True, kw_only=True):
    """Metrics, health and the status page."""

    listen: Annotated[Address, Meta(description="Host and port.")] = Address("127.0.0.1", 9464)
    serve_samples: Annotated[bool, Meta(description="Serve sampled data. Off loopback this needs `token`.")] = False
    token: Annotated[Secret, Meta(description="Guards the page and the API, but not metrics or health.")] | None = None


class Limits(Section, frozen=True, kw_only=True):
    """Memory for reading."""

    read_buffer: Annotated[ByteSize, Meta(description="Records fetched ahead, once decompressed.")] = ByteSize(
        96_000_000
    )
    compression_ratio: Annotated[
        float, Meta(ge=1, le=100_000, description="Assume that fetches grow this much, even if less was measured.")
    ] = 1.0


class FileOutputSettings(Section, frozen=True, kw_only=True, tag_field="type", tag="file"):
    """Snapshots in a folder."""

    dir: Annotated[str, Meta(description="The folder.")] = "samples"
    format: Annotated[Literal["jsonl", "parquet"], Meta(description="Of the records.")] = "jsonl"
    keep: (
        Annotated[int, Meta(ge=1, description="Snapshots kept a sampler. Unless set: 24, or all with a window.")] | None
    ) = None


class KafkaOutputSettings(Section, frozen=True, kw_only=True, tag_field="type", tag="kafka"):
    """Snapshots in a topic, one transaction each."""

    topic: Annotated[str, Meta(description="`{topic}` and `{sampler}` are filled in.")] = "{topic}.{sampler}"
    manifest_topic: Annotated[str, Meta(description="Where manifests go.")] = "reservoird-manifests"
    keep_timestamps: Annotated[
        bool, Meta(description="Keep the source's timestamps, by which retention may delete records at once.")
    ] = False
    kafka: Annotated[Properties, Meta(description="All the properties of another cluster.")] | None = None
    schema_registry: (
        Annotated[SchemaRegistry, Meta(description="That cluster's own: schemas are registered there.")] | None
    ) = None

    def topic_for(self, topic: str, sampler: str) -> str:
        return self.topic.replace("{topic}", topic).replace("{sampler}", sampler)


class Schedule(Section, frozen=True, kw_only=True):
    """When and where a topic's samples are written."""

    every: Annotated[Period, Meta(description="Nothing is written while nothing changed.")] = Period(60_000)
    to: Annotated[tuple[Name, ...], Meta(description="Names of outputs. All of them unless set.")] | None = None


class Topic(Section, frozen=True, kw_only=True):
    """A topic, or all that match a pattern. A name goes before a pattern, and an earlier pattern before a later."""

    name: Annotated[str, Meta(description="The topic. Give this or `pattern`.")] | None = None
    pattern: Annotated[Regex, Meta(description="A regular expression for the whole name.")] | None = None
    start: Annotated[
        Moment, Meta(description="Where a new sampler starts: `earliest`, `latest`, a duration ago or a date.")
    ] = Moment("earliest")
    read: Annotated[Read, Meta(description="Read every record, or fetch only those that win.")] = "auto"
    format: Annotated[Format, Meta(description="Of the value.")] = "auto"
    key_format: Annotated[Format, Meta(description="Of the key.")] = "auto"
    schema: (
        Annotated[SchemaFile, Meta(description="The value's `.avsc`, `.proto` or descriptor set, with no registry.")]
        | None
    ) = None
    message: Annotated[str, Meta(description="The Protobuf message's full name, if `schema` has several.")] | None = (
        None
    )
    key_schema: Annotated[SchemaFile, Meta(description="As `schema`, for the key.")] | None = None
    key_message: Annotated[str, Meta(description="As `message`, for the key.")] | None = None
    snapshot: Schedule = Schedule()
    redact: Redact = msgspec.field(default_factory=Redact)
    samplers: Annotated[dict[Name, AnySampler], Meta(min_length=1, max_length=1000, description="By name.")]


class Config(Section, frozen=True, kw_only=True):
    """The settings of reservoird."""

    kafka: Annotated[Properties, Meta(description="librdkafka properties. `bootstrap.servers` is required.")]
    seed: Annotated[int, Meta(ge=-(2**63), le=2**63 - 1, description="The same seed gives the same sample.")] = 0
    state: StateSettings = StateSettings()
    http: Http = Http()
    limits: Limits = Limits()
    schema_registry: SchemaRegistry | None = None
    redact_secret: (
        Annotated[Secret, Meta(description="The key of `hash` under `redact`. Make it long and random.")] | None
    ) = None
    outputs: Annotated[
        dict[Name, FileOutputSettings | KafkaOutputSettings],
        Meta(description="By name. Unless set, `disk`: files in `samples`."),
    ] = msgspec.field(default_factory=lambda: {Name("disk"): FileOutputSettings()})
    topics: Annotated[tuple[Topic, ...], Meta(min_length=1, description="What to sample.")]

    @property
    def group(self) -> str:
        return self.kafka.get("group.id", DEFAULT_GROUP)

    def outputs_of(self, topic: Topic) -> dict[str, FileOutputSettings | KafkaOutputSettings]:
        names = self.outputs if topic.snapshot.to is None else topic.snapshot.to
        return {str(name): self.outputs[name] for name in names}

    def match(self, name: str) -> Topic | None:
        """The entry that samples this topic."""
        named = next((topic for topic in self.topics if topic.name == name), None)
        if named or _INTERNAL.fullmatch(name):
            return named
        matched = self._by_pattern(name)
        return matched if matched and not self.writes_to(name) else None

    def _by_pattern(self, name: str) -> Topic | None:
        return next((topic for topic in self.topics if topic.pattern and topic.pattern.compiled.fullmatch(name)), None)

    def writes_to(self, name: str) -> bool:
        """Whether this could be one of our own topics on the source cluster."""
        if name == self.state.topic:
            return True
        outputs = (output for output in self.outputs.values() if isinstance(output, KafkaOutputSettings))
        return any(self.is_source_cluster(output) and self.could_write(output, name) for output in outputs)

    def could_write(self, output: KafkaOutputSettings, name: str) -> bool:
        """Whether the output could write to a topic of this name, on whichever cluster it is."""
        return any(
            name == output.manifest_topic or any(_fills(output, topic, str(s), name) for s in topic.samplers)
            for topic in self.topics
            if any(output is used for used in self.outputs_of(topic).values())
        )

    def is_source_cluster(self, output: KafkaOutputSettings) -> bool:
        """By its address. Whether another address leads there too is for `outputs/feedback_guard.py` to find out."""
        return output.kafka is None or output.kafka.get("bootstrap.servers") == self.kafka.get("bootstrap.servers")

    def secrets(self) -> list[str]:
        places: list[Config | KafkaOutputSettings] = [
            self,
            *(o for o in self.outputs.values() if isinstance(o, KafkaOutputSettings)),
        ]
        parts = [part for place in places for part in (place.kafka, place.schema_registry) if part]
        own = [secret.revealed for secret in (self.http.token, self.redact_secret) if secret]
        return own + [secret for part in parts for secret in part.secrets()]


def _fills(output: KafkaOutputSettings, topic: Topic, sampler: str, name: str) -> bool:
    """Whether the output's template gives `name` for some topic of this entry."""
    pieces = output.topic.replace("{sampler}", sampler).split("{topic}")
    if len(pieces) == 1:
        return pieces[0] == name
    length = (len(name) - sum(map(len, pieces))) // (len(pieces) - 1)
    source = name[len(pieces[0]) : len(pieces[0]) + length]
    if length < 1 or source.join(pieces) != name:
        return False
    return bool(topic.pattern.compiled.fullmatch(source)) if topic.pattern else source == topic.name
