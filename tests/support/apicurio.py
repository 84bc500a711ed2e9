"""A real Schema Registry: Apicurio, fetched once by Maven into the user's cache."""

import contextlib
import fcntl
import http.client
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pytest

from tests.support.jars import CACHE
from tests.support.ports import free_port
from tests.support.waiting import wait_until

VERSION = "2.3.1.Final"
API = "/apis/ccompat/v6"
_HOME = CACHE / f"apicurio-{VERSION}"
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
_JAVA_OPTIONS = ("-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dquarkus.http.host=127.0.0.1")


def _runner():
    CACHE.mkdir(parents=True, exist_ok=True)
    with _locked(CACHE / "apicurio.lock", fcntl.LOCK_EX):
        if not _HOME.is_dir():
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                _fetch(Path(scratch)).rename(_HOME)
    return next(_HOME.rglob("*-runner.jar"))


def _fetch(folder):
    artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
    command = ["mvn", "-q", "-B", _COPY, artifact, "-DoutputDirectory=."]
    maven = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if maven.returncode:
        raise RuntimeError(f"Maven could not fetch Apicurio {VERSION}:\n{maven.stdout}{maven.stderr}")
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
    port = free_port()
    command = ["java", *_JAVA_OPTIONS, f"-Dquarkus.http.port={port}", "-jar", _runner()]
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
        with _locked(folder / "registry.users", fcntl.LOCK_EX), running:
            address.unlink()

    with _locked(folder / "registry.users", fcntl.LOCK_SH):
        with _locked(folder / "registry.start", fcntl.LOCK_EX):
            if not address.exists():
                running = contextlib.ExitStack()
                address.write_text(running.enter_context(any_registry()))
                pytestconfig.add_cleanup(lambda: stop(running))
        yield address.read_text()


@contextlib.contextmanager
def _locked(path, kind):
    with open(path, "w") as lock:
        fcntl.flock(lock, kind)
        yield
