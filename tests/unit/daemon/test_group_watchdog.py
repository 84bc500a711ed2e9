"""When a group counts as stuck, and when a replica joins it again. The clock is simulated."""

import pytest

from reservoird.daemon.group_watchdog import GroupWatchdog
from reservoird.daemon.standstill import StandstillDetector
from reservoird.engine.status import Status
from reservoird.kafka.group.describer import GroupDescription
from reservoird.kafka.group.membership import ClientState

MEMBERS = frozenset({"us", "other"})
STABLE = GroupDescription(True, False, MEMBERS, frozenset({("t", 0), ("t", 1)}))
HALF_ASSIGNED = STABLE._replace(assigned=frozenset({("t", 0)}))
REBALANCING = GroupDescription(False, True, MEMBERS, frozenset())
STEADY, JOINING = ClientState("us", True, 1), ClientState("us", False, 1)


class Replica:
    def __init__(self, properties=None):
        self.now, self.status, self.rejoined_at = 0, Status(), []
        self._watchdog = GroupWatchdog(properties or {}, lambda: self.now)
        self._detector = StandstillDetector(self.status, lambda: self.now)

    def sees(self, group, client, seconds):
        for _ in range(seconds):
            self.now += 1
            self._detector.update(self._watchdog.pending_work(group, client, {"t": 2}, bool(self.status.standstills)))
            if self._watchdog.should_rejoin(bool(self.status.standstills)):
                self.rejoined_at.append(self.now)
        return self


@pytest.mark.parametrize(
    ("properties", "session"),
    [({}, 45), ({"session.timeout.ms": "600000"}, 600), ({"group.protocol": "consumer"}, 60)],
)
def test_waiting_for_crashed_members_is_no_standstill(properties, session):
    replica = Replica(properties).sees(STABLE, STEADY, 1000).sees(REBALANCING, STEADY, 8)
    for callbacks in range(5):  # one crash after another
        replica.sees(REBALANCING, JOINING._replace(callbacks=callbacks), session + 10)
    assert replica.rejoined_at == []


@pytest.mark.parametrize(
    ("group", "client", "after", "words"),
    [
        (REBALANCING, STEADY, 16, "client ignores"),
        (STABLE, STEADY._replace(member_id=None), 16, "client ignores"),
        (REBALANCING, JOINING, 75, "rebalance does not end"),
        (HALF_ASSIGNED, STEADY, 75, "partition 1 to no replica"),
    ],
)
def test_a_stuck_group_is_reported_and_joined_again(group, client, after, words):
    replica = Replica().sees(group, client, after + 5)
    assert replica.rejoined_at == [after + 1]
    assert replica.status.standstills == {("t", "group")}
    assert [words in problem.message for problem in replica.status.problems.current().values()] == [True]
    assert not replica.sees(STABLE, STEADY, 1).status.problems.current()


def test_a_rejoin_that_does_not_help_leaves_the_report_open_and_is_repeated():
    replica = Replica().sees(REBALANCING, JOINING, 76)
    assert replica.sees(REBALANCING, ClientState(None, False, 0), 1).status.standstills
    assert replica.sees(REBALANCING, ClientState("new", False, 0), 150).rejoined_at == [76, 151, 226]


def test_time_without_an_answer_from_the_coordinator_does_not_count():
    replica = Replica().sees(REBALANCING, STEADY, 10).sees(None, STEADY, 500)
    assert replica.rejoined_at == []
    assert replica.sees(REBALANCING, STEADY, 10).rejoined_at == [517]
