"""After a change of settings or a loss of state, no output gets a closed window again, and none misses one."""

import json
import shutil
import signal
import sys
from datetime import datetime

import pytest
from confluent_kafka import TopicPartition

from tests.chaos import zombie
from tests.support.engine import MIDNIGHT, MINUTE, SECOND
from tests.support.kafka import Record
from tests.support.replicas import Replicas
from tests.support.snapshots import own_headers, read_snapshot
from tests.support.workspace import entry, uniform

A_MINUTE = 20  # records


def produce(kafka, topic, first, last):
    """The records from minute `first` to minute `last`."""
    times = [MIDNIGHT + n * 3 * SECOND for n in range(round(first * A_MINUTE), round(last * A_MINUTE))]
    kafka.produce(topic, [Record(json.dumps({"at": time}).encode(), timestamp=time) for time in times])


def windowed(topic, start="earliest", **settings):
    return entry(topic, {"all": uniform(**{"window": "1m", "grace": "0s"} | settings)}, start=start)


def minute(text):
    return (datetime.fromisoformat(text).timestamp() * 1000 - MIDNIGHT) / MINUTE


def summary(manifest):
    window = manifest["window"]
    marks = [] if window["complete"] else ["open"]
    return (minute(window["start"]), minute(window["end"]), manifest["seen"], *marks, *["partial"] * window["partial"])


def in_files(workspace, topic):
    return sorted(summary(read_snapshot(path).manifest) for path in workspace.snapshots(topic))


def in_kafka(workspace, kafka):
    return sorted(summary(json.loads(each.value())) for each in kafka.read(workspace.manifest_topic))


def whole(first, last):
    return [(start, start + 1, A_MINUTE) for start in range(first, last)]


def lose_state(workspace):
    shutil.rmtree(workspace.folder / "state")


def delete_records(kafka, topic, before):
    (answer,) = kafka.admin.delete_records([TopicPartition(topic, 0, before)]).values()
    answer.result(60)


@pytest.mark.parametrize("time", ["timestamp", "value.at"])
@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_a_larger_feed_goes_on_from_the_first_window_that_is_not_closed(kafka, workspace, start, time):
    topic, outputs = kafka.create_topic(), workspace.both_outputs()
    if start == "latest":
        workspace.run(windowed(topic, start, time=time), outputs=outputs)
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic, start, time=time), outputs=outputs)
    produce(kafka, topic, 3.5, 5.5)

    log = workspace.run(windowed(topic, start, time=time, size=200), outputs=outputs).stderr

    assert in_files(workspace, topic) == [*whole(0, 5), (5, 6, 10, "open")]
    assert in_kafka(workspace, kafka) == whole(0, 5)
    assert sorted(int(own_headers(each)["offset"]) for each in kafka.read(f"{topic}.all")) == list(range(100))
    assert "goes on after 2020-01-01T00:03:00Z" in log and "rename the sampler" in log
    assert summary(read_snapshot(workspace.samples / topic / "all/latest-complete").manifest) == (4, 5, 20)


def test_so_does_a_replica_on_a_reload(kafka, tmp_path, start_daemon):
    topic, replicas = kafka.create_topic(), Replicas(tmp_path, kafka)
    outputs = replicas.both_outputs()
    daemon = start_daemon(replicas.configure(windowed(topic, "latest"), outputs=outputs)).wait_ready()
    produce(kafka, topic, 0, 2.5)
    daemon.wait_for_metric("snapshots_total", 2, output="bus")

    daemon.reload(
        lambda *topics, **settings: replicas.configure(*topics, **settings).rename(daemon.config),
        windowed(topic, "latest", size=200),
        outputs=outputs,
    )
    produce(kafka, topic, 2.5, 4.5)

    daemon.wait_until(lambda: len(in_kafka(replicas, kafka)) == 4, "two more windows")
    daemon.stop()
    assert in_kafka(replicas, kafka) == whole(0, 4)
    assert in_files(replicas, topic) == [*whole(0, 4), (4, 5, 10, "open")]


