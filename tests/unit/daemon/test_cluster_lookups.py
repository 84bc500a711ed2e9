"""`ClusterLookups`: many questions take few requests, and no answer is older than its question."""

import threading
from types import SimpleNamespace

import pytest

from reservoird.common.errors import Unavailable
from reservoird.daemon.batched_lookup import BatchedLookup
from reservoird.daemon.cluster_lookups import ClusterLookups, OffsetsQuestion, TopicDescription
from reservoird.outputs.window_closer import TopicCheck
from tests.support.waiting import wait_until


@pytest.mark.parametrize(
    ("answer", "check"),
    [
        (("c/t", 1), TopicCheck.CONFIRMED),
        (("c/u", 1), TopicCheck.REPLACED),
        (("d/t", 1), TopicCheck.REPLACED),
        (("c", 1), TopicCheck.UNSURE),
        (("c/t", 2), TopicCheck.UNSURE),
    ],
)
def test_only_another_id_says_that_the_topic_was_replaced(answer, check):
    assert TopicDescription(*answer).check(TopicDescription("c/t", 1)) is check


def test_a_question_is_not_answered_by_a_request_that_was_already_under_way():
    batches, may_answer = [], threading.Event()

    def look_up(names):
        batches.append(sorted(names))
        may_answer.wait(60)
        return dict.fromkeys(names, len(batches))

    lookup = BatchedLookup("test", look_up)
    early = lookup.ask("a")
    lookup.send()
    late = [lookup.ask("a"), lookup.ask("b")]
    lookup.send()
    may_answer.set()
    wait_until(lambda: lookup.send() or all(each.done() for each in late), "the answers", interval=0.001)

    assert [each.result() for each in (early, *late)] == [1, 2, 2]
    assert batches == [["a"], ["a", "b"]]


@pytest.mark.parametrize("error", [Unavailable("down"), KeyError("a bug")])
def test_a_request_that_fails_leaves_no_question_waiting(error):
    def look_up(_):
        raise error

    lookup = BatchedLookup("test", look_up)
    answer = lookup.ask("a")
    lookup.send()
    assert answer.result(60) is None


def test_topics_share_a_request_for_offsets_and_one_without_a_leader_spoils_no_other():
    requests = []

    def offsets_at(positions):
        requests.append(positions)
        return {where: 0 if at == "earliest" else 9 for where, at in positions.items() if where != ("b", 1)}

    lookup = ClusterLookups(SimpleNamespace(offsets_at=offsets_at)).offsets
    questions = [("a", 2, "earliest"), ("a", 2, 1234), ("b", 2, "latest"), ("c", 1, "latest")]
    answers = [lookup.ask(OffsetsQuestion(*question)) for question in questions]
    lookup.send()

    assert [each.result(60) for each in answers] == [{0: 0, 1: 0}, {0: 9, 1: 9}, None, {0: 9}]
    assert len(requests) == 2
