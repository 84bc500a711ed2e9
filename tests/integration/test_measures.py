"""`measures` in real daemons: outputs, gauges, reloads, replicas, `check` and the page."""

import json
import random

import pytest
from selenium.webdriver.common.by import By

from tests.support.browser import chromium, emulate
from tests.support.cli import run_cli
from tests.support.engine import MIDNIGHT, MINUTE
from tests.support.kafka import Record
from tests.support.replicas import Replicas
from tests.support.waiting import wait_until
from tests.support.workspace import entry, uniform

MARKUP = '<img src="x" onerror="document.title=1"> \\ é'
MEASURES = {"requests": "count", "error_share": "share(value.status>=500)"}


def requests(minutes):
    """Minute m has 300 + m records, and more errors than the one before."""
    rng = random.Random(minutes[0])
    for minute in minutes:
        for n in range(count := 300 + minute):
            status = 500 if rng.random() < 0.05 + minute / 100 else 200
            value = {"status": status, "millis": round(rng.lognormvariate(4, 0.4)), "user": rng.randrange(50 + minute)}
            yield Record(json.dumps(value).encode(), timestamp=MIDNIGHT + minute * MINUTE + n * MINUTE // count)


def windowed(measures):
    return uniform(100, window="1m", grace="5s", idle="1h", measures=measures)


def gauges(daemon, sampler="recent"):
    found = (each for each in daemon.metrics() if each.name == "reservoird_measure")
    return {(s.labels["measure"], s.labels["bound"]): s.value for s in found if s.labels["sampler"] == sampler}


def wait_for_count(daemon, count):
    daemon.wait_until(
        lambda: gauges(daemon).get(("requests", "estimate")) == pytest.approx(count), f"a count of {count}"
    )
    return gauges(daemon)


def test_outputs_and_gauges_agree_through_a_reload_and_a_crash(kafka, workspace, start_daemon):
    topic, outputs = kafka.create_topic(config={"retention.ms": "-1"}), workspace.both_outputs()
    kafka.produce(topic, requests(range(4)))
    samplers = {"recent": windowed(MEASURES), "all": uniform(), "gone": uniform(measures=MEASURES)}
    daemon = start_daemon(workspace.configure(entry(topic, samplers), outputs=outputs))
    shown = wait_for_count(daemon, 302)

    def closed_on_the_bus():
        manifests = (json.loads(each.value()) for each in kafka.read(workspace.manifest_topic))
        return [each for each in manifests if each["window"]]

    daemon.wait_for_metric("snapshots_total", 3, sampler="recent", output="bus")
    on_disk = workspace.samples / topic / "recent/latest-complete/manifest.json"
    daemon.wait_until(lambda: on_disk.exists() and json.loads(on_disk.read_text())["seen"] == 302, "the window on disk")
    figures = json.loads(on_disk.read_text())["measures"]
    assert figures == closed_on_the_bus()[-1]["measures"]
    assert shown == {(name, bound): figures[name][bound] for name in MEASURES for bound in ("estimate", "low", "high")}
    assert figures["error_share"]["low"] < figures["error_share"]["estimate"] < figures["error_share"]["high"]
    before = workspace.wait_for_seen(daemon, topic, 1206).manifest

    changed = {"requests": "count", MARKUP: "median(value.millis)"}
    mistakes = {"typo": "mean(value.milis)", "whole": "sum(value)"}
    samplers = {"recent": windowed(changed), "all": uniform(measures=mistakes)}
    daemon.reload(workspace.configure, entry(topic, samplers), outputs=outputs)
    shown = wait_for_count(daemon, 302)
    assert ({name for name, _ in shown}, gauges(daemon, "gone")) == (set(changed), {})
    daemon.wait_until(lambda: workspace.latest(topic).manifest["measures"], "the new measure in a snapshot")
    after = workspace.latest(topic).manifest
    assert (after["lineage"], after["records_sha256"]) == (before["lineage"], before["records_sha256"])
    assert "no sampled record has value.milis" in after["warnings"][0]
    daemon.wait_for_metric("warnings", 1, sampler="all", kind="measure_unmatched")
    assert "afresh" not in daemon.stderr

    daemon.kill()
    daemon = start_daemon(workspace.config)
    assert wait_for_count(daemon, 302) == shown
    daemon.stop()
    assert [each["seen"] for each in closed_on_the_bus()] == [300, 301, 302]
    assert json.loads(on_disk.read_text())["measures"] == figures

    tried = run_cli("check", "-c", workspace.config, "--connect", "--strict", expect=1)
    assert "value.milis: in 0% of records (0 of 500); did you mean value.millis?" in tried.stdout
    assert '"whole", but none of 500 records has a number at value' in tried.stderr


def test_the_gauges_move_with_the_topics_leader(kafka, tmp_path, start_daemon):
    """With one partition each, two topics are dealt to two replicas, so the first has to give one up."""
    replicas, topics = Replicas(tmp_path, kafka), [kafka.create_topic(config={"retention.ms": "-1"}) for _ in range(2)]
    for topic in topics:
        kafka.produce(topic, requests(range(3)))
    entries = [entry(topic, {"recent": windowed(MEASURES)}) for topic in topics]

    def counts(daemon):
        found = (daemon.metric("measure", topic=topic, measure="requests", bound="estimate") for topic in topics)
        return [round(count or 0) for count in found]

    first = start_daemon(replicas.configure(*entries))
    first.wait_until(lambda: counts(first) == [301, 301], "both topics' gauges")
    second = start_daemon(replicas.configure(*entries))
    second.wait_until(lambda: sorted([counts(first), counts(second)]) == [[0, 301], [301, 0]], "one topic's on each")
    first.stop()
    second.wait_until(lambda: counts(second) == [301, 301], "both topics' gauges")


def test_the_page_shows_measures_over_their_windows(kafka, workspace, start_daemon):
    topic = kafka.create_topic(config={"retention.ms": "-1"})
    kafka.produce(topic, requests(range(21)))
    samplers = {
        "recent": windowed(MEASURES | {MARKUP: "p99.9(value.millis)"}),
        "all": uniform(measures={"mean_millis": "mean(value.millis)"}),
        "users": {"type": "distinct", "field": "value.user", "window": "1m", "grace": "5s", "idle": "1h"},
    }
    daemon = start_daemon(workspace.configure(entry(topic, samplers), http={"serve_samples": True}))
    wait_for_count(daemon, 319)

    with chromium() as browser:

        def of_measures(expression):
            return browser.execute_script(f"return [...document.querySelectorAll('.measure')].map(m => {expression})")

        browser.get(f"http://{daemon.address}/")
        wait_until(lambda: of_measures("m.querySelectorAll('g').length") == [20, 20, 20, 0, 20], "every window")
        names = of_measures("m.querySelector('.measure-name').innerText")
        assert names == ["requests", "error_share", MARKUP, "mean_millis", "distinct values"]
        texts = of_measures("m.innerText")
        assert ("319 exact" in texts[0], "%" in texts[1], "rough" in texts[2]) == (True, True, True)
        assert of_measures("m.querySelectorAll('g.rough').length") == [0, 0, 20, 0, 0]
        assert of_measures("m.querySelector('.band')?.getBoundingClientRect().height > 1")[:2] == [False, True]
        for width in (360, 1280):
            emulate(browser, width, "light")
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width

        browser.get(f"http://{daemon.address}/samples/{topic}/recent?window=complete")
        assert of_measures("m.querySelector('.measure-name').innerText") == names[:3]
        assert not browser.find_elements(By.CSS_SELECTOR, "img, script")
        assert [line for line in browser.get_log("browser") if line["level"] == "SEVERE"] == []
