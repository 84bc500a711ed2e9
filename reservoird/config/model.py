"""The config. Validation, the JSON Schema and the reference in the docs all come from these types."""

import re
from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta

from reservoird.common.units import ByteSize, Moment, Period
from reservoird.config.outputs import AnyOutput, FileOutputSettings, KafkaOutputSettings
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.config.section import Section
from reservoird.config.values import DEFAULT_GROUP, Address, Name, Properties, SchemaFile, Secret
from reservoird.decoding.conditions import Regex
from reservoird.decoding.payload_format import Format
from reservoird.records.redaction_settings import Redact
from reservoird.samplers import AnySampler

Read: TypeAlias = Literal["auto", "scan", "seek"]
_INTERNAL = re.compile(r"__.*|_schemas|_confluent.*|_redpanda.*")


class StateSettings(Section, frozen=True, kw_only=True):
    """Where checkpoints are kept."""

    dir: (
        Annotated[str, Meta(description="The folder of a single process's SQLite file. `state` unless set.")] | None
    ) = None
    topic: Annotated[str, Meta(description="A compacted topic to use instead of `dir`. Replicas need it.")] | None = (
        None
    )
    checkpoint_every: Annotated[
        Period, Meta(description="How often to save a checkpoint. A crash repeats the work since the last.")
    ] = Period(10_000)


class Http(Section, frozen=True, kw_only=True):
    """The HTTP server for metrics, health checks and the status page."""

    listen: Annotated[Address, Meta(description="The host and port to listen on.")] = Address("127.0.0.1", 9464)
    serve_samples: Annotated[
        bool, Meta(description="Serve the sampled records too. Needs `token` unless `listen` is loopback.")
    ] = False
    token: (
        Annotated[Secret, Meta(description="Required for the status page and API, but not for metrics or health.")]
        | None
    ) = None


MOST_SEEK_CONNECTIONS = 64


class Limits(Section, frozen=True, kw_only=True):
    """Limits on the memory and the connections used for reading."""

    read_buffer: Annotated[
        ByteSize, Meta(description="Memory for records that are fetched ahead, after decompression.")
    ] = ByteSize(96_000_000)
    compression_ratio: Annotated[
        float, Meta(ge=1, le=100_000, description="Assume that decompression grows data at least this many times.")
    ] = 1.0
    seek_connections: Annotated[
        int,
        Meta(
            ge=1,
            le=MOST_SEEK_CONNECTIONS,
            description="The most consumers that seek side by side on a distant cluster.",
        ),
    ] = 16


class Schedule(Section, frozen=True, kw_only=True):
    """When and where a topic's samples are written."""

    every: Annotated[Period, Meta(description="How often to write a snapshot, if anything has changed.")] = Period(
        60_000
    )
    to: (
        Annotated[tuple[Name, ...], Meta(description="The names of the outputs to write to. All of them unless set.")]
        | None
    ) = None


class Topic(Section, frozen=True, kw_only=True):
    """A topic to sample, or a pattern of topics. If several entries match, a name wins, and then the first pattern."""

    name: Annotated[str, Meta(description="The topic's name. Give this or `pattern`.")] | None = None
    pattern: Annotated[Regex, Meta(description="A regular expression that must match a topic's whole name.")] | None = (
        None
    )
    start: Annotated[
        Moment, Meta(description="Where a new sampler starts: `earliest`, `latest`, a duration ago or a date.")
    ] = Moment("earliest")
    read: Annotated[Read, Meta(description="`scan` reads every record; `seek` fetches only the sampled ones.")] = "auto"
    format: Annotated[Format, Meta(description="The format of the records' values.")] = "auto"
    key_format: Annotated[Format, Meta(description="The format of the records' keys.")] = "auto"
    schema: (
        Annotated[
            SchemaFile, Meta(description="An `.avsc`, `.proto` or descriptor set for values, instead of a registry.")
        ]
        | None
    ) = None
    message: Annotated[str, Meta(description="The Protobuf message's full name, if `schema` has several.")] | None = (
        None
    )
    key_schema: Annotated[SchemaFile, Meta(description="As `schema`, for the key.")] | None = None
    key_message: Annotated[str, Meta(description="As `message`, for the key.")] | None = None
    snapshot: Schedule = Schedule()
    redact: Redact = msgspec.field(default_factory=Redact)
    samplers: Annotated[
        dict[Name, AnySampler], Meta(min_length=1, max_length=1000, description="The samplers, by name.")
    ]


