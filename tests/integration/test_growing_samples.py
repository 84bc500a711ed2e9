"""TopicSampling grows a sample: the offsets stay the same, and nothing is fetched twice."""

import json
from collections import Counter

import pytest

from reservoird.cli.parser import build_parser
from reservoird.cli.support import sample_reader
from reservoird.cli.support.source import of_snapshot
from reservoird.cli.support.topic_sampling import TopicSampling
from reservoird.kafka.consume.events import Records
from reservoird.kafka.consume.scan_consumer import ScanConsumer
from reservoird.kafka.consume.seek_consumer import SeekConsumer
from reservoird.reading.seek_costs import SeekCosts
from tests.support.kafka import Kafka
from tests.support.offset_gaps import delete_before, transact, transactional_producer

SIZES = (20, 150, 60, 900)


def values(count):
    return [json.dumps({"n": n, "kind": n % 4, "amount": n % 9 + 1}).encode() for n in range(count)]


@pytest.fixture(scope="module")
def with_holes(bootstrap):
    """6,000 records, and 2,000 aborted ones between them."""
    kafka = Kafka(bootstrap)
    topic, producer = kafka.create_topic(partitions=2), transactional_producer(kafka)
    for count, outcome in ((3000, "commit"), (2000, "abort"), (3000, "commit")):
        transact(producer, topic, values(count), 2, outcome)
    kafka.produce(topic, values(2))  # they follow the last markers, so the ends are settled
    yield topic
    kafka.delete_own_topics()


@pytest.fixture
def fetched(monkeypatch):
    """Counts, for each way of reading, how often an offset was asked of the brokers or scanned."""
    counts, fetch, read = {"seek": Counter(), "scan": Counter()}, SeekConsumer.fetch, ScanConsumer.read

    def counting_fetch(self, topic, wanted, found):
        counts["seek"].update((p, offset) for p, each in wanted.items() for offset in each.offsets[each.done :])
        return fetch(self, topic, wanted, found)

    def counting_read(self, wait):
        events = list(read(self, wait))
        counts["scan"].update((e.partition, m.offset()) for e in events if isinstance(e, Records) for m in e.messages)
        return events

    monkeypatch.setattr(SeekConsumer, "fetch", counting_fetch)
    monkeypatch.setattr(ScanConsumer, "read", counting_read)
    return counts


@pytest.fixture
def start(bootstrap):
    opened = []

    def start(topic, *flags, largest=0):
        arguments = build_parser().parse_args(["sample", topic, "-b", bootstrap, "--seed", "3", *flags])
        opened.append(TopicSampling(arguments, topic, largest=largest))
        return opened[-1]

    yield start
    for sampling in opened:
        sampling.close()


def content(snapshot):
    manifest, lines, *_ = of_snapshot(snapshot)
    return lines, {name: value for name, value in manifest.items() if name not in ("id", "created_at")}


def places(snapshot):
    return [(entry.partition, entry.offset) for entry in snapshot.entries]


@pytest.mark.parametrize(
    "flags",
    [("--read", "seek"), ("--read", "seek", "--where", "value.kind=1"), (), ("--per", "value.kind")],
    ids=" ".join,
)
def test_each_size_equals_a_fresh_sample_and_no_offset_is_fetched_twice(start, with_holes, fetched, flags):
    sampling = start(with_holes, *flags, largest=1000)
    grown = [sampling.take(size) for size in SIZES]
    way, other = ("seek", "scan") if "seek" in flags else ("scan", "seek")
    assert set(fetched[way].values()) == {1} and not fetched[other]
    for size, snapshot in zip(SIZES, grown, strict=True):
        (lines, manifest), (fresh_lines, fresh) = content(snapshot), content(start(with_holes, *flags).take(size))
        if "--where" in flags:  # a seek counts only the records that it has tried
            del manifest["filtered"], fresh["filtered"]
        assert (lines, manifest) == (fresh_lines, fresh)


@pytest.mark.parametrize("flags", [(), ("--where", "value.kind!=0")], ids=" ".join)
def test_auto_seeks_while_that_pays_and_then_scans_once(start, with_holes, fetched, monkeypatch, flags):
    """What pays depends on timing, so here it is fixed: up to 500 seeks."""
    monkeypatch.setattr(SeekCosts, "is_small", lambda *_: False)
    monkeypatch.setattr(SeekCosts, "may_return", lambda *_: False)
    monkeypatch.setattr(SeekCosts, "reason_to_scan", lambda _, left, *__: "too many" if left.to_try > 500 else None)
    sampling, sizes = start(with_holes, *flags, largest=3000), (10, 40, 1000, 3000)
    grown = [sampling.take(size) for size in sizes]
    assert [snapshot.manifest["read"] for snapshot in grown] == ["seek", "seek", "scan", "scan"]
    assert set(fetched["seek"].values()) == set(fetched["scan"].values()) == {1}
    for size, snapshot in zip(sizes, grown, strict=True):
        assert places(snapshot) == places(start(with_holes, *flags, "--read", "scan").take(size))


def test_a_weighted_sample_grows_from_one_scan_and_keeps_its_total(start, with_holes, fetched):
    sampling = start(with_holes, "--weight", "value.amount", largest=1000)
    total = sum(json.loads(value)["amount"] for value in 2 * values(3000) + values(2))
    for size in SIZES:
        lines, _ = content(sampling.take(size))
        assert len(lines) == size
        assert sum(line["weight"] * line["value"]["amount"] for line in lines) == pytest.approx(total)
    assert set(fetched["scan"].values()) == {1}


def test_a_scan_keeps_no_more_than_fits_in_memory_and_is_repeated_beyond_that(start, with_holes, fetched, monkeypatch):
    monkeypatch.setattr(sample_reader, "_SPARE_BYTES", 100_000)
    sampling = start(with_holes, largest=5000)
    sampling.take(20), sampling.take(300)
    assert set(fetched["scan"].values()) == {1}
    larger = sampling.take(2000)
    assert set(fetched["scan"].values()) == {2}
    assert content(larger) == content(start(with_holes).take(2000))


def test_new_records_are_not_covered_and_deleted_ones_are_a_gap(start, kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, values(2000))
    sampling = start(topic, "--read", "seek", largest=1000)
    sampling.take(10)
    kafka.produce(topic, values(2000))
    assert sampling.take(50).manifest["partitions"] == {"0": {"from": 0, "to": 2000}}
    delete_before(kafka, topic, 1000)
    for size in (200, 400):
        snapshot = sampling.take(size)
        assert snapshot.manifest["gaps"] == [{"partition": 0, "from": 0, "to": 1000, "reason": "retention"}]
        assert len(snapshot.entries) == size and snapshot.manifest["seen"] == 1000
        assert all(1000 <= offset < 2000 for _, offset in places(snapshot))
