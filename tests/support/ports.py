"""Loopback ports for servers that must know their port before they start."""

import itertools
import os
import random
import socket

# These lie below the ephemeral range, so no outgoing connection takes a port while its server is down.
_FIRST, _LANES, _LANE_SIZE = 20_000, 12, 1_000


def _candidates():
    """Each xdist worker has its own range of ports, and the first range is for any other process."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    lane = 1 + int(worker.removeprefix("gw")) % (_LANES - 1) if worker else 0
    first = _FIRST + lane * _LANE_SIZE
    return itertools.cycle(random.SystemRandom().sample(range(first, first + _LANE_SIZE), _LANE_SIZE))


_ports = _candidates()


def free_port():
    """A loopback port that nothing listens on."""
    for port in itertools.islice(_ports, _LANE_SIZE):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise RuntimeError("no free loopback port")
