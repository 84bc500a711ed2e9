"""What a replica takes for its own must be what the group gave it, no less and no more."""

from contextlib import closing

import pytest

from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.membership import GroupMember
from tests.support.replicas import PROTOCOLS, Replicas
from tests.support.waiting import wait_until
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


def test_no_proof_is_given_for_a_partition_that_is_another_members(kafka):
    topic = kafka.create_topic(partitions=2)
    connection = Connection({**kafka.properties, "group.id": kafka.name("group"), **PROTOCOLS["consumer"]})
    with closing(GroupMember(connection)) as one, closing(GroupMember(connection)) as other:
        for member in (one, other):
            member.subscribe([topic])

        def has_one_partition(member):
            member.poll()
            return member.group_metadata and len(member.assigned) == 1

        wait_until(lambda: sum(bool(has_one_partition(member)) for member in (one, other)) == 2, "a share each")

        one.assigned = one.assigned | other.assigned  # as when the client applies an outdated assignment
        one.poll()

        assert one.group_metadata is None
