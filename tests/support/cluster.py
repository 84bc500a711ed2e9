"""A real Apache Kafka cluster, started for a test, a benchmark or a fault campaign."""

import base64
import contextlib
import os
import secrets
import signal
from dataclasses import dataclass

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.kafka import QUIET
from tests.support.launchers import open_launcher
from tests.support.ports import free_port
from tests.support.waiting import wait_until

FILES = "@FILES@"
"""In a property, this stands for the folder that holds the cluster's `files`."""

QUICK_START = ("-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
FULL_SPEED = ("-Xmx1g",)

_PROPERTIES = {
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "auto.create.topics.enable": "false",
    "log.retention.ms": -1,  # or records with old timestamps are deleted
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    # Fail over in seconds: brokers, classic groups, KIP-848 groups, transactions.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 5000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.heartbeat.interval.ms": 200,
    "group.consumer.heartbeat.interval.ms": 300,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 6000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
}


@dataclass(frozen=True)
class Listener:
    """A listener beside PLAINTEXT. A `proxied` one advertises another port, where the caller runs a proxy."""

    name: str
    protocol: str = "PLAINTEXT"
    proxied: bool = False


class Broker:
    """One node. `ports` and `advertised` map listener names to ports. Its data survives `stop` and `kill`."""

    def __init__(self, cluster, node_id, listeners):
        self.id = node_id
        self.name = f"broker-{node_id}"
        self.controller_port = free_port()
        self.ports = {each.name: free_port() for each in listeners}
        self.advertised = {each.name: free_port() if each.proxied else self.ports[each.name] for each in listeners}
        self._cluster = cluster
        self._process = None

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def start(self, wait=True):
        """Start, or start again. A broker answers only while most of the cluster runs."""
        assert not self.running, f"{self.name} is running"
        launcher = self._cluster.launcher
        self._process = self._cluster.spawn(self.name, "kafka.Kafka", f"{launcher.root}/{self.name}.properties")
        if wait:
            self.wait_ready()

    def stop(self):
        """Shut down in order, handing leadership over."""
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def restart(self):
        self.stop()
        self.start()

    def send_signal(self, number):
        self._process.send_signal(number)

    def log(self):
        return self._cluster.launcher.read(f"{self.name}.log").decode(errors="replace")

    def wait_ready(self):
        address = f"127.0.0.1:{self.ports['PLAINTEXT']}"
        admin = AdminClient({"bootstrap.servers": address, "reconnect.backoff.max.ms": 200, **QUIET})

        def answers():
            if not self.running:
                raise RuntimeError(f"{self.name} exited:\n{self.log()[-4000:]}")
            try:
                return self.id in admin.list_topics(timeout=1).brokers
            except KafkaException:
                return False

        wait_until(answers, f"{self.name} to answer at {address}", timeout=120)

    def _end(self, number):
        self.send_signal(number)
        wait_until(lambda: not self.running, f"{self.name} to exit")


class Cluster:
    """Use it in a `with`, which starts the brokers and in the end removes them with their data.

    `properties` add to or replace the brokers' own. `files` maps names to bytes (key stores, say), found under FILES.
    `format_arguments` go to Kafka's storage tool (`--add-scram`, say).

    The brokers are their own controllers, unless `controller_apart`. Choose that to kill every broker under open
    transactions. A node with both roles comes back as a leader, is then fenced, and drops the markers that it was
    about to write (KAFKA-20734), so those transactions never end.
    """

    def __init__(
        self,
        brokers=1,
        *,
        controller_apart=False,
        properties=None,
        listeners=(),
        files=None,
        format_arguments=(),
        java_options=QUICK_START,
    ):
        self._listeners = (Listener("PLAINTEXT"), *listeners)
        self._properties = properties or {}
        self._files = files or {}
        self._format_arguments = format_arguments
        self._java_options = java_options
        self.brokers = [Broker(self, node_id, self._listeners) for node_id in range(1, brokers + 1)]
        self._controllers = [Broker(self, 0, ())] if controller_apart else self.brokers
        self._nodes = list(dict.fromkeys((*self._controllers, *self.brokers)))
        self.launcher = None

    @property
    def bootstrap(self):
        return self.address("PLAINTEXT")

    def address(self, listener):
        """The `bootstrap.servers` of one listener."""
        return ",".join(f"127.0.0.1:{broker.advertised[listener]}" for broker in self.brokers)

    def __enter__(self):
        self.launcher = self._open_launcher()
        try:
            for name, content in self._files.items():
                self.launcher.write(name, content)
            self._prepare_storage()
            for node in self._nodes:
                node.start(wait=False)
            for broker in self.brokers:
                broker.wait_ready()
        except BaseException:
            self.launcher.close()
            raise
        return self

    def __exit__(self, *_):
        self.launcher.close()

    def spawn(self, name, main_class, *arguments):
        """Start one of Kafka's Java programs where the brokers run."""
        command = ["java", *self._java_options, "-cp", self.launcher.classpath, main_class, *arguments]
        return self.launcher.spawn(name, command)

    def _open_launcher(self):
        return open_launcher([port for broker in self.brokers for port in broker.ports.values()])

    def _prepare_storage(self):
        # The first byte keeps the id from starting with a dash, which the tool would take for an option.
        cluster_id = base64.urlsafe_b64encode(b"k" + secrets.token_bytes(15)).decode().rstrip("=")
        tools = {}
        for broker in self._nodes:
            arguments = ["format", "-t", cluster_id, "-c", self._write_configuration(broker), *self._format_arguments]
            tools[broker] = self.spawn(broker.name, "kafka.tools.StorageTool", *arguments)
        wait_until(lambda: all(tool.poll() is not None for tool in tools.values()), "Kafka's storage tool", 120)
        for broker, tool in tools.items():
            if tool.poll():
                raise RuntimeError(f"could not format the storage of {broker.name}:\n{broker.log()[-4000:]}")

    def _write_configuration(self, broker):
        """Return the file's path."""
        file = f"{broker.name}.properties"
        text = "".join(f"{key}={value}\n" for key, value in self._configuration(broker).items())
        self.launcher.write(file, text.replace(FILES, self.launcher.root).encode())
        return f"{self.launcher.root}/{file}"

    def _configuration(self, broker):
        replicas = min(3, len(self.brokers))
        in_sync = replicas // 2 + 1
        roles = {"broker": self.brokers, "controller": self._controllers}
        ports = broker.ports | ({"CONTROLLER": broker.controller_port} if broker in self._controllers else {})
        protocols = {each.name: each.protocol for each in self._listeners} | {"CONTROLLER": "PLAINTEXT"}
        return {
            **_PROPERTIES,
            "node.id": broker.id,
            "process.roles": ",".join(role for role, nodes in roles.items() if broker in nodes),
            "log.dirs": f"{FILES}/{broker.name}",
            "controller.quorum.voters": ",".join(f"{b.id}@127.0.0.1:{b.controller_port}" for b in self._controllers),
            "listeners": ",".join(f"{name}://{self.launcher.listen_host}:{port}" for name, port in ports.items()),
            "advertised.listeners": ",".join(
                f"{name}://127.0.0.1:{port}" for name, port in (ports | broker.advertised).items()
            ),
            "listener.security.protocol.map": ",".join(f"{name}:{protocol}" for name, protocol in protocols.items()),
            "default.replication.factor": replicas,
            "min.insync.replicas": in_sync,
            "offsets.topic.replication.factor": replicas,
            "transaction.state.log.replication.factor": replicas,
            "transaction.state.log.min.isr": in_sync,
            **self._properties,
        }


@contextlib.contextmanager
def any_broker(**options):
    """The address of the broker that RESERVOIRD_TEST_KAFKA names, or else of a new `Cluster(**options)`."""
    if named := os.environ.get("RESERVOIRD_TEST_KAFKA"):
        yield named
    else:
        with Cluster(**options) as cluster:
            yield cluster.bootstrap
