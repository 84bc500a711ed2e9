"""The daemon with a bucket as its output."""

import json
import shutil

import pytest

from tests.support.cli import Daemon, run_cli
from tests.support.engine import MIDNIGHT, SECOND
from tests.support.kafka import Record
from tests.support.ports import free_port
from tests.support.s3 import KEY_ID, SECRET, Prefix, S3Server
from tests.support.workspace import entry, uniform

A_MINUTE = 20  # records


def produce(kafka, topic, first, last):
    """The records from minute `first` to minute `last`."""
    times = [MIDNIGHT + n * 3 * SECOND for n in range(round(first * A_MINUTE), round(last * A_MINUTE))]
    kafka.produce(topic, [Record(json.dumps({"at": time}).encode(), timestamp=time) for time in times])


def windowed(topic, **settings):
    return entry(topic, {"all": uniform(**{"window": "1m", "grace": "0s"} | settings)})


def offsets_under_a_glob(bucket, topic):
    keys = [key for key in bucket.keys(f"{topic}/all") if key.endswith(".jsonl")]
    return sorted(json.loads(line)["offset"] for key in keys for line in bucket.read(key).splitlines())


@pytest.mark.parametrize("settings", [{}, {"format": "parquet"}], ids=["jsonl", "parquet"])
def test_a_bucket_gets_the_bytes_that_a_folder_gets_but_no_open_window(kafka, workspace, bucket, settings):
    topic = kafka.create_topic()
    produce(kafka, topic, 0, 3.5)
    samplers = {"all": uniform(5, window="1m", grace="0s"), "plain": uniform(5), "none": uniform(where={"key": "x"})}
    outputs = {"disk": {"type": "file"} | settings, "lake": bucket.output(**settings)}

    workspace.run(entry(topic, samplers, every="1h"), outputs=outputs)
    keys = bucket.keys()
    workspace.run(entry(topic, samplers, every="1h"), outputs=outputs)

    assert bucket.keys() == keys
    for sampler, count in (("all", 3), ("plain", 1), ("none", 1)):
        names = bucket.snapshot_ids(topic, sampler)
        assert len(names) == count and bucket.read_json(f"{topic}/{sampler}/latest.json") == {"id": names[-1]}
        for key in bucket.keys(f"{topic}/{sampler}/snapshots"):
            assert bucket.read(key) == (workspace.samples / key).read_bytes()


def test_the_usual_variables_stand_in_for_options(kafka, workspace, bucket):
    topic = kafka.create_topic()
    produce(kafka, topic, 0, 1)
    config = workspace.configure(entry(topic), outputs={"lake": {"type": "object_store", "url": f"{bucket.url}/"}})

    run_cli("check", "-c", config, "--connect", env=bucket.variables())
    assert bucket.keys() == []
    run_cli("run", "-c", config, "--until-end", env=bucket.variables())
    assert bucket.snapshot_ids(topic, "all")


def test_changed_settings_and_lost_state_repeat_no_record_and_lose_none(kafka, workspace, bucket):
    topic, outputs = kafka.create_topic(), {"lake": bucket.output()}
    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic), outputs=outputs)
    produce(kafka, topic, 3.5, 5.5)
    workspace.run(windowed(topic, size=200), outputs=outputs)
    shutil.rmtree(workspace.folder / "state")
    produce(kafka, topic, 5.5, 8.5)
    workspace.run(windowed(topic, window="2m"), outputs=outputs)

    assert offsets_under_a_glob(bucket, topic) == list(range(8 * A_MINUTE))


def test_many_topics_are_each_written_and_counted_once(kafka, workspace, bucket, start_daemon):
    topics = [kafka.create_topic(kafka.name(f"many-{number}")) for number in range(12)]
    for topic in topics:
        produce(kafka, topic, 0, 2.5)
    daemon = start_daemon(workspace.configure(*map(windowed, topics), outputs={"lake": bucket.output()}))

    daemon.wait_for_metric("snapshots_total", 24, output="lake")
    assert daemon.metric("snapshots_total", output="lake") == 24
    daemon.stop()
    assert [offsets_under_a_glob(bucket, topic) for topic in topics] == [list(range(2 * A_MINUTE))] * 12


