"""The order of the tests under xdist: slow ones first, so that no worker is still busy long after the others."""

# Integration files whose tests wait for clusters, sessions or timeouts. The slowest come first. The campaign
# needs most of two cores, so the files after it are ones that mostly wait.
SLOW_FILES = (
    "test_chaos.py",
    "test_stuck_group.py",
    "test_stalled_fetches.py",
    "test_security.py",
    "test_rebalances.py",
    "test_outages.py",
    "test_producer_quotas.py",
    "test_chaos_checker.py",
    "test_without_transactions.py",
    "test_output_handovers.py",
    "test_seek.py",
    "test_install.py",
    "test_data_loss_and_storage_faults.py",
    "test_partition_ownership.py",
    "test_object_store.py",
    "test_registry.py",
    "test_crashes.py",
    "test_deploy_monitoring.py",
)
# Files whose tests share a cluster. They stay on one worker, since each worker would start its own.
KEPT_TOGETHER = ("test_outages.py",)


def is_integration(item):
    return not {"integration", "compat"}.isdisjoint(item.nodeid.split("/")[:2])


def _rank(item):
    if item.path.name in SLOW_FILES:
        return SLOW_FILES.index(item.path.name)
    return len(SLOW_FILES) + ("start_cluster" not in item.fixturenames)


def slowest_first(items, workers):
    """Return the items in the order that gives each worker its share of the slow tests, at its start.

    `--dist worksteal` cuts the list into one slice a worker, and an idle worker takes from the end of another's slice.
    So the integration tests are dealt out to the fronts of the slices, and the others fill them up.
    """
    groups = {}
    for item in sorted(filter(is_integration, items), key=_rank):
        groups.setdefault(item.path if item.path.name in KEPT_TOGETHER else item.nodeid, []).append(item)
    slow = list(groups.values())
    quick = [item for item in items if not is_integration(item)]
    ordered = []
    for worker in range(workers):
        size = (len(items) - len(ordered)) // (workers - worker)
        first = workers - 1 - worker  # xdist makes the last slices the larger ones
        share = [item for group in slow[first::workers] for item in group]
        room = max(0, size - len(share))
        ordered += share + quick[:room]
        quick = quick[room:]
    return ordered + quick
