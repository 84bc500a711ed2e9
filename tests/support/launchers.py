"""The two places where a cluster's JVMs can run: one container, or this machine.

A launcher has a `root` folder, a `classpath` and the `listen_host` to bind. It can `write` and `read` files under
the root, `spawn` a command whose output goes to `<name>.log`, and `close`, which ends and removes everything.
What it spawns has the `poll` and `send_signal` of a `subprocess.Popen`.
"""

import io
import os
import shlex
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from tests.support.jars import KAFKA_VERSION, can_provide_jars, kafka_jars


class NoKafka(RuntimeError):
    """There is no way to start a broker."""


def open_launcher(ports):
    """A container where Docker answers, or else this machine. Clients reach `ports` on 127.0.0.1 either way."""
    if _docker_answers():
        return ContainerLauncher(ports)
    if shutil.which("java") and can_provide_jars():
        return LocalLauncher()
    raise NoKafka(
        "These tests need Apache Kafka. Start Docker, or install Java 17+ and Maven "
        "(Debian: apt-get install default-jre-headless maven). "
        "RESERVOIRD_TEST_KAFKA=host:port names a running broker, for the tests that start no cluster of their own."
    )


def _docker_answers():
    import docker

    try:
        client = docker.from_env(timeout=5)
        try:
            return client.ping()
        finally:
            client.close()
    except (docker.errors.DockerException, OSError):
        return False


class LocalLauncher:
    listen_host = "127.0.0.1"

    def __init__(self, version=KAFKA_VERSION):
        self.classpath = f"{kafka_jars(version)}/*"
        self.root = tempfile.mkdtemp(prefix="reservoird-kafka-")
        self._processes = []

    def write(self, name, content):
        Path(self.root, name).write_bytes(content)

    def read(self, name):
        return Path(self.root, name).read_bytes()

    def spawn(self, name, command):
        with open(Path(self.root, f"{name}.log"), "ab") as log:
            process = subprocess.Popen(command, cwd=self.root, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self._processes.append(process)
        return process

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        shutil.rmtree(self.root)


class ContainerLauncher:
    """All brokers share one container, whose ports keep their numbers outside it.

    So one advertised address serves clients and brokers alike, and a broker's data outlives its process.
    """

    listen_host = "0.0.0.0"
    classpath = "/opt/kafka/libs/*"
    root = "/tmp"  # the image's user is not root

    def __init__(self, ports):
        from testcontainers.core.container import DockerContainer

        image = os.environ.get("KAFKA_IMAGE", f"apache/kafka:{KAFKA_VERSION}")
        self._owner = DockerContainer(image, command=["tail", "-f", "/dev/null"])
        self._owner.ports.update({f"{port}/tcp": ("127.0.0.1", port) for port in ports})
        self._container = self._owner.start().get_wrapped_container()

    def write(self, name, content):
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w") as tar:
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
        self._container.put_archive(self.root, archive.getvalue())

    def read(self, name):
        return self._container.exec_run(["cat", name], workdir=self.root).output

    def spawn(self, name, command):
        return _ContainerProcess(self._container, f"{self.root}/{name}", command)

    def close(self):
        self._owner.stop()


class _ContainerProcess:
    def __init__(self, container, stem, command):
        self._container, self._api = container, container.client.api
        self._pid_file = f"{stem}.pid"
        script = f"echo $$ >{self._pid_file}; exec {shlex.join(command)} >>{stem}.log 2>&1"
        self._id = self._api.exec_create(container.id, ["sh", "-c", script])["Id"]
        self._api.exec_start(self._id, detach=True)

    def poll(self):
        return self._api.exec_inspect(self._id)["ExitCode"]

    def send_signal(self, number):
        if self.poll() is None:
            name = number.name.removeprefix("SIG")
            self._container.exec_run(["sh", "-c", f"kill -{name} $(cat {self._pid_file})"])
