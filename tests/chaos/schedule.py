"""Draws the schedule of faults from a seed."""

import random
from typing import NamedTuple

# In every 34 faults. A broker takes as long to come back as many of the others together.
KINDS = {
    "sigkill": 5,
    "sigstop": 6,
    "sigterm": 4,
    "join": 2,
    "broker_restart": 1,
    "add_partition": 2,
    "no_controller": 2,
    "long_transaction": 2,
    "fast_clock": 2,
    "retention": 2,
    "reload": 2,
    "store_restart": 2,
    "store_pause": 2,
}


class Fault(NamedTuple):
    kind: str
    after: float  # seconds since the fault before, which need not be over
    target: int  # chooses among the replicas, brokers or topics
    length: float  # from 0 to 1, within the range that its kind has


def schedule(seed, count, gap):
    """It begins with one of each kind. `gap` is the mean time between faults."""
    rng, kinds = random.Random(seed), []
    while len(kinds) < count:
        deck = [kind for kind, share in KINDS.items() for _ in range(share if kinds else 1)]
        kinds += rng.sample(deck, len(deck))
    return [Fault(kind, gap * rng.uniform(0.2, 1.8), rng.randrange(720), rng.random()) for kind in kinds[:count]]
