"""A seek pass on a log in memory, whose start moves and whose fetches fail."""

import random

import pytest

from reservoird.common.errors import Unavailable
from reservoird.config.model import Limits
from reservoird.engine.status import TopicStatus
from reservoird.kafka.consume.events import Records
from reservoird.kafka.consume.seek_consumer import OffsetOutOfRange
from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.reading.read_chooser import ReadChooser
from reservoird.reading.seek_pass import SeekPass
from reservoird.reading.topic_reader import TopicReader
from reservoird.reading.truncation import TruncationDetector
from tests.support.engine import Engine, message

END = 3000
SAMPLERS = [
    {"type": "uniform", "size": 40},
    {"type": "uniform", "size": 20, "where": {"value.even": True}},
    {"type": "uniform", "size": 9000},
    {"type": "fraction", "rate": 0.02},
    {"type": "every_nth", "n": 7, "size": 30},
]


def records(offsets):
    return [message(offset, {"even": offset % 2 == 0}) for offset in offsets if offset % 5]


class Log:
    """Stands for the seek consumer. Every fifth offset is a hole."""

    round_trip = None

    def __init__(self, starts):
        self.starts, self.reported, self.answered, self.asked, self.fails = starts, SeekCounts(), 0, [], False

    def fetch(self, topic, queues, found):
        for partition, queue in queues.items():
            while (offset := queue.wanted) is not None:
                if self.fails:
                    raise Unavailable("no leader")
                if offset < self.starts[partition]:
                    raise OffsetOutOfRange(partition)
                self.asked.append((partition, offset))
                queue.done, self.answered = queue.done + 1, self.answered + 1
                if some := records([offset]):
                    found.append(Records(topic, partition, some))
                yield


def seek(sampler, log, disturb=lambda reader: None):
    engine = Engine(sampler, 2)
    reader = TopicReader([engine.open_stream(())], TopicStatus(), "seek", {0: END, 1: END})
    engine.processor = reader.processors[0]
    for partition in (0, 1):
        reader.restore(partition, [0])
        reader.log_starts_at(partition, log.starts[partition])
    seeking = SeekPass(reader, log, ReadChooser(log, Limits()))
    while True:
        try:
            next(seeking.steps)
            disturb(reader)
            assert seeking.is_current
            continue
        except StopIteration:
            return engine.snapshot(), reader
        except OffsetOutOfRange as left:
            reader.log_starts_at(left.partition, log.starts[left.partition])
        except Unavailable:
            log.fails = False
        seeking.suspend()
        seeking.resume()


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("step", [1, 60, 2000])
@pytest.mark.parametrize("noticed", [0, 0.5])
def test_a_moving_start_gives_the_sample_of_what_is_left_and_nothing_is_fetched_twice(sampler, step, noticed):
    log, keyed_random = Log([0, 0]), random.Random(step)

    def disturb(reader):
        log.fails = keyed_random.random() < 0.05
        if len(log.asked) % 5 == 0:
            partition = keyed_random.randrange(2)
            log.starts[partition] = min(log.starts[partition] + step, (END + 10, END - 500)[partition])
            if keyed_random.random() < noticed:
                reader.log_starts_at(partition, log.starts[partition])

    sought, reader = seek(sampler, log, disturb)
    assert len(log.asked) == len(set(log.asked))
    starts = [sum(gap["to"] for gap in sought.manifest["gaps"] if gap["partition"] == p) for p in (0, 1)]
    assert any(starts) or not noticed
    assert reader.status.covered == sum(max(0, END - start) for start in starts)
    calm, _ = seek(sampler, Log(starts))
    assert sought.entries == calm.entries and sought.entries
    assert sought.manifest["seen"] == calm.manifest["seen"]
    scan = Engine(sampler, 2)
    for partition, start in enumerate(starts):
        if some := records(range(start, END)):
            scan.feed(some, partition)
    assert [entry[:2] for entry in sought.entries] == [entry[:2] for entry in scan.snapshot().entries]


@pytest.mark.parametrize(
    ("answers", "confirmed"),
    [
        ([(0, 50)], False),
        ([(0, 50), (2, 50), (5, 60)], True),
        ([(0, 50), (2, 100), (5, 50)], False),
        ([(0, 50), (60, 50)], False),
    ],
)
def test_a_low_end_counts_only_if_it_lasts(answers, confirmed):
    times = iter(at for at, _ in answers)
    short_logs = TruncationDetector(lambda: next(times))
    assert [short_logs.confirms(("t", 0), end, 100) for _, end in answers] == [False] * (len(answers) - 1) + [confirmed]
