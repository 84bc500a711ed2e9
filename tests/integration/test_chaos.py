"""A short fault campaign, and proof that its checker can fail. `make chaos` runs the long one."""

import re
import signal
import sys

import pytest

from tests.chaos import campaign, workload, zombie
from tests.chaos.schedule import KINDS, schedule
from tests.chaos.trial import Trial


def test_one_fault_of_each_kind_changes_nothing(tmp_path):
    with campaign.three_brokers() as cluster:
        outcome = campaign.run(cluster, tmp_path, "consumer", 1, schedule(1, len(KINDS), gap=2.5))
    assert outcome.faults.keys() == KINDS.keys()
    assert not outcome.problems
    assert outcome.compared["closed windows in Kafka"] and outcome.compared["snapshots on the way"]


@pytest.mark.parametrize("fencing", ["fenced", "unfenced"])
def test_the_checker_fails_only_without_fencing(kafka, tmp_path, fencing):
    topic = workload.topics(kafka)["windows"]
    with Trial(kafka, tmp_path, [topic], "classic", 1) as trial:
        stale = trial.fleet.start(command=(sys.executable, zombie.__file__, fencing))
        stop = trial.wait_until(lambda: re.search(rf"{zombie.STOPPED} (\S+) (\S+)\n", stale.stderr), "a closed window")
        sampler, window = stop.groups()
        trial.fleet.start().wait_for_log(f'"bus" of {topic["name"]}/{sampler} has snapshot {window}')
        stale.send_signal(signal.SIGCONT)
        stale.wait_for_log(zombie.WOKE)
        trial.finish(replicas=1)
        differences = trial.check().differences
    if fencing == "fenced":
        assert not differences
    else:
        assert f"{topic['name']}/{sampler} in Kafka: the window {window} is there 2 times, not 1" in differences
