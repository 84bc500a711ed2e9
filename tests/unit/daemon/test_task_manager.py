"""`TaskManager`: when a topic's task is replaced, and when its state is removed."""

from types import SimpleNamespace

import pytest

from reservoird.config import loader
from reservoird.daemon.metadata_poller import ClusterMetadata, TopicMetadata
from reservoird.daemon.ownership import Ownership
from reservoird.daemon.task_context import TaskContext
from reservoird.daemon.task_manager import TaskManager
from reservoird.engine import stored
from reservoird.engine.status import Status
from reservoird.kafka.connection.properties import check_property
from reservoird.state.store import MemoryStore, StateKey

CONFIG = """\
kafka: {bootstrap.servers: "broker:9092"}
outputs: {}
topics:
  - {name: named, samplers: {all: {type: uniform, size: 10}}}
  - {pattern: "orders-.*", samplers: {all: {type: uniform, size: 10}}}
"""
HOUR, TOPIC = 3600, "orders-1"


class World:
    """`TaskManager` with a clock that the test moves, and a cluster that says what the test sets."""

    def __init__(self, config):
        self.now, self.config, self.denied = 1000.0, config, set()
        self.store, self.status = MemoryStore(), Status()
        self.cluster = SimpleNamespace(absent=lambda names: set(names) - self.denied, has_had_controller=False)
        context = TaskContext(config, self.cluster, self.store, Ownership(), {})
        self.topics = TaskManager(context, self.status, False, lambda: self.now)

    def keep_state(self, topic, log_id="c/1"):
        checkpoint = stored.PartitionCheckpoint(fingerprint="f", log_id=log_id, start=0, next=5)
        self.store.apply({StateKey(topic, "all", 0): {stored.CHECKPOINT_ITEM: stored.encode(checkpoint)}})

    def show_metadata(self, log_ids=None, cluster_id="c", **more):
        infos = {name: TopicMetadata(log_id, 1, {0: 0}, {0: 5}, self.now) for name, log_id in (log_ids or {}).items()}
        self.topics.apply_metadata(ClusterMetadata(infos, {}, 1, self.config, cluster_id, **more))
        return self.topics.tasks

    def answer_for(self, seconds, *arguments, **more):
        """Returns the topics whose state would be removed in the end."""
        for _ in range(seconds // 30):
            self.now += 30
            self.show_metadata(*arguments, **more)
            self.removed()
        return self.removed()

    def removed(self):
        return {state_key.topic for state_key in self.topics.unused_state_removals()}


@pytest.fixture
def world(tmp_path):
    (tmp_path / "r.yaml").write_text(CONFIG)
    return World(loader.load(tmp_path / "r.yaml", check_property, {}))


def test_a_patterns_state_expires_after_an_hour_of_answers_and_a_names_never(world):
    world.keep_state(TOPIC)
    world.keep_state("named")
    assert not world.answer_for(2 * HOUR, {TOPIC: "c/1"})
    assert not world.answer_for(HOUR - 60)
    assert world.answer_for(120) == {TOPIC}


def test_a_topic_that_shows_itself_begins_the_hour_again(world):
    world.keep_state(TOPIC)
    world.answer_for(HOUR - 60)
    world.show_metadata({TOPIC: "c/1"})
    assert not world.answer_for(HOUR - 60)


@pytest.mark.parametrize("answers_before", [0, 60])
def test_time_without_brokers_does_not_count(world, answers_before):
    world.keep_state(TOPIC)
    world.answer_for(answers_before)
    world.now += 2 * HOUR
    assert not world.removed()
    assert not world.answer_for(HOUR - 120)
    assert world.answer_for(240) == {TOPIC}


@pytest.mark.parametrize(
    "weakness", [{"has_controller": False}, {"maybe_existing": {TOPIC}}, {"cluster_id": "another"}]
)
def test_weak_answers_remove_nothing(world, weakness):
    world.keep_state(TOPIC)
    assert not world.answer_for(2 * HOUR, **weakness)


def test_time_hidden_by_acls_does_not_count(world):
    world.keep_state(TOPIC)
    world.denied = {TOPIC}
    assert not world.answer_for(2 * HOUR)
    world.denied = set()
    assert not world.answer_for(HOUR - 60)
    assert world.answer_for(120) == {TOPIC}


def test_the_state_of_a_topic_that_left_the_config_goes_at_once(world):
    world.keep_state("payments")
    assert world.removed() == {"payments"}


@pytest.mark.parametrize("log_id", ["c", "/1", "c/" + "A" * 22])
def test_a_partly_known_log_id_keeps_the_task(world, log_id):
    task = world.show_metadata({TOPIC: "c/1"})[TOPIC]
    assert world.show_metadata({TOPIC: log_id})[TOPIC] is task


@pytest.mark.parametrize("log_id", ["c/2", "another/1"])
def test_another_id_is_a_new_topic(world, log_id):
    assert not world.show_metadata({TOPIC: "c/1"})[TOPIC].is_new
    assert world.show_metadata({TOPIC: log_id})[TOPIC].is_new


def test_a_topic_that_was_only_out_of_sight_is_not_new(world):
    world.show_metadata({TOPIC: "c/1"}, maybe_existing={"named"})
    world.show_metadata()
    tasks = world.show_metadata({TOPIC: "c/1", "named": "c/2", "orders-2": "c/3"})
    assert {name for name, task in tasks.items() if task.is_new} == {"orders-2"}


def test_a_topic_waits_for_a_controller_to_give_its_id(world):
    world.cluster.has_had_controller = True
    assert not world.show_metadata({TOPIC: "c"}) and not world.status.problems.current()
    world.now += 60
    assert not world.show_metadata({TOPIC: "c"}) and world.status.problems.current()
    assert world.show_metadata({TOPIC: "c/1"})[TOPIC].reader.log_id == "c/1"
    assert not world.status.problems.current()


def test_where_there_never_is_a_controller_only_state_with_an_id_keeps_waiting(world):
    world.keep_state(TOPIC)
    assert not world.show_metadata({TOPIC: "c", "named": "c"})
    world.now += 60
    assert world.show_metadata({TOPIC: "c", "named": "c"}).keys() == {"named"}


def test_the_builtin_broker_is_not_waited_for(world):
    assert TOPIC in world.show_metadata({TOPIC: "mockCluster1f"})