def test_other_windows_pass_over_what_is_closed_and_the_one_across_that_point_is_partial(kafka, workspace):
    topic, outputs = kafka.create_topic(), workspace.both_outputs()
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic, time="value.at"), outputs=outputs)
    produce(kafka, topic, 3.5, 6.5)

    workspace.run(windowed(topic, time="value.at", window="2m"), outputs=outputs)

    closed = [*whole(0, 3), (2, 4, 20, "partial"), (4, 6, 40)]
    assert in_files(workspace, topic) == [*closed, (6, 8, 10, "open")]
    assert in_kafka(workspace, kafka) == closed


def test_a_stalled_replica_with_the_old_windows_costs_the_new_ones_no_records(kafka, tmp_path, start_daemon):
    topic, replicas = kafka.create_topic(), Replicas(tmp_path, kafka)
    produce(kafka, topic, 0, 1.5)
    stale = start_daemon(replicas.configure(windowed(topic)), command=(sys.executable, zombie.__file__, "files"))
    stale.wait_for_log(zombie.STOPPED)
    rightful = start_daemon(replicas.configure(windowed(topic, window="2m")))
    rightful.wait_for_metric("messages_consumed_total", 30)
    stale.send_signal(signal.SIGCONT)
    stale.wait_for_log(zombie.WOKE)
    stale.kill()

    produce(kafka, topic, 1.5, 4.5)

    rightful.wait_for_log("has snapshot 20200101T000200.000Z-20200101T000400.000Z")
    rightful.stop()
    assert in_files(replicas, topic) == [(0, 2, 40), (2, 4, 40), (4, 6, 10, "open")]


def test_an_output_that_lags_when_the_windows_change_goes_on_from_its_own_last_window(kafka, workspace):
    topic, outputs = kafka.create_topic(), workspace.both_outputs()
    produce(kafka, topic, 0, 1.5)
    workspace.run(windowed(topic), outputs=outputs)
    produce(kafka, topic, 1.5, 3.5)
    workspace.run(windowed(topic), outputs={"disk": outputs["disk"]})
    lose_state(workspace)
    produce(kafka, topic, 3.5, 8.5)

    workspace.run(windowed(topic, window="4m"), outputs=outputs)

    assert in_files(workspace, topic) == sorted([*whole(0, 3), (0, 4, 20, "partial"), (4, 8, 80), (8, 12, 10, "open")])
    assert in_kafka(workspace, kafka) == [*whole(0, 1), (0, 4, 60, "partial"), (4, 8, 80)]
    assert sorted(int(own_headers(each)["offset"]) for each in kafka.read(f"{topic}.all")) == list(range(160))


def test_the_same_sliding_windows_go_on_whole(kafka, workspace):
    topic, sliding = kafka.create_topic(), {"window": "3m", "slide": "1m"}
    produce(kafka, topic, 0, 4.5)
    workspace.run(windowed(topic, **sliding))
    produce(kafka, topic, 4.5, 6.5)

    workspace.run(windowed(topic, size=7, **sliding))

    closed = [(-2, 1, 20), (-1, 2, 40), *((start, start + 3, 60) for start in range(4))]
    assert in_files(workspace, topic) == [*closed, (4, 7, 50, "open"), (5, 8, 30, "open"), (6, 9, 10, "open")]


@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_lost_state_overwrites_no_closed_window_and_leaves_none_out(kafka, workspace, start):
    topic, outputs = kafka.create_topic(), workspace.both_outputs()
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic), outputs=outputs)
    closed = [read_snapshot(path) for path in workspace.snapshots(topic)[:3]]
    lose_state(workspace)
    delete_records(kafka, topic, 37)
    produce(kafka, topic, 3.5, 5.5)

    workspace.run(windowed(topic, start), outputs=outputs)

    assert [read_snapshot(path) for path in workspace.snapshots(topic)[:3]] == closed
    assert in_files(workspace, topic) == [*whole(0, 5), (5, 6, 10, "open")]
    assert in_kafka(workspace, kafka) == whole(0, 5)


def test_an_output_that_was_lost_with_the_state_is_filled_again_and_the_other_is_not(kafka, workspace):
    topic, outputs = kafka.create_topic(), workspace.both_outputs()
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic), outputs=outputs)
    lose_state(workspace)
    shutil.rmtree(workspace.samples)

    workspace.run(windowed(topic, size=5), outputs=outputs)

    assert in_files(workspace, topic) == [*whole(0, 3), (3, 4, 10, "open")]
    assert in_kafka(workspace, kafka) == whole(0, 3)


