"""What the gauges and the page show as a Publisher closes windows, restarts and stops."""

import json
import threading

import msgspec
import pytest

from reservoird.common.errors import Unavailable
from reservoird.common.problems import Problems
from reservoird.engine.measures import computation
from reservoird.engine.measures.shown import RECENT_WINDOWS
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.status import OutputStatus, Status, Timings, TopicStatus
from reservoird.engine.stored import PublishProgress
from reservoird.outputs import jsonl
from reservoird.outputs.output_thread import OutputThread
from reservoird.outputs.publisher import Publisher, SnapshotsDue
from reservoird.outputs.window_closer import TopicCheck
from reservoird.web.metrics import registry_for
from reservoird.web.overview import overview
from reservoird.web.pages import status_page
from tests.support.engine import EVERY_TYPE, MIDNIGHT, MINUTE, Engine, message, settings_of
from tests.support.publishing import NotingOutput, run_steps
from tests.support.waiting import wait_until

MEASURES = {"n": "count", "mean": "mean(value.a)"}
PLAIN = {"type": "uniform", "size": 50, "measures": MEASURES}
WINDOWS = {"window": "1m", "grace": "15s", "where": {"value.a": {"exists": True}}}
WINDOWED = PLAIN | WINDOWS


class SteppedThread:
    """A MeasureThread whose work the test runs."""

    def __init__(self):
        self.steps = []

    def run_soon(self, step):
        self.steps.append(step)


class Output(NotingOutput):
    is_broken = False

    def write(self, delivery):
        if self.is_broken:
            raise Unavailable("the disk is full")
        jsonl.manifest(delivery.snapshot, "")
        return super().write(delivery)


