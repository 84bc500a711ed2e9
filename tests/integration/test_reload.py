"""Reloading the config on SIGHUP."""

import signal

import pytest

from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry, uniform


@pytest.mark.parametrize("mode", ["sqlite", "replica"])
def test_samplers_that_stay_go_on_and_new_ones_catch_up(mode, kafka, workspace, control, start_daemon):
    topic, added, removed = (kafka.create_topic(partitions=2) for _ in range(3))
    for name in (topic, added, removed):
        kafka.produce(name, edits(500))
    state = {"topic": kafka.name("state")} if mode == "replica" else {"dir": "state"}
    settings = {"state": state | {"checkpoint_every": "1h"}, "outputs": workspace.both_outputs()}
    stays = {"stays": uniform(20, algorithm="r"), "hourly": uniform(5, window="2m", grace="1s", time="value.time")}
    before = entry(topic, stays | {"changes": uniform(10), "goes": uniform(10)})
    daemon = start_daemon(workspace.configure(before, entry(removed), **settings))
    for name, sampler in ((topic, "goes"), (topic, "stays"), (removed, "all")):
        workspace.wait_for_seen(daemon, name, 500, sampler)

    daemon.reload(workspace.configure, before, entry(removed), **settings)
    daemon.wait_ready()
    assert daemon.metric("messages_consumed_total", topic=topic) == 500, "nothing is read again"
    after = [entry(topic, stays | {"changes": uniform(30), "new": uniform(7)}), entry(added)]
    daemon.reload(workspace.configure, *after, **settings)
    kafka.produce(topic, list(edits(800))[500:])
    kafka.produce(removed, edits(5))

    control.run(*after)
    for name, sampler, seen in [(added, "all", 500), *((topic, each, 800) for each in ("stays", "changes", "new"))]:
        assert workspace.wait_for_seen(daemon, name, seen, sampler).sample == control.latest(name, sampler).sample
    assert daemon.metric("sample_seen", sampler="goes") is None
    assert daemon.metric("offsets_covered_total", topic=removed) is None
    daemon.stop()
    assert workspace.latest(topic, "goes").manifest["seen"] == workspace.latest(removed).manifest["seen"] == 500
    manifests = [each.key() for each in kafka.read(workspace.manifest_topic) if b"/hourly/" in each.key()]
    assert len(manifests) == len(set(manifests)) == len(control.snapshots(topic, "hourly")) - 1


def test_a_bad_file_changes_nothing_and_settings_that_need_a_restart_are_named(kafka, workspace, start_daemon):
    topic = kafka.create_topic()
    daemon = start_daemon(workspace.configure(entry(topic))).wait_ready()
    good = workspace.config.read_text()
    assert daemon.metric("config_last_reload_successful") == 1

    unusable = 'schema_registry: {url: "https://127.0.0.1:1", ssl.ca.location: absent.pem}\n'
    for text, cause in ((good.replace("size:", "seize:"), 'did you mean "size"'), (good + unusable, "schema registry")):
        workspace.config.write_text(text)
        daemon.send_signal(signal.SIGHUP)
        daemon.wait_for_log(cause)
        assert daemon.metric("config_last_reload_successful") == 0
    assert b"the reload was refused" in daemon.get("/").body
    kafka.produce(topic, edits(300))
    assert workspace.wait_for_seen(daemon, topic, 300).manifest["size"] == 100

    moved = {"state": {"dir": "elsewhere"}, "kafka": {"bootstrap.servers": "127.0.0.1:1", "group.id": workspace.group}}
    workspace.configure(
        entry(topic, {"all": uniform(5)}), **moved, limits={"seek_connections": 2}, http={"token": "open-sesame"}
    )
    daemon.send_signal(signal.SIGHUP)
    daemon.wait_for_log("until then: kafka.bootstrap.servers, state.dir, limits.seek_connections, http.listen")
    daemon.wait_until(lambda: workspace.latest(topic).manifest["size"] == 5, "the new size")
    assert daemon.metric("config_last_reload_successful") == 1
    assert daemon.get("/").status == 401
    assert not (workspace.folder / "elsewhere").exists()
    daemon.stop()
