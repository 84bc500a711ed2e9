"""Proof that the fault campaign's checker can fail."""

import json
import re
import signal
import sys

import pytest

from tests.chaos import workload, zombie
from tests.chaos.bucket_history import BucketHistory
from tests.chaos.counts import Counts
from tests.chaos.traffic import FAST_CLOCK
from tests.chaos.trial import Trial
from tests.support.engine import message


@pytest.mark.parametrize("fencing", ["fenced", "unfenced"])
def test_the_checker_fails_only_without_fencing(kafka, bucket, tmp_path, fencing):
    topic = workload.topics(kafka)["windows"]
    with Trial(kafka, bucket, tmp_path, [topic], "classic", 1) as trial:
        stale = trial.fleet.start(command=(sys.executable, zombie.__file__, fencing))
        stop = trial.wait_until(lambda: re.search(rf"{zombie.STOPPED} (\S+) (\S+)\n", stale.stderr), "a closed window")
        sampler, window = stop.groups()
        trial.fleet.start().wait_for_log(f'"bus" of {topic.name}/{sampler} has snapshot {window}')
        stale.send_signal(signal.SIGCONT)
        stale.wait_for_log(zombie.WOKE)
        trial.finish(replicas=1)
        differences = trial.check().differences
    if fencing == "fenced":
        assert not differences
    else:
        assert f"{topic.name}/{sampler} in Kafka: the window {window} is there 2 times, not 1" in differences


def _window(start, end, seen, partial=False):
    """The manifest of a closed window. Its times are in seconds."""
    times = {"start": f"1970-01-01T00:00:{start:02}Z", "end": f"1970-01-01T00:00:{end:02}Z"}
    window = times | {"complete": True, "partial": partial}
    return {"id": f"{start}-{end}", "seen": seen, "settings": {"window": f"{end - start}s"}, "window": window}


@pytest.mark.parametrize(
    ("windows", "difference"),
    [
        ([(0, 2, 2), (2, 4, 2), (4, 6, 2)], None),
        ([(0, 2, 2), (2, 4, 2), (4, 6, 3)], None),  # the record from the fast clock may be counted or not
        ([(0, 2, 2), (0, 3, 1, True), (3, 6, 3)], None),
        ([(0, 2, 2), (2, 4, 1), (4, 6, 2)], "2-4 saw 1 records, where the log has 2 with a right time"),
        ([(0, 2, 2), (4, 6, 2)], "2 records before 4-6 are in no window"),
        ([(0, 2, 2), (2, 4, 2)], "the last 2 records are in no window"),
        ([(0, 3, 3), (3, 6, 3), (3, 6, 3, True)], "3-6 repeats a time that another window has"),
        ([(0, 2, 2), (0, 3, 3, True), (3, 6, 3)], "0-3 saw 3 records, where the log has 1 with a right time"),
        ([(0, 2, 2), (0, 3, 1), (3, 6, 3)], "0-3 is not marked partial"),
        ([(0, 3, 3), (3, 6, 3, True)], "3-6 is marked partial"),
    ],
)
def test_the_counts_find_records_that_were_lost_or_repeated(windows, difference):
    log = [[message(second, timestamp=1000 * second + 1) for second in range(6)]]
    log.append([message(0, timestamp=5000, key=FAST_CLOCK)])
    found = Counts(log).differences([_window(*each) for each in windows], with_open_windows=True)
    assert list(found) == ([difference] if difference else [])


def _in_bucket(start, end, *offsets, whole=True):
    """The objects of a closed window."""
    manifest = _window(start, end, len(offsets))
    records = "".join(json.dumps({"partition": 0, "offset": offset}) + "\n" for offset in offsets)
    files = {"records.jsonl": records} | ({"manifest.json": json.dumps(manifest)} if whole else {})
    return {f"t/s/snapshots/{manifest['id']}/{name}": content for name, content in files.items()}


def _latest(name):
    return {"t/s/latest.json": json.dumps({"id": name})}


FIRST, BOTH = _in_bucket(0, 2, 0) | _latest("0-2"), _in_bucket(0, 2, 0) | _in_bucket(2, 4, 1) | _latest("2-4")


@pytest.mark.parametrize(
    ("looks", "difference"),
    [
        ([FIRST, BOTH], None),
        ([FIRST | _in_bucket(2, 5, 1, whole=False), FIRST, BOTH], None),  # what a crash left was cleared in time
        ([FIRST, BOTH | _in_bucket(0, 2, 7), BOTH], "0-2/records.jsonl of a closed window was changed"),
        ([BOTH, _in_bucket(2, 4, 1), BOTH], "0-2/records.jsonl of a closed window was removed"),
        ([BOTH | _in_bucket(2, 5, 1, whole=False), BOTH], "a glob counts a record twice"),
        ([BOTH, BOTH | _latest("0-2"), BOTH], "moved back, from 2-4 to 0-2"),
        ([BOTH | _latest("0-2")], "does not name the newest snapshot, 2-4"),
        ([FIRST | _latest("2-5"), BOTH], "2-5/manifest.json, which is not there"),
    ],
)
def test_the_history_of_the_bucket_shows_faults_that_were_mended_by_the_end(looks, difference):
    history = BucketHistory([("t", "s")])
    for objects in looks:
        history.observe(objects)
    history.finish()
    assert any(difference in each for each in history.differences) if difference else not history.differences
