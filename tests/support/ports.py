"""Loopback ports for servers that must know their port before they start."""

import itertools
import os
import random
import socket

# These lie below the ephemeral range, so no outgoing connection takes a port while its server is down.
_FIRST, _RANGES, _RANGE_SIZE = 20_000, 12, 1_000


def _candidates():
    """Each xdist worker has its own range of ports, and the first range is for any other process."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    index = 1 + int(worker.removeprefix("gw")) % (_RANGES - 1) if worker else 0
    first = _FIRST + index * _RANGE_SIZE
    return itertools.cycle(random.SystemRandom().sample(range(first, first + _RANGE_SIZE), _RANGE_SIZE))


_ports = _candidates()


def free_port():
    """A loopback port that nothing listens on."""
    for port in itertools.islice(_ports, _RANGE_SIZE):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise RuntimeError("no free loopback port")