class Config(Section, frozen=True, kw_only=True):
    """The settings of reservoird."""

    kafka: Annotated[Properties, Meta(description="librdkafka properties. `bootstrap.servers` is required.")]
    seed: Annotated[int, Meta(ge=-(2**63), le=2**63 - 1, description="The same seed gives the same sample.")] = 0
    state: StateSettings = StateSettings()
    http: Http = Http()
    limits: Limits = Limits()
    schema_registry: SchemaRegistry | None = None
    redact_secret: (
        Annotated[Secret, Meta(description="The secret key for `hash` under `redact`. Make it long and random.")] | None
    ) = None
    outputs: Annotated[
        dict[Name, AnyOutput],
        Meta(description="Where snapshots go, by name. Unless set, one output `disk` writes files to `samples`."),
    ] = msgspec.field(default_factory=lambda: {Name("disk"): FileOutputSettings()})
    topics: Annotated[tuple[Topic, ...], Meta(min_length=1, description="The topics to sample.")]

    @property
    def group(self) -> str:
        return self.kafka.get("group.id", DEFAULT_GROUP)

    @property
    def kafka_outputs(self) -> dict[str, KafkaOutputSettings]:
        return {str(name): kafka for name, output in self.outputs.items() if (kafka := output.on_kafka())}

    def outputs_of(self, topic: Topic) -> dict[str, AnyOutput]:
        names = self.outputs if topic.snapshot.to is None else topic.snapshot.to
        return {str(name): self.outputs[name] for name in names}

    def match(self, name: str) -> Topic | None:
        """Returns the entry of `topics` that samples this topic. Patterns skip internal topics and our own."""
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
        outputs = self.kafka_outputs.values()
        return any(self.is_source_cluster(output) and self.could_write(output, name) for output in outputs)

    def could_write(self, output: KafkaOutputSettings, name: str) -> bool:
        """Whether the output could write to a topic of this name, on whichever cluster it is."""
        return any(
            name == output.manifest_topic or any(_template_gives(output, topic, str(s), name) for s in topic.samplers)
            for topic in self.topics
            if any(output is used for used in self.outputs_of(topic).values())
        )

    def is_source_cluster(self, output: KafkaOutputSettings) -> bool:
        """Compares only the addresses. The Kafka output detects the same cluster under another address."""
        return output.kafka is None or output.kafka.get("bootstrap.servers") == self.kafka.get("bootstrap.servers")

    def secrets(self) -> list[str]:
        parts = [part for part in (self.kafka, self.schema_registry, *self.outputs.values()) if part]
        own = [secret.revealed for secret in (self.http.token, self.redact_secret) if secret]
        return own + [secret for part in parts for secret in part.secrets()]


def _template_gives(output: KafkaOutputSettings, topic: Topic, sampler: str, name: str) -> bool:
    """Whether the output's template gives `name` for some topic of this entry."""
    pieces = output.topic.replace("{sampler}", sampler).split("{topic}")
    if len(pieces) == 1:
        return pieces[0] == name
    length = (len(name) - sum(map(len, pieces))) // (len(pieces) - 1)
    source = name[len(pieces[0]) : len(pieces[0]) + length]
    if length < 1 or source.join(pieces) != name:
        return False
    return bool(topic.pattern.compiled.fullmatch(source)) if topic.pattern else source == topic.name
