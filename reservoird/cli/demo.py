"""`reservoird demo`: the real daemon, as a child process, on a built-in broker."""

import json
import random
import shutil
import socket
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from reservoird.common.errors import ReservoirdError
from reservoird.common.progress import Progress
from reservoird.kafka.mock_broker import MockBroker

_HOME = Path("reservoird-demo")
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
    config = _prepare(_CONFIG.format(address=broker.address, port=port))
    command = [sys.executable, "-m", "reservoird", "run", "-c", str(config), "--log-level", "warning"]
    print(f"Sampling generated orders for {arguments.duration}; see http://127.0.0.1:{port}/", file=sys.stderr)
    daemon = subprocess.Popen(command)
    try:
        orders = _trade(broker, arguments.duration.seconds)
    finally:
        daemon.terminate()
        daemon.wait()
    if subprocess.run([*command, "--until-end"], check=False).returncode:  # it goes on from the checkpoint
        raise ReservoirdError("the daemon failed")
    _report(orders)
    return 0


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _prepare(config: str) -> Path:
    """Clears what an earlier demo wrote, and nothing else."""
    try:
        _HOME.mkdir(exist_ok=True)
        for folder in ("state", "samples"):
            shutil.rmtree(_HOME / folder, ignore_errors=True)
        (_HOME / "reservoird.yaml").write_text(config)
    except OSError as error:
        raise ReservoirdError(f"cannot write in {_HOME.absolute()}: {error.strerror}") from None
    return _HOME / "reservoird.yaml"


def _trade(broker: MockBroker, seconds: float) -> list[dict[str, Any]]:
    """Into partitions of very different sizes, which a fair sample must not care about."""
    keyed_random, progress, began = random.Random(1), Progress(), time.monotonic()
    total = max(10_000, min(_MOST_ORDERS, int(seconds * 6000)))
    orders: list[dict[str, Any]] = []
    while len(orders) < total:
        time.sleep(0.05)
        for _ in range(len(orders), int(total * min(1.0, (time.monotonic() - began) / seconds))):
            order = {
                "user": f"u{int(20_000 * keyed_random.random() ** 2)}",
                "country": keyed_random.choices(list(_COUNTRIES), list(_COUNTRIES.values()))[0],
                "amount": round(keyed_random.lognormvariate(3, 1.2) + 0.01, 2),
                "status": 500 if keyed_random.random() < 0.004 else 200,
            }
            partition = keyed_random.choices(range(broker.PARTITIONS), (2, 13, 35, 50))[0]
            broker.produce(partition, str(order["user"]).encode(), json.dumps(order).encode())
            orders.append(order)
        progress.show(len(orders), total, "orders")
    broker.flush()
    progress.clear()
    return orders


def _latest(sampler: str) -> Path:
    return _HOME / "samples" / _TOPIC / sampler / "latest"


def _manifest(sampler: str) -> Any:
    return json.loads((_latest(sampler) / "manifest.json").read_text())


def _total(sampler: str, measure: Callable[[Any], float]) -> float:
    rows = map(json.loads, (_latest(sampler) / "records.jsonl").read_text().splitlines())
    return float(sum(row["weight"] * measure(row["value"]) for row in rows))


def _report(orders: list[dict[str, Any]]) -> None:
    questions: list[tuple[str, str, Callable[[Any], float]]] = [
        ("revenue", "all", lambda order: order["amount"]),
        ("revenue from DE", "money", lambda order: order["amount"] * (order["country"] == "DE")),
        ("revenue from NO", "country", lambda order: order["amount"] * (order["country"] == "NO")),
        ("failed orders", "errors", lambda order: order["status"] >= 500),
    ]
    rows = [(what, by, _total(by, measure), sum(map(measure, orders))) for what, by, measure in questions]
    users = len({order["user"] for order in orders})
    for by, name in (("users", "distinct_keys"), ("count", "distinct")):
        rows.append(("distinct users", by, _manifest(by)["estimates"][name], users))
    print(f"\n{len(orders):,} orders went by. From the samples alone:\n")
    print(f"{'question':<17}{'sampler':<27}{'kept':>6}{'estimate':>12}{'true value':>12}{'error':>8}")
    for what, by, estimate, truth in rows:
        manifest = _manifest(by)
        sampler, error = f"{by} ({manifest['type']})", (estimate - truth) / (truth or 1)
        print(f"{what:<17}{sampler:<27}{manifest['size']:>6,}{estimate:>12,.0f}{truth:>12,.0f}{error:>+8.1%}")
    print(f"\nThe samples are in {_latest('*')}/records.jsonl, and the config is {_HOME / 'reservoird.yaml'}.")
