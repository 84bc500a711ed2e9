"""The number of requests to the cluster does not grow with the number of topics."""

import re

import pytest
from confluent_kafka.admin import NewTopic

from tests.support.cli import run_until_end
from tests.support.snapshots import read_latest
from tests.support.waiting import wait_until
from tests.support.workspace import entry

TOPICS = 40


@pytest.mark.parametrize("as_replica", [False, True])
def test_topics_share_the_requests_that_start_and_publish_them(kafka, workspace, as_replica):
    names = [kafka.name(f"t-{number}") for number in range(TOPICS)]
    for creation in kafka.admin.create_topics([NewTopic(name, 1) for name in names]).values():
        creation.result(60)
    wait_until(lambda: kafka.topics().keys() >= set(names), "the topics")
    properties = {**kafka.properties, "group.id": workspace.group, "debug": "admin"}
    state = {"topic": kafka.name("state")} if as_replica else {"dir": "state"}
    config = workspace.configure(entry(pattern=kafka.name(r"t-\d+")), kafka=properties, state=state)

    log = run_until_end(config, "--log-level", "debug").stderr

    assert all(read_latest(workspace.samples, name, "all").manifest["seen"] == 0 for name in names)
    for request in ("LISTOFFSETS", "DESCRIBETOPICS"):
        assert 0 < len(re.findall(f"{request} worker called in state initializing", log)) < TOPICS
