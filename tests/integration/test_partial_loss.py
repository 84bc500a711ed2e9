"""The group may take some of a replica's partitions for lost, and leave it the rest."""

import pytest

from tests.support.replicas import PROTOCOLS, Replicas
from tests.support.workspace import entry


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_replica_goes_on_with_its_other_topics_when_one_is_deleted(kafka, tmp_path, start_daemon, protocol):
    replicas = Replicas(tmp_path, kafka, protocol)
    doomed, kept = (kafka.create_topic(kafka.name(f"source-{name}"), 2) for name in ("doomed", "kept"))
    kafka.produce(doomed, [b"1"])
    daemon = start_daemon(replicas.configure(entry(pattern=kafka.name("source-.*"))))
    replicas.wait_for_seen(daemon, doomed, 1)

    kafka.delete_topics(doomed)
    daemon.wait_for_log(f"{doomed}[0, 1]\n")  # when it was given, the other topic came after it
    kafka.produce(kept, [b"1", b"2"])

    replicas.wait_for_seen(daemon, kept, 2)
