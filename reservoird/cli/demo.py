"""`reservoird demo`: the real daemon, as a child process, on a built-in broker."""

import json
import random
import shutil
import socket
import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from reservoird.cli.support.demo_report import report
from reservoird.cli.support.tables import print_lines
from reservoird.common.errors import ReservoirdError
from reservoird.common.progress import Progress
from reservoird.kafka.mock_broker import MockBroker

_FOLDER = Path("reservoird-demo")
_TOPIC = "orders"
_MOST_ORDERS = 60_000  # the built-in broker keeps only a few megabytes
_COUNTRIES = {"US": 50, "DE": 25, "BR": 15, "JP": 9, "NO": 1}
_CONFIG = """\
kafka:
  bootstrap.servers: {address}
http:
  listen: 127.0.0.1:{port}
  serve_samples: true
topics:
  - name: orders
    read: scan
    snapshot: {{every: 2s}}
    samplers:
      all: {{type: uniform, size: 1000}}
      money: {{type: proportional, size: 1000, weight: value.amount}}
      country: {{type: uniform, size: 100, per: value.country}}
      errors: {{type: fraction, rate: 0.5, where: {{value.status: {{gte: 500}}}}}}
      users: {{type: by_key, size: 300, records_per_key: 5}}
      count: {{type: distinct, field: key}}
"""


def main(arguments: Namespace) -> int:
    broker = MockBroker(_TOPIC)
    port = _free_port()
    config = _prepare_folder(_CONFIG.format(address=broker.address, port=port))
    command = [sys.executable, "-m", "reservoird", "run", "-c", str(config), "--log-level", "warning"]
    print(f"Sampling generated orders for {arguments.duration}; see http://127.0.0.1:{port}/", file=sys.stderr)
    daemon = subprocess.Popen(command)
    try:
        orders = _produce_orders(broker, arguments.duration.seconds)
    finally:
        daemon.terminate()
        daemon.wait()
    if subprocess.run([*command, "--until-end"], check=False).returncode:  # it goes on from the checkpoint
        raise ReservoirdError("the daemon failed")
    print_lines([*report(_FOLDER / "samples" / _TOPIC, orders), f"The config is {config}."])
    return 0


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _prepare_folder(config: str) -> Path:
    """Clears what an earlier demo wrote, and nothing else."""
    try:
        _FOLDER.mkdir(exist_ok=True)
        for folder in ("state", "samples"):
            shutil.rmtree(_FOLDER / folder, ignore_errors=True)
        (_FOLDER / "reservoird.yaml").write_text(config)
    except OSError as error:
        raise ReservoirdError(f"cannot write in {_FOLDER.absolute()}: {error.strerror}") from None
    return _FOLDER / "reservoird.yaml"


def _produce_orders(broker: MockBroker, seconds: float) -> list[dict[str, Any]]:
    """Produces made-up orders and returns them. The partitions differ in size, which must not bias a sample."""
    rng, progress, began = random.Random(1), Progress(), time.monotonic()
    total = max(10_000, min(_MOST_ORDERS, int(seconds * 6000)))
    orders: list[dict[str, Any]] = []
    while len(orders) < total:
        time.sleep(0.05)
        for _ in range(len(orders), int(total * min(1.0, (time.monotonic() - began) / seconds))):
            order = {
                "user": f"u{int(20_000 * rng.random() ** 2)}",
                "country": rng.choices(list(_COUNTRIES), list(_COUNTRIES.values()))[0],
                "amount": round(rng.lognormvariate(3, 1.2) + 0.01, 2),
                "status": 500 if rng.random() < 0.004 else 200,
            }
            partition = rng.choices(range(broker.PARTITIONS), (2, 13, 35, 50))[0]
            broker.produce(partition, str(order["user"]).encode(), json.dumps(order).encode())
            orders.append(order)
        progress.show(len(orders), total, "orders")
    broker.flush()
    progress.clear()
    return orders
