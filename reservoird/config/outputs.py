"""The settings of each type of output. Other code asks them through their methods, and does not check their type."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

from msgspec import Meta
from msgspec.structs import replace

from reservoird.config import text_file
from reservoird.config.bucket_settings import BucketUrl, StoreOptions
from reservoird.config.extras import why_missing
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.config.section import Found, Section
from reservoird.config.values import Properties, topic_name_problems


class Place(NamedTuple):
    """Where an output writes. No two outputs may have the same."""

    setting: str
    noun: str
    address: str


class OutputSettings(Section, frozen=True, kw_only=True):
    """The base of every output's settings."""

    def problems(self) -> Found:
        yield from ()

    def anchored(self, folder: Path) -> Self:
        """A copy whose relative paths start from the config's folder."""
        return self

    def secrets(self) -> list[str]:
        return []

    def place(self) -> Place | None:
        """None if outputs may share theirs."""
        return None

    def on_kafka(self) -> "KafkaOutputSettings | None":
        """The settings of what it writes to Kafka, where a sampler could read it again."""
        return None


class RecordsFileSettings(OutputSettings, frozen=True, kw_only=True):
    """The base of the outputs that write each snapshot as a file of records and a manifest."""

    format: Annotated[Literal["jsonl", "parquet"], Meta(description="The file format of the sampled records.")] = (
        "jsonl"
    )
    typed: Annotated[bool, Meta(description="Give Parquet's values real types, instead of JSON text.")] = False
    keep: (
        Annotated[int, Meta(ge=1, description="Snapshots to keep per sampler. Unless set: 24, or all with a window.")]
        | None
    ) = None

    def problems(self) -> Found:
        if self.format == "parquet" and (missing := why_missing("parquet")):
            yield "format", missing
        if self.typed and self.format != "parquet":
            yield "typed", 'is for Parquet only; add "format: parquet"'


class FileOutputSettings(RecordsFileSettings, frozen=True, kw_only=True, tag_field="type", tag="file"):
    """Writes snapshots to a folder."""

    dir: Annotated[str, Meta(description="The folder to write to.")] = "samples"

    def anchored(self, folder: Path) -> Self:
        return replace(self, dir=str(text_file.locate(folder, self.dir)))

    def place(self) -> Place:
        return Place("dir", "folder", self.dir)


class ObjectStoreOutputSettings(RecordsFileSettings, frozen=True, kw_only=True, tag_field="type", tag="object_store"):
    """Writes snapshots to a bucket in S3, or in a store that is compatible with it."""

    url: Annotated[BucketUrl, Meta(description="The bucket and the prefix to write to: `s3://bucket/prefix`.")]
    options: StoreOptions = StoreOptions()

    def problems(self) -> Found:
        yield from super().problems()
        if missing := why_missing("s3"):
            yield "type", missing

    def anchored(self, folder: Path) -> Self:
        if not (path := self.options.root_certificate):
            return self
        return replace(self, options=replace(self.options, root_certificate=str(text_file.locate(folder, path))))

    def secrets(self) -> list[str]:
        return self.options.secrets()

    def place(self) -> Place:
        return Place("url", "URL", f"{self.url} at {self.options.endpoint}")


class KafkaOutputSettings(OutputSettings, frozen=True, kw_only=True, tag_field="type", tag="kafka"):
    """Writes snapshots to a Kafka topic."""

    topic: Annotated[str, Meta(description="The topic to write to. `{topic}` and `{sampler}` are filled in.")] = (
        "{topic}.{sampler}"
    )
    manifest_topic: Annotated[str, Meta(description="The topic for the manifests, which describe each snapshot.")] = (
        "reservoird-manifests"
    )
    keep_timestamps: Annotated[
        bool, Meta(description="Keep the source's timestamps. Retention may then delete old records at once.")
    ] = False
    transactions: Annotated[
        bool, Meta(description="Write each snapshot in a transaction. If false: at least once, with the manifest last.")
    ] = True
    kafka: (
        Annotated[Properties, Meta(description="To write to another cluster: all of its Kafka properties.")] | None
    ) = None
    schema_registry: (
        Annotated[SchemaRegistry, Meta(description="The other cluster's registry. Schemas are copied to it.")] | None
    ) = None

    def topic_for(self, topic: str, sampler: str) -> str:
        return self.topic.replace("{topic}", topic).replace("{sampler}", sampler)

    def problems(self) -> Found:
        yield from topic_name_problems("topic", self.topic_for("t", "s"), "; only {topic} and {sampler} are filled in")
        yield from topic_name_problems("manifest_topic", self.manifest_topic)

    def anchored(self, folder: Path) -> Self:
        kafka, registry = self.kafka, self.schema_registry
        return replace(
            self, kafka=kafka and kafka.anchored(folder), schema_registry=registry and registry.anchored(folder)
        )

    def secrets(self) -> list[str]:
        return [secret for part in (self.kafka, self.schema_registry) if part for secret in part.secrets()]

    def on_kafka(self) -> Self:
        return self


AnyOutput: TypeAlias = FileOutputSettings | KafkaOutputSettings | ObjectStoreOutputSettings
