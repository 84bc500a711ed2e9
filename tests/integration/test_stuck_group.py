"""A consumer group that leaves partitions with no reader is reported, and joined again."""

from contextlib import closing

import pytest

from reservoird.common.errors import Unavailable
from reservoird.daemon.ownership import GroupOwnership
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.membership import GroupMember
from tests.support import group_faults
from tests.support.replicas import PROTOCOLS, Replicas, side_by_side
from tests.support.waiting import wait_until
from tests.support.workspace import entry

STATIC = {"group.instance.id": "one"}
REJOINING = "joining it again with a new client"


def test_replicas_report_a_stuck_group_and_cure_it(kafka, tmp_path, start_daemon):
    def ignored_rebalance(name, properties):
        """The fault in librdkafka that reservoird/daemon/group_watchdog.py describes."""
        replicas, topic = Replicas(tmp_path / name, kafka), kafka.create_topic(partitions=4)
        shared = {name: str(value) for name, value in replicas.settings["kafka"].items()}
        command = group_faults.command("partition_added_in_a_revoke")
        kafka.produce(topic, [b"1"] * 20)
        daemon = start_daemon(replicas.configure(entry(topic), kafka=shared | properties), command=command)
        replicas.wait_for_seen(daemon, topic, 20)
        with closing(GroupMember(Connection(shared))) as visitor:
            visitor.subscribe([topic])
            wait_until(lambda: visitor.poll() or visitor.assigned, "the visitor's share")
        return replicas, topic, daemon, "ignores the group's call to join again"

    def unassigned_partition(name, properties):
        """The group's only client does not learn of a new partition."""
        replicas, topic = Replicas(tmp_path / name, kafka), kafka.create_topic(partitions=4)
        shared, command = replicas.settings["kafka"], group_faults.command("no_metadata_refresh")
        kafka.produce(topic, [b"1"] * 20)
        daemon = start_daemon(replicas.configure(entry(topic), kafka=shared | properties), command=command)
        replicas.wait_for_seen(daemon, topic, 20)
        kafka.grow_topic(topic, 5)
        return replicas, topic, daemon, "the group has given partition 4 to no replica"

    def run(case):
        name, fault, properties = case
        replicas, topic, daemon, cause = fault(name, properties)
        for partition in range(5):
            kafka.produce(topic, [b"2"] * 2, partition)
        daemon.wait_until(lambda: REJOINING in daemon.stderr, "the rejoin", 120)
        assert f'"{topic}" has stood still' in daemon.stderr and cause in daemon.stderr
        replicas.wait_for_seen(daemon, topic, 30)
        daemon.wait_until(lambda: daemon.metric("standstill", topic=topic, kind="group") == 0, "the report to end")
        assert daemon.metric("sample_seen") == 30 and daemon.stderr.count(REJOINING) == 1
        daemon.stop()

    side_by_side(
        run,
        [
            ("dynamic", ignored_rebalance, {}),
            ("static", ignored_rebalance, STATIC),
            ("unassigned", unassigned_partition, STATIC),
        ],
    )


@pytest.mark.parametrize("properties", [{}, STATIC], ids=["dynamic", "static"])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_rejoin_hands_over_first_and_allows_no_write_until_it_is_done(kafka, protocol, properties):
    topic, revoked = kafka.create_topic(), []
    offsets = {(topic, 0): 0}
    settings = {**kafka.properties, "group.id": kafka.name("group"), **PROTOCOLS[protocol], **properties}
    connection = Connection({name: str(value) for name, value in settings.items()})
    with closing(GroupOwnership(connection)) as ownership:

        def member_id():
            wait_until(lambda: ownership.poll() and ownership.owned(topic, 1) and ownership.has_joined, "the partition")
            return ownership.group.client_state().member_id

        ownership.group.on_revoke = lambda partitions: revoked.append((partitions, ownership.fence(offsets).offsets))
        ownership.subscribe([topic])
        before = member_id()

        ownership.rejoin()

        assert revoked == [({(topic, 0)}, offsets)]
        with pytest.raises(Unavailable, match="lost its place"):
            ownership.fence(offsets)
        assert member_id() != before and ownership.fence(offsets)
