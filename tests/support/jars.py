"""Apache Kafka's jars, fetched once by Maven into the user's cache."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

KAFKA_VERSION = "4.4.0"
_ARTIFACTS = (
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.apache.kafka", "kafka-tools", KAFKA_VERSION),
    ("org.slf4j", "slf4j-api", "2.0.20"),
    ("org.slf4j", "slf4j-simple", "2.0.20"),
)
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "reservoird-tests"
_LIBS = CACHE / f"kafka-{KAFKA_VERSION}"


def can_provide_jars():
    return _LIBS.is_dir() or shutil.which("mvn") is not None


def kafka_jars():
    """The folder of the jars. It appears whole, and only one process fetches it."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _LIBS.is_dir():
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                _fetch(Path(scratch)).rename(_LIBS)
    return _LIBS


def _fetch(folder):
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version></dependency>"
        for group, name, version in _ARTIFACTS
    )
    (folder / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>reservoird</groupId><artifactId>kafka</artifactId>"
        f"<version>1</version><dependencies>{dependencies}</dependencies></project>"
    )
    maven = subprocess.run(
        ["mvn", "-q", "-B", _COPY, "-DoutputDirectory=libs"], cwd=folder, capture_output=True, text=True
    )
    if maven.returncode:
        raise RuntimeError(f"Maven could not fetch Kafka {KAFKA_VERSION}:\n{maven.stdout}{maven.stderr}")
    return folder / "libs"