class Leader:
    """One sampler with its Publisher. `shown` lists the counts that the gauge has had, without repeats."""

    def __init__(self, sampler, outputs=("out",)):
        self.sampler, self.engine, self.thread, self.offset, self.shown = (
            sampler,
            Engine(sampler),
            SteppedThread(),
            0,
            [],
        )
        self.outputs = {name: Output() for name in outputs}
        self.threads = {
            name: OutputThread(name, each, Problems(False), Timings()) for name, each in self.outputs.items()
        }
        self.stored = PublishProgress(fingerprint=self.engine.spec.fingerprint, log_id="", starts={})
        self.start()

    def start(self):
        self.status = self.engine.processor.status
        self.status.outputs = {name: OutputStatus() for name in self.outputs}
        progress = msgspec.msgpack.decode(msgspec.msgpack.encode(self.stored), type=PublishProgress)
        self.publisher = Publisher(
            self.engine.processor, progress, self.engine.store, self.threads, None, measure_thread=self.thread
        )
        self.publisher.load_latest_snapshots(1, {}, False)
        self.measure()

    def restart(self, measures=None):
        """From the progress as `checkpoint` last stored it."""
        self.publisher.close()
        if measures is not None:
            settings = settings_of(self.sampler | {"measures": measures})
            self.engine.spec = SamplerSpec("t", "s", settings, 0, self.engine.spec.codec)
        self.engine.restart()
        self.start()

    def feed(self, minute, count, value=None):
        value, start = {"a": minute} if value is None else value, MIDNIGHT + minute * MINUTE
        self.engine.feed([message(self.offset + n, value, start + n * MINUTE // count) for n in range(count)])
        self.offset += count
        return self

    def publish(self, measure=True):
        self.engine.commit()
        run_steps(self.publisher.publish(1, {}, SnapshotsDue.REGULAR), TopicCheck.CONFIRMED)
        if measure:
            self.measure()

    def measure(self):
        while self.thread.steps:
            self.thread.steps.pop(0)()
            if (count := self.gauges().get(("n", "estimate"))) is not None and [count] != self.shown[-1:]:
                self.shown.append(count)

    def checkpoint(self):
        def is_idle():
            if self.publisher.has_backlog:
                self.publish()
            self.publisher.collect()
            return self.publisher.is_idle

        wait_until(is_idle, "the outputs", interval=0.001)
        self.stored = msgspec.structs.replace(self.publisher.progress)
        self.engine.processor.discard_panes(self.stored.discardable_through)
        self.engine.commit()

    def whole_status(self):
        return Status({"t": TopicStatus(publishes=True, samplers={"s": self.status})})

    def gauges(self):
        families = registry_for(self.whole_status()).collect()
        samples = (each for family in families if "_measure" in family.name for each in family.samples)
        return {(each.labels["measure"], each.labels.get("bound", "rough")): each.value for each in samples}

    def overview(self):
        return overview(self.whole_status())["topics"][0]["samplers"][0]


@pytest.mark.parametrize("outputs", [(), ("out",), ("one", "two")])
def test_the_gauges_show_the_newest_closed_window_and_again_after_a_restart(outputs):
    leader = Leader(WINDOWED, outputs)
    leader.feed(0, 10).publish()
    assert leader.gauges() == {}
    leader.feed(1, 11).feed(2, 12).feed(3, 13).publish()
    assert leader.shown == [12]
    assert leader.gauges()["mean", "low"] == 2
    leader.checkpoint()

    leader.restart({"n": "count", "added": "sum(value.a)"})
    assert {name: value for (name, bound), value in leader.gauges().items() if bound == "high"} == {
        "n": 12,
        "added": 24,
    }
    leader.publish()
    leader.checkpoint()
    for output in leader.outputs.values():
        assert [len(each.entries) for each in output.snapshots if each.window.complete] == [10, 11, 12]


def test_after_a_crash_no_older_window_is_shown_and_the_figures_are_the_same():
    leader = Leader(WINDOWED | {"size": 5})
    leader.feed(0, 10).feed(1, 11).publish()
    leader.checkpoint()
    for n in range(12):
        leader.feed(2, 1, {"a": n})
    leader.feed(3, 13).publish()
    before = leader.gauges()
    leader.restart()
    assert leader.gauges() == {}
    leader.publish()
    assert (leader.shown, leader.gauges()) == ([10, 12], before)


def test_a_failing_output_does_not_hold_the_gauges_back():
    leader = Leader(WINDOWED)
    leader.outputs["out"].is_broken = True
    for minute in range(100):
        leader.feed(minute, 5 + minute)
    leader.publish()
    assert leader.shown == [pytest.approx(103)]
    leader.outputs["out"].is_broken = False
    leader.checkpoint()
    assert leader.shown == [pytest.approx(103)]
    recent = leader.overview()["measures"]["mean"]["recent"]
    assert [each["estimate"] for each in recent] == pytest.approx(list(range(99 - RECENT_WINDOWS, 99)))


@pytest.mark.parametrize("slide", [{}, {"window": "2m", "slide": "1m"}])
def test_an_empty_window_has_a_count_of_zero_and_no_mean(slide):
    leader = Leader(WINDOWED | slide | {"measures": MEASURES | {"sum": "sum(value.a)"}})
    leader.feed(0, 10).feed(1, 10, {}).publish()
    assert leader.gauges()["n", "estimate"] == 10
    leader.feed(2, 10, {}).feed(3, 10, {}).publish()
    empty = {(name, bound): 0 for name in ("n", "sum") for bound in ("estimate", "low", "high", "rough")}
    assert leader.gauges() == empty
    leader.checkpoint()
    leader.restart()
    assert (leader.gauges(), leader.shown) == (empty, [10, 0])


def test_a_window_whose_records_are_gone_is_not_taken_for_empty():
    leader = Leader(WINDOWED | {"measures": {}})
    leader.feed(0, 10).feed(1, 11).publish()
    leader.checkpoint()
    leader.restart(MEASURES)
    leader.publish()
    assert leader.gauges() == {}
    leader.feed(2, 12).publish()
    assert leader.shown == [11]


def test_a_kept_window_that_an_older_replica_dropped_is_not_measured():
    leader = Leader(WINDOWED)
    leader.feed(0, 10).feed(1, 11).publish()
    leader.checkpoint()
    leader.engine.processor.discard_panes(leader.stored.released)
    leader.engine.commit()
    leader.restart()
    assert (leader.shown, leader.gauges()) == ([10], {})


def test_a_closed_publisher_leaves_no_gauge_even_from_work_under_way(monkeypatch):
    leader = Leader(PLAIN, ())
    leader.feed(0, 10).publish()
    leader.feed(0, 10).publish(measure=False)
    real = computation.compute
    monkeypatch.setattr(computation, "compute", lambda *given: leader.publisher.close() or real(*given))
    leader.measure()
    assert (leader.shown, leader.gauges()) == ([10], {})


def test_without_a_window_a_changed_measure_is_published_with_no_new_records():
    leader = Leader(PLAIN)
    leader.feed(3, 10).publish()
    leader.checkpoint()
    for measures in ({"n": "sum(value.a)"}, {"n": "sum(value.a)"}, {}):
        leader.restart(measures)
        assert leader.gauges().get(("n", "estimate")) == (30 if measures else None)
        leader.publish()
        leader.checkpoint()
    assert len({each.manifest["content_id"] for each in leader.outputs["out"].snapshots}) == 3


def test_a_snapshot_is_measured_once_and_not_by_the_loop(monkeypatch):
    threads, real = [], computation.compute
    monkeypatch.setattr(computation, "compute", lambda *given: threads.append(threading.get_ident()) or real(*given))
    leader = Leader(PLAIN, ("one", "two"))
    threads.clear()
    leader.feed(0, 10).publish(measure=False)
    leader.checkpoint()
    leader.measure()
    assert leader.gauges()["n", "estimate"] == 10
    assert len(threads) == 1 and threads[0] != threading.get_ident()


def test_while_the_registry_is_down_there_is_no_gauge_and_nothing_is_given_up(monkeypatch):
    def lines(*_):
        raise Unavailable("the registry does not answer")
        yield

    leader = Leader(PLAIN, ())
    leader.feed(0, 10).publish()
    with monkeypatch.context() as patch:
        patch.setattr(jsonl, "lines", lines)
        leader.feed(0, 10).publish(measure=False)
        step = leader.thread.steps.pop()
        assert (step(), leader.gauges()) == (False, {})
    assert step()
    assert leader.gauges()["n", "estimate"] == 20


def test_a_sampler_that_is_not_random_has_no_bounds():
    leader = Leader({"type": "every_nth", "n": 2, "size": 100, "measures": {"mean": "mean(value.a)"}})
    leader.feed(3, 10).publish()
    assert leader.gauges() == {("mean", "estimate"): 3, ("mean", "rough"): 0}


def test_a_path_is_doubted_only_until_some_record_has_it():
    leader = Leader(WINDOWED | {"measures": {"errors": "share(value.error)"}})
    for minute, value, warned in (
        (0, None, True),
        (1, {"a": 1, "error": "x"}, False),
        (2, None, False),
        (3, None, False),
    ):
        leader.feed(minute, 10, value).publish()
        assert [each.kind for each in leader.status.measures.warnings] == ["measure_unmatched"] * warned


def test_the_page_shows_a_distinct_estimate_first_of_the_open_window():
    leader = Leader({"type": "distinct", "field": "value.a", "window": "1m", "grace": "15s"})
    for n in range(7):
        leader.feed(0, 1, {"a": n})
    for complete in (False, True):
        leader.publish()
        distinct = leader.overview()["distinct"]
        assert (round(distinct["estimate"]), distinct["window"]["complete"]) == (7, complete)
        assert b"<strong>7</strong>" in status_page(json.loads(json.dumps(overview(leader.whole_status()))), False)
        leader.feed(1, 5)


def test_the_page_draws_a_limited_number_of_charts():
    leader = Leader(WINDOWED | {"measures": {f"m{n}": "count" for n in range(32)}})
    leader.feed(0, 10).feed(1, 10).feed(2, 10).publish()
    page = status_page(overview(leader.whole_status()), False)
    assert (page.count(b"<svg"), page.count(b"too many measures")) == (30, 2)


@pytest.mark.parametrize("per", [{}, {"per": "value.country"}])
@pytest.mark.parametrize("kind", sorted(EVERY_TYPE.keys() - {"distinct"}))
def test_every_type_of_sampler_ends_its_gauges_with_an_empty_window(kind, per):
    leader = Leader(EVERY_TYPE[kind] | per | WINDOWS | {"measures": {"mean": "mean(value.a)"}}, ())
    leader.feed(0, 30, {"a": 1, "amount": 1, "user": 1}).feed(1, 10, {}).feed(2, 10, {}).publish()
    shown = leader.overview()["measures"]["mean"]
    assert (leader.gauges(), shown["why_rough"], shown["window"]["end"]) == ({}, None, "2020-01-01T00:02:00Z")
