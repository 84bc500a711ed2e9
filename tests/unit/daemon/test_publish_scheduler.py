"""Starting and publishing many topics through the daemon's own classes, on a cluster that answers when told to."""

import threading
from types import SimpleNamespace

import pytest

from reservoird.common.problems import Problems
from reservoird.config import loader
from reservoird.daemon.checkpointer import Checkpointer
from reservoird.daemon.metadata_poller import ClusterMetadata, TopicMetadata
from reservoird.daemon.ownership import Ownership
from reservoird.daemon.restore import restore_partitions
from reservoird.daemon.task_context import TaskContext
from reservoird.daemon.task_manager import TaskManager
from reservoird.engine.status import Status
from reservoird.kafka.connection.properties import check_property
from reservoird.outputs.publisher import SnapshotsDue
from reservoird.state.store import MemoryStore
from tests.support.waiting import wait_until

CONFIG = """\
kafka: {bootstrap.servers: "broker:9092"}
outputs: {}
topics:
  - {pattern: "t-.*", samplers: {all: {type: uniform, size: 10}}}
"""
NAMES = [f"t-{number}" for number in range(5)]


class World:
    def __init__(self, config):
        self.ids, self.described, self.may_answer = dict.fromkeys(NAMES, "c/1"), [], threading.Event()
        self.may_answer.set()
        cluster = SimpleNamespace(
            list_topics=lambda names: SimpleNamespace(partitions=dict.fromkeys(names, 1)),
            log_ids=self._log_ids,
            offsets_at=lambda positions: dict.fromkeys(positions, 0),
        )
        self.status = Status()
        self.tasks = TaskManager(TaskContext(config, cluster, MemoryStore(), Ownership(), {}), self.status, False)
        infos = {name: TopicMetadata("c/1", 1, {0: 0}, {0: 0}, 0.0) for name in NAMES}
        self._wait(
            lambda: self.tasks.apply_metadata(ClusterMetadata(infos, {}, 1, config)), lambda: self.tasks.is_complete
        )
        self.checkpointer = Checkpointer(self.tasks, self.status, {})
        self.publishing = self.checkpointer.publishing
        self._wait(self._restore, lambda: not any(task.waiting for task in self.tasks))

    def _restore(self):
        restore_partitions(self.tasks, Problems())
        self.checkpointer.run_if_due(True)  # `start` is stored before anything is read

    def _log_ids(self, _, names):
        self.described.append(names := sorted(names))
        self.may_answer.wait(60)
        return {name: self.ids[name] for name in names}

    def _wait(self, step, is_done):
        wait_until(lambda: (step(), is_done())[1], "the topics", 10, 0.001)

    def make_due(self, snapshots=SnapshotsDue.REGULAR):
        for name in NAMES:
            self.publishing.request(name, snapshots)
        assert self.checkpointer.save(True)

    def finish(self):
        self._wait(
            lambda: self.publishing.publish(True),
            lambda: all(task.is_idle and not self.publishing.awaits_store(task) for task in self.tasks),
        )

    @property
    def published(self):
        return [name for name in NAMES if self.status.topics[name].samplers["all"].latest]

    @property
    def due(self):
        return [task.name for task in self.tasks if self.publishing.has_snapshots_due(task)]


@pytest.fixture
def world(tmp_path, monkeypatch):
    monkeypatch.setattr("reservoird.daemon.publish_scheduler._TURN_SECONDS", 60)
    (tmp_path / "r.yaml").write_text(CONFIG)
    return World(loader.load(tmp_path / "r.yaml", check_property, {}))


def test_one_request_checks_all_topics_and_the_loop_does_not_wait_for_it(world):
    world.may_answer.clear()
    world.make_due()
    world.publishing.publish(True)
    world.publishing.publish(True)
    assert (world.published, world.due) == ([], NAMES)

    world.may_answer.set()
    world.finish()
    assert (world.published, world.due, world.described) == (NAMES, [], [NAMES])


def test_a_topic_that_was_made_again_stays_due_and_holds_up_no_other(world):
    world.ids["t-1"] = "c/2"
    world.make_due()
    world.finish()
    assert (world.published, world.due) == ([name for name in NAMES if name != "t-1"], ["t-1"])


def test_a_cluster_that_cannot_be_reached_is_not_asked(world):
    world.make_due()
    world.publishing.publish(False)
    assert (world.published, world.described) == (NAMES, [])


def test_final_snapshots_are_not_satisfied_by_a_round_that_began_before_them(world):
    world.make_due()
    world.publishing.publish(True)
    world.publishing.request("t-0", SnapshotsDue.FINAL)
    world.finish()
    assert world.due == ["t-0"]


def test_a_turn_ends_on_time_and_the_next_goes_on_with_the_other_topics(world, monkeypatch):
    monkeypatch.setattr("reservoird.daemon.publish_scheduler._TURN_SECONDS", 0)
    for turn in range(1, len(NAMES) + 1):
        world.make_due()
        assert not world.publishing.publish(False)
        assert world.published == NAMES[:turn]
        assert [name for name in NAMES if not world.status.topics[name].awaits_turn] == [NAMES[turn - 1]]
