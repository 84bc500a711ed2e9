"""Runs reservoird with a fault in its group client. The client and the broker are the real ones."""

import runpy
import sys

from reservoird.kafka.group import membership
from tests.support.kafka import Kafka
from tests.support.waiting import wait_until

_REFRESH = "topic.metadata.refresh.interval.ms"


def command(fault):
    """For a Daemon. `fault` names one of the functions below."""
    return (sys.executable, "-m", __name__, fault)


def no_metadata_refresh():
    membership._DEFAULTS[_REFRESH] = 3_600_000


def partition_added_in_a_revoke():
    """The first revoke adds partition 4, and lasts until the client has learned of it and has joined again."""
    membership._DEFAULTS[_REFRESH] = 300
    revoke, revokes = membership.GroupMember._on_revoke, []

    def revoke_slowly(member, partitions):
        revokes.append(partitions)
        if len(revokes) == 1:
            before = member._consumer.consumer_group_metadata()
            Kafka(member._connection.address).grow_topic(partitions[0].topic, 5)
            wait_until(lambda: member._consumer.consumer_group_metadata() != before, "the next generation")
        revoke(member, partitions)

    membership.GroupMember._on_revoke = revoke_slowly


if __name__ == "__main__":
    globals()[sys.argv.pop(1)]()
    runpy.run_module("reservoird", run_name="__main__")
