"""Clusters that differ from the one of the integration tests: older, tiered, or with a hosted cluster's rules.

They always run on this machine's Java, since Apache publishes no image of Kafka before 3.7.
"""

import os
import shutil
import socket
from pathlib import Path

from tests.support.cluster import FILES, Cluster
from tests.support.jars import KAFKA_VERSION, can_provide_jars
from tests.support.launchers import LocalLauncher, NoKafka
from tests.support.ports import free_port
from tests.support.waiting import wait_until

_PLUGINS = Path(__file__).parent / "plugins"
_KRAFT_ONLY = ("node.id", "process.roles", "controller.quorum.voters", "controller.listener.names")
_LATENCY_FILE = "remote-latency"
_TIERED_STORAGE = {
    "remote.log.storage.system.enable": "true",
    "remote.log.storage.manager.class.name": "SlowTieredStorage",
    "remote.log.storage.manager.impl.prefix": "rsm.config.",
    "rsm.config.dir": f"{FILES}/remote",
    "rsm.config.latency.file": f"{FILES}/{_LATENCY_FILE}",
    "remote.log.metadata.manager.listener.name": "PLAINTEXT",
    "remote.log.metadata.manager.impl.prefix": "rlmm.config.",
    "rlmm.config.remote.log.metadata.topic.replication.factor": 1,
    "rlmm.config.remote.log.metadata.topic.num.partitions": 1,
    "remote.log.manager.task.interval.ms": 300,
    "log.retention.check.interval.ms": 300,
}


class LocalCluster(Cluster):
    """One broker of the given version, in KRaft mode. `plugin` names a class in plugins/ to put on its class path."""

    def __init__(self, version, plugin=None, **options):
        super().__init__(**options)
        self.version = version
        self._plugin = plugin

    def _open_launcher(self):
        if not (shutil.which("java") and can_provide_jars(self.version)):
            raise NoKafka("These tests need Java 17+ and Maven (Debian: apt-get install default-jre-headless maven).")
        return LocalLauncher(self.version)

    def _prepare_storage(self):
        self._compile_plugin()
        super()._prepare_storage()

    def _compile_plugin(self):
        if self._plugin is None:
            return
        launcher = self.launcher
        classes, source = f"{launcher.root}/plugins", str(_PLUGINS / f"{self._plugin}.java")
        # Debian's JRE has the compiler's module, but no `javac`.
        javac = ["java", "-m", "jdk.compiler/com.sun.tools.javac.Main"]
        jars = os.pathsep.join(map(str, Path(launcher.classpath).parent.glob("*.jar")))
        if launcher.spawn("javac", [*javac, "-cp", jars, "-d", classes, source]).wait():
            raise RuntimeError(f"could not compile {source}, which takes a JDK:\n{launcher.read('javac.log').decode()}")
        launcher.classpath += os.pathsep + classes


class ZooKeeperCluster(LocalCluster):
    """One broker of the given version, and its ZooKeeper."""

    def __init__(self, version, **options):
        super().__init__(version, **options)
        self._controllers = []
        self._zookeeper_port = free_port()

    def _prepare_storage(self):
        self._compile_plugin()
        root, port = self.launcher.root, self._zookeeper_port
        settings = (
            f"dataDir={root}/zookeeper\nclientPortAddress=127.0.0.1\nclientPort={port}\nadmin.enableServer=false\n"
        )
        self.launcher.write("zookeeper.properties", settings.encode())
        main_class = "org.apache.zookeeper.server.ZooKeeperServerMain"
        zookeeper = self.spawn("zookeeper", main_class, f"{root}/zookeeper.properties")

        def listens():
            if zookeeper.poll() is not None:
                raise RuntimeError(f"ZooKeeper exited:\n{self.launcher.read('zookeeper.log').decode()[-4000:]}")
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(listens, "ZooKeeper to listen", timeout=120)
        for broker in self.brokers:
            self._write_configuration(broker)

    def _configuration(self, broker):
        common = {key: value for key, value in super()._configuration(broker).items() if key not in _KRAFT_ONLY}
        return common | {"broker.id": broker.id, "zookeeper.connect": f"127.0.0.1:{self._zookeeper_port}"}


class TieredCluster(ZooKeeperCluster):
    """Topics with `remote.storage.enable` move their closed segments to a tier that takes `latency_ms` to read."""

    def __init__(self, version, latency_ms):
        files = {_LATENCY_FILE: b"%d" % latency_ms}
        super().__init__(version, plugin="SlowTieredStorage", properties=_TIERED_STORAGE, files=files)

    def set_latency(self, latency_ms):
        self.launcher.write(_LATENCY_FILE, b"%d" % latency_ms)

    def first_local_offset(self, topic, partition):
        """Earlier records are only in the remote tier."""
        folder = Path(self.launcher.root, self.brokers[0].name, f"{topic}-{partition}")
        return min(int(segment.stem) for segment in folder.glob("*.log"))

    def interrupted_reads(self):
        return self.brokers[0].log().count("SlowTieredStorage: a read was interrupted")


def kafka_2_8(**options):
    return ZooKeeperCluster("2.8.2", **options)


def kafka_3_7_tiered(latency_ms=30):
    return TieredCluster("3.7.2", latency_ms)


def kafka_3_9():
    return LocalCluster("3.9.1")


def newest_without_consumer_protocol():
    return LocalCluster(KAFKA_VERSION, properties={"group.coordinator.rebalance.protocols": "classic"})


def hosted():
    """It refuses most topic settings, as MSK Serverless does."""
    properties = {"create.topic.policy.class.name": "HostedTopicPolicy"}
    return LocalCluster(KAFKA_VERSION, plugin="HostedTopicPolicy", properties=properties)
