"""Apache Kafka's jars."""

import shutil

from tests.support.maven_cache import CACHE, cached, maven

KAFKA_VERSION = "4.4.0"
_SLF4J_1 = ("org.slf4j:slf4j-api:1.7.36", "org.slf4j:slf4j-simple:1.7.36")
# What each version needs beside the broker, as group:artifact:version[:classifier].
_ARTIFACTS = {
    KAFKA_VERSION: (
        f"org.apache.kafka:kafka-tools:{KAFKA_VERSION}",
        "org.slf4j:slf4j-api:2.0.20",
        "org.slf4j:slf4j-simple:2.0.20",
    ),
    "3.9.1": _SLF4J_1,
    # The test jars hold LocalTieredStorage, a remote tier in a folder.
    "3.7.2": (*_SLF4J_1, "org.apache.kafka:kafka-storage:3.7.2:test", "org.apache.kafka:kafka-clients:3.7.2:test"),
    "2.8.2": _SLF4J_1,
}


def can_provide_jars(version=KAFKA_VERSION):
    return _libs(version).is_dir() or shutil.which("mvn") is not None


def kafka_jars(version=KAFKA_VERSION):
    """Their folder."""
    artifacts = (f"org.apache.kafka:kafka_2.13:{version}", *_ARTIFACTS[version])
    return cached(_libs(version), lambda folder: _fetch(folder, artifacts))


def _libs(version):
    return CACHE / f"kafka-{version}"


def _dependency(artifact):
    parts = zip(("groupId", "artifactId", "version", "classifier"), artifact.split(":"), strict=False)
    return "<dependency>" + "".join(f"<{tag}>{text}</{tag}>" for tag, text in parts) + "</dependency>"


def _fetch(folder, artifacts):
    (folder / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>reservoird</groupId><artifactId>kafka</artifactId>"
        f"<version>1</version><dependencies>{''.join(map(_dependency, artifacts))}</dependencies></project>"
    )
    maven(folder, "copy-dependencies", "-DoutputDirectory=libs")
    return folder / "libs"