@pytest.mark.parametrize("keeps_state", [True, False])
def test_a_topic_that_was_made_again_has_its_windows_written(kafka, workspace, keeps_state):
    topic, outputs = kafka.create_topic(), workspace.both_outputs()
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic), outputs=outputs)
    kafka.delete_topics(topic)
    produce(kafka, kafka.create_topic(topic), 0, 2.5)
    if not keeps_state:
        lose_state(workspace)

    workspace.run(windowed(topic, size=5), outputs=outputs)

    assert in_kafka(workspace, kafka) == sorted(whole(0, 3) + whole(0, 2))
    assert in_files(workspace, topic) == sorted([*whole(0, 3), (3, 4, 10, "open"), *whole(0, 2), (2, 3, 10, "open")])


@pytest.mark.parametrize("keeps_state", [True, False])
def test_windows_whose_manifests_have_no_log_id_count_too(kafka, workspace, keeps_state):
    topic = kafka.create_topic()
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic))
    (workspace.samples / topic / "all/latest-complete").unlink()
    for path in workspace.snapshots(topic):
        manifest = json.loads((path / "manifest.json").read_text())
        del manifest["log_id"]
        (path / "manifest.json").write_text(json.dumps(manifest))
    if not keeps_state:
        lose_state(workspace)

    workspace.run(windowed(topic, size=5))

    assert in_files(workspace, topic) == [*whole(0, 3), (3, 4, 10, "open")]
    assert summary(read_snapshot(workspace.samples / topic / "all/latest-complete").manifest) == (2, 3, 20)


def test_removing_the_window_leaves_its_archive_alone(kafka, workspace):
    topic = kafka.create_topic()
    produce(kafka, topic, 0, 50)
    workspace.run(windowed(topic))
    archive = workspace.snapshots(topic)

    workspace.run(entry(topic))

    assert len(archive) == 50 and workspace.snapshots(topic)[:-1] == archive


def test_windows_that_start_or_a_gap_cut_into_are_partial(kafka, workspace):
    topic, start = kafka.create_topic(), "2020-01-01T00:01:30Z"
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic, start))
    produce(kafka, topic, 3.5, 7.5)
    delete_records(kafka, topic, 5 * A_MINUTE + 5)

    workspace.run(windowed(topic, start))

    cut = [(1, 2, 10, "partial"), (2, 3, 20), (3, 4, 10, "partial"), (5, 6, 15, "partial")]
    assert in_files(workspace, topic) == [*cut, (6, 7, 20), (7, 8, 10, "open")]


@pytest.mark.parametrize(("start", "first"), [("earliest", (1, 2, 15, "partial")), ("2020-01-01T00:02Z", (2, 3, 20))])
def test_retention_makes_the_first_window_partial_unless_start_lies_after_it(kafka, workspace, start, first):
    topic = kafka.create_topic()
    produce(kafka, topic, 0, 4.5)
    delete_records(kafka, topic, A_MINUTE + 5)

    workspace.run(windowed(topic, start))

    assert in_files(workspace, topic) == [first, *whole(first[1], 4), (4, 5, 10, "open")]


def test_a_changed_start_is_warned_of_and_the_last_closed_window_is_served_after_a_restart(
    kafka, workspace, start_daemon
):
    topic = kafka.create_topic()
    produce(kafka, topic, 0, 2.5)
    assert "ignores start" not in workspace.run(windowed(topic), http={"serve_samples": True}).stderr

    daemon = start_daemon(workspace.configure(windowed(topic, "6h"), http={"serve_samples": True})).wait_ready()

    warning = "ignores start: 6h, since it goes on from state that began at earliest. To begin again"
    assert warning in daemon.stderr
    daemon.wait_until(lambda: warning in daemon.get("/").body.decode(), "the warning on the page")
    served = json.loads(daemon.get(f"/api/v1/samples/{topic}/all?window=complete").body)
    assert served["records"] == read_snapshot(workspace.samples / topic / "all/latest-complete").records
    assert summary(served["manifest"]) == (1, 2, 20)
