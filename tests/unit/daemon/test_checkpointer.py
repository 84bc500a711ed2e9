"""Checkpoints of several topics through the daemon's own classes, with reading and failures in the middle of them."""

import random
from types import SimpleNamespace

import pytest
import yaml

from reservoird.common.errors import Unavailable
from reservoird.common.problems import Problems
from reservoird.config import loader
from reservoird.daemon.checkpointer import Checkpointer
from reservoird.daemon.metadata_poller import ClusterMetadata, TopicMetadata
from reservoird.daemon.ownership import Ownership
from reservoird.daemon.restore import restore_partitions
from reservoird.daemon.task_context import TaskContext
from reservoird.daemon.task_manager import TaskManager
from reservoird.engine import stored
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.status import Status
from reservoird.state.store import MemoryStore
from tests.support.engine import EVERY_TYPE, MIDNIGHT, message, order
from tests.support.waiting import wait_until

NAMES, PARTITIONS, BATCH = ["t-0", "t-1", "t-2"], (0, 1), 10
SAMPLERS = {**EVERY_TYPE, "windows": {"type": "uniform", "size": 3, "window": "10s", "grace": "1s"}}


class FailingStore(MemoryStore):
    is_full, commits = False, 0

    def commit(self, changes, offsets, meanwhile):
        meanwhile()
        if self.is_full:
            raise Unavailable("the disk is full")
        self.commits += 1
        self.apply(changes)


class World:
    """It stands for ReadTurns too. Reading is always overdue, and gives every partition one more batch."""

    is_overdue = True

    def __init__(self, folder):
        topics = [{"pattern": "t-.*", "samplers": SAMPLERS}]
        settings = {"kafka": {"bootstrap.servers": "unused"}, "outputs": {}, "topics": topics}
        (folder / "r.yaml").write_text(yaml.safe_dump(settings))
        config = loader.load(folder / "r.yaml", lambda *_: None)
        cluster = SimpleNamespace(offsets_at=lambda positions: dict.fromkeys(positions, 0))
        self.store, self.batches, status = FailingStore(), 0, Status()
        self.tasks = TaskManager(TaskContext(config, cluster, self.store, Ownership(), {}), status, False)
        zeros = dict.fromkeys(PARTITIONS, 0)
        infos = {name: TopicMetadata("c/1", len(PARTITIONS), zeros, zeros, 0.0) for name in NAMES}
        while not self.tasks.is_complete:
            self.tasks.apply_metadata(ClusterMetadata(infos, {}, 1, config))
        self.checkpointer = Checkpointer(self.tasks, status, {})

    def start(self):
        def has_started():
            restore_partitions(self.tasks, Problems())
            self.checkpointer.run_if_due(True)
            return not any(task.waiting for task in self.tasks)

        wait_until(has_started, "the topics", 10, 0.001)
        return self

    def set_readers(self, tasks):
        pass

    def read_if_overdue(self, share=1):
        rng, offsets = random.Random(self.batches), range(self.batches * BATCH, (self.batches + 1) * BATCH)
        for task in self.tasks:
            for partition in PARTITIONS:
                task.reader.take(partition, [message(n, order(rng), MIDNIGHT + 500 * n) for n in offsets])
        self.batches += 1

    def stored(self, name):
        """By sampler: the positions, the names of the items, and the content of each snapshot."""
        found = {}
        for processor in self.tasks.tasks[name].processors:
            spec = processor.spec
            checkpoints = stored.read_checkpoints(self.store, spec, PARTITIONS)
            builder = SnapshotBuilder(self.store, spec, checkpoints)
            found[spec.name] = (
                [checkpoint.next for checkpoint in checkpoints.values()],
                [set(self.store.items(spec.state_key(partition))) for partition in PARTITIONS],
                None if spec.settings.window else builder.snapshot(None, 0).entries,
            )
        return found


def undisturbed(folder, batches):
    world = World(folder).start()
    for _ in range(batches):
        world.read_if_overdue()
    assert world.checkpointer.save(True)
    return world


def test_a_checkpoint_has_each_topic_as_it_was_at_one_moment(tmp_path):
    world = undisturbed(tmp_path, 1)

    assert world.checkpointer.save(True, world)

    for batches, name in enumerate(NAMES, 1):  # a batch was read after each topic's changes were taken
        assert world.stored(name) == undisturbed(tmp_path, batches).stored(name)
        assert world.checkpointer.offsets[name, 0] == batches * BATCH
        assert world.tasks.tasks[name].leader.offsets == {(name, 0): batches * BATCH}


@pytest.mark.parametrize("fails", [False, True])
def test_the_next_checkpoint_has_what_was_read_during_one_and_what_it_failed_to_store(tmp_path, fails):
    world = undisturbed(tmp_path, 1)
    world.read_if_overdue()
    world.store.is_full = fails
    assert world.checkpointer.save(True, world) is not fails
    assert world.batches > 2

    world.store.is_full = False
    assert world.checkpointer.save(True)

    expected = undisturbed(tmp_path, world.batches)
    assert [world.stored(name) for name in NAMES] == [expected.stored(name) for name in NAMES]


def test_nothing_is_read_during_a_retry(tmp_path):
    world = undisturbed(tmp_path, 1)
    world.store.is_full = True
    world.read_if_overdue()
    assert not world.checkpointer.save(True)

    assert not world.checkpointer.save(True, world)

    assert world.batches == 2


def test_nothing_is_read_during_the_checkpoint_of_a_large_topic(tmp_path, monkeypatch):
    world = undisturbed(tmp_path, 1)
    world.read_if_overdue()
    monkeypatch.setattr("reservoird.daemon.pending_checkpoint._LARGE_TOPIC_BYTES", 100)

    assert world.checkpointer.save(True, world)

    assert world.batches == 2


def test_topics_that_are_planned_in_different_turns_store_their_starts_together(tmp_path, monkeypatch):
    monkeypatch.setattr("reservoird.daemon.restore._TURN_SECONDS", 0)
    monkeypatch.setattr("reservoird.daemon.checkpointer._GATHER_STARTS_FOR", 60)

    assert World(tmp_path).start().store.commits == 1


def test_a_topic_that_cannot_plan_its_start_holds_up_the_others_only_for_a_moment(tmp_path, monkeypatch):
    monkeypatch.setattr("reservoird.daemon.checkpointer._GATHER_STARTS_FOR", 0.05)
    world = World(tmp_path)
    stuck = world.tasks.tasks["t-0"]
    stuck.info = stuck.info._replace(ends={})  # as when its partitions have no leader

    def waiting():
        restore_partitions(world.tasks, Problems())
        world.checkpointer.run_if_due(True)
        return [task.name for task in world.tasks if task.waiting]

    wait_until(lambda: waiting() == ["t-0"], "the other topics", 5, 0.001)
