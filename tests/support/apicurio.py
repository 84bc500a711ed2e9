"""A real Schema Registry: Apicurio."""

import contextlib
import fcntl
import http.client
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pytest

from tests.support.maven_cache import CACHE, cached, locked, maven
from tests.support.ports import free_port
from tests.support.waiting import wait_until

VERSION = "2.3.1.Final"
API = "/apis/ccompat/v6"
_HOME = CACHE / f"apicurio-{VERSION}"
_JAVA_OPTIONS = ("-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dquarkus.http.host=127.0.0.1")


def _fetch(folder):
    artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
    maven(folder, "copy", artifact, "-DoutputDirectory=.")
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder / "app", filter="data")
    return folder / "app"


def _answers(port):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        try:
            connection.request("GET", f"{API}/subjects")
            return connection.getresponse().status == 200
        except OSError:
            return False


@contextlib.contextmanager
def apicurio():
    """Yields the URL of an empty registry."""
    port, runner = free_port(), next(cached(_HOME, _fetch).rglob("*-runner.jar"))
    command = ["java", *_JAVA_OPTIONS, f"-Dquarkus.http.port={port}", "-jar", runner]
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "wb") as log:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            wait_until(lambda: process.poll() is not None or _answers(port), "Apicurio", 200, 0.2)
            assert process.poll() is None, f"Apicurio exited:\n{Path(log.name).read_text()}"
            yield f"http://127.0.0.1:{port}{API}"
        finally:
            process.kill()
            process.wait()


def any_registry():
    """The running one whose URL RESERVOIRD_TEST_REGISTRY gives, or else a new one."""
    url = os.environ.get("RESERVOIRD_TEST_REGISTRY")
    return contextlib.nullcontext(url) if url else apicurio()


@pytest.fixture
def registry(pytestconfig, tmp_path_factory):
    """The URL of the registry that the run shares. The first worker to ask starts it, and later stops it."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if hasattr(pytestconfig, "workerinput") else base
    address = folder / "registry.url"

    def stop(running):
        with locked(folder / "registry.users"), running:
            address.unlink()

    with locked(folder / "registry.users", fcntl.LOCK_SH):
        with locked(folder / "registry.start"):
            if not address.exists():
                running = contextlib.ExitStack()
                address.write_text(running.enter_context(any_registry()))
                pytestconfig.add_cleanup(lambda: stop(running))
        yield address.read_text()
