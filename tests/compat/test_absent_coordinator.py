"""A coordinator that is absent or slow is not taken for one that lacks KIP-848."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.protocol_support import ask_coordinator
from tests.compat.group_protocol import ADVICE
from tests.support.cli import run_cli
from tests.support.kafka import Kafka
from tests.support.replicas import Replicas
from tests.support.workspace import entry


def test_a_replica_waits_for_a_coordinator_that_comes_late(start_cluster, start_daemon, tmp_path):
    # One broker cannot create an offsets topic of two replicas, and there is no coordinator without that topic.
    kafka = Kafka(start_cluster(properties={"offsets.topic.replication.factor": 2}).bootstrap)
    topic, replicas = kafka.create_topic(), Replicas(tmp_path, kafka, "consumer")
    config = replicas.configure(entry(topic))
    daemon = start_daemon(config)

    checked = run_cli("check", "-c", config, "--connect", expect=1)
    assert "no coordinator answers" in checked.stderr and ADVICE not in checked.stderr

    kafka.create_topic("__consumer_offsets", config={"cleanup.policy": "compact"})
    daemon.wait_for_log("the group gives us")
    assert ADVICE not in daemon.stderr


def test_a_broker_that_stalls_while_it_is_asked_for_its_versions(start_cluster):
    # The client then assumes an old broker for a moment, and has to ask again.
    cluster = start_cluster()
    connection = Connection({"bootstrap.servers": cluster.bootstrap, "api.version.request.timeout.ms": "300"})
    assert ask_coordinator(connection, "orders", 60) is True
    broker = cluster.brokers[0]
    broker.send_signal(signal.SIGSTOP)
    while (early := ask_coordinator(connection, "orders", 1)) is not None:  # a busy machine is slow to stop it
        assert early is True
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(ask_coordinator, connection, "orders", 60)
        time.sleep(3)
        assert not answer.done()
        broker.send_signal(signal.SIGCONT)
        assert answer.result() is True
