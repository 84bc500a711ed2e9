"""Apache Kafka's jars."""

import shutil

from tests.support.maven_cache import CACHE, cached, maven

KAFKA_VERSION = "4.4.0"
_ARTIFACTS = (
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.apache.kafka", "kafka-tools", KAFKA_VERSION),
    ("org.slf4j", "slf4j-api", "2.0.20"),
    ("org.slf4j", "slf4j-simple", "2.0.20"),
)
_LIBS = CACHE / f"kafka-{KAFKA_VERSION}"


def can_provide_jars():
    return _LIBS.is_dir() or shutil.which("mvn") is not None


def kafka_jars():
    """Their folder."""
    return cached(_LIBS, _fetch)


def _fetch(folder):
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version></dependency>"
        for group, name, version in _ARTIFACTS
    )
    (folder / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>reservoird</groupId><artifactId>kafka</artifactId>"
        f"<version>1</version><dependencies>{dependencies}</dependencies></project>"
    )
    maven(folder, "copy-dependencies", "-DoutputDirectory=libs")
    return folder / "libs"