def test_check_names_the_output_and_the_cause_and_no_secret(kafka, workspace, bucket):
    outputs = {
        "key": bucket.output({"secret_access_key": f"{SECRET}-wrong"}),
        "name": bucket.output(url="s3://absent/prefix"),
    }
    config = workspace.configure(entry(kafka.create_topic()), outputs=outputs)

    result = run_cli("check", "-c", config, "--connect", "--log-level", "debug", expect=1)

    key, name = (next(line for line in result.stderr.splitlines() if f'output "{each}"' in line) for each in outputs)
    assert "the secret key is wrong" in key and 'the bucket "absent" does not exist' in name
    assert not any(secret in result.stdout + result.stderr for secret in (KEY_ID, SECRET))


def test_check_tries_the_bucket_although_no_topic_matches_yet(kafka, workspace, bucket):
    outputs = {"lake": bucket.output(url="s3://absent/prefix")}
    config = workspace.configure(entry(pattern=f"{kafka.name('later')}-.*"), outputs=outputs)

    assert 'the bucket "absent" does not exist' in run_cli("check", "-c", config, "--connect", expect=1).stderr


def test_sampling_goes_on_through_an_outage_and_every_window_arrives_after_it(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    with S3Server() as server:
        bucket = Prefix(server.endpoint)
        config = workspace.configure(windowed(topic), outputs={"disk": {"type": "file"}, "lake": bucket.output()})
        daemon = start_daemon(config, "--log-level", "debug")
        produce(kafka, topic, 0, 1.5)
        daemon.wait_for_metric("snapshots_total", 1, output="lake")

        server.kill()
        produce(kafka, topic, 1.5, 4.5)
        daemon.wait_for_metric("snapshot_failures_total", 1, output="lake")
        daemon.wait_until(lambda: len(workspace.snapshots(topic)) == 5, "the folder's windows")
        daemon.wait_for_log("cannot be reached")
        shown = daemon.get("/").body.decode() + daemon.get("/metrics").body.decode()
        daemon.kill()
        server.start()
        workspace.run(windowed(topic), outputs={"disk": {"type": "file"}, "lake": bucket.output()})

        assert offsets_under_a_glob(bucket, topic) == list(range(4 * A_MINUTE))
        assert not any(secret in shown + daemon.stderr for secret in (KEY_ID, SECRET))


def run_until_a_write_fails(config):
    with Daemon(config) as daemon:
        daemon.wait_for_metric("snapshot_failures_total", 1)
        daemon.stop()


def test_sliding_windows_stay_whole_if_their_size_changes_during_an_outage(kafka, workspace, bucket):
    topic, sliding, working = kafka.create_topic(), {"window": "3m", "slide": "1m"}, {"lake": bucket.output()}
    down = {"lake": bucket.output({"endpoint": f"http://127.0.0.1:{free_port()}"})}
    produce(kafka, topic, 0, 4.5)
    workspace.run(windowed(topic, **sliding), outputs=working)
    produce(kafka, topic, 4.5, 7.5)
    run_until_a_write_fails(workspace.configure(windowed(topic, size=200, **sliding), outputs=down))

    workspace.run(windowed(topic, size=200, **sliding), outputs=working)

    names = bucket.snapshot_ids(topic, "all")
    seen = [bucket.read_json(f"{topic}/all/snapshots/{name}/manifest.json")["seen"] for name in names]
    assert seen == [minutes * A_MINUTE for minutes in (1, 2, 3, 3, 3, 3, 3)]


def test_a_change_of_window_during_an_outage_loses_nothing_if_the_state_missed_a_write(kafka, workspace, bucket):
    topic, state, earlier = kafka.create_topic(), workspace.folder / "state", workspace.folder / "earlier"
    working = {"lake": bucket.output()}
    down = {"lake": bucket.output({"endpoint": f"http://127.0.0.1:{free_port()}"})}

    produce(kafka, topic, 0, 3.5)
    workspace.run(windowed(topic), outputs=working)
    produce(kafka, topic, 3.5, 5.5)
    run_until_a_write_fails(workspace.configure(windowed(topic), outputs=down))
    shutil.copytree(state, earlier)
    workspace.run(windowed(topic), outputs=working)
    shutil.rmtree(state)
    earlier.rename(state)  # as after a crash between the writes and the next checkpoint
    produce(kafka, topic, 5.5, 9.5)
    run_until_a_write_fails(workspace.configure(windowed(topic, window="3m"), outputs=down))

    workspace.run(windowed(topic, window="3m"), outputs=working)

    assert offsets_under_a_glob(bucket, topic) == list(range(9 * A_MINUTE))
