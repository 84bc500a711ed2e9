"""A short fault campaign. `make chaos` runs the long one."""

from tests.chaos import campaign
from tests.chaos.schedule import KINDS, schedule


def test_one_fault_of_each_kind_changes_nothing(tmp_path):
    with campaign.three_brokers() as cluster:
        outcome = campaign.run(cluster, tmp_path, "consumer", 1, schedule(1, len(KINDS), gap=1.2))
    assert outcome.faults.keys() == KINDS.keys()
    assert not outcome.problems
    assert outcome.compared["closed windows in Kafka"] and outcome.compared["snapshots on the way"]
    assert outcome.compared["changes of settings between windows"] and outcome.compared["windows under retention"]
    assert outcome.compared["closed windows in the bucket"] and outcome.compared["moves of latest.json"]
