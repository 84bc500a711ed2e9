"""A short fault campaign, and proof that its checker can fail. `make chaos` runs the long one."""

import re
import signal
import sys

import pytest

from tests.chaos import campaign, workload, zombie
from tests.chaos.counts import Counts
from tests.chaos.schedule import KINDS, schedule
from tests.chaos.traffic import FAST_CLOCK
from tests.chaos.trial import Trial
from tests.support.engine import message


def test_one_fault_of_each_kind_changes_nothing(tmp_path):
    with campaign.three_brokers() as cluster:
        outcome = campaign.run(cluster, tmp_path, "consumer", 1, schedule(1, len(KINDS), gap=1.2))
    assert outcome.faults.keys() == KINDS.keys()
    assert not outcome.problems
    assert outcome.compared["closed windows in Kafka"] and outcome.compared["snapshots on the way"]
    assert outcome.compared["changes of settings between windows"] and outcome.compared["windows under retention"]


@pytest.mark.parametrize("fencing", ["fenced", "unfenced"])
def test_the_checker_fails_only_without_fencing(kafka, tmp_path, fencing):
    topic = workload.topics(kafka)["windows"]
    with Trial(kafka, tmp_path, [topic], "classic", 1) as trial:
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
