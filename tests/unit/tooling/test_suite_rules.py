"""The suite's own rules: no servers outside tests/integration, and slow tests first."""

import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support import ROOT
from tests.support.cli import Daemon
from tests.support.cluster import Cluster
from tests.support.no_servers import refuse_server_fixtures
from tests.support.run_order import SLOW_FILES, slowest_first


def item(path, *fixtures):
    return SimpleNamespace(path=Path(path), nodeid=f"tests/{path}::test", fixturenames=fixtures)


def listen():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.listen()


@pytest.mark.parametrize(
    "start",
    [
        listen,
        Cluster,
        lambda: Daemon("reservoird.yaml"),
        lambda: subprocess.run(["java", "-version"]),
        lambda: refuse_server_fixtures(item("unit/test_a.py", "kafka", "bootstrap")),
    ],
)
def test_a_unit_test_that_needs_a_server_fails(start):
    with pytest.raises(pytest.fail.Exception, match="Move it to tests/integration"):
        start()


def test_the_slow_files_exist():
    assert [name for name in SLOW_FILES if not (ROOT / "tests/integration" / name).exists()] == []


@pytest.mark.parametrize("quick", [0, 1, 2, 30])
def test_each_worker_starts_with_one_of_the_slowest_tests(quick):
    items = [item(f"unit/test_{n}.py") for n in range(quick)]
    items += [item(f"integration/{name}") for name in ("test_api.py", *reversed(SLOW_FILES))]
    ordered = slowest_first(items, 3)
    assert sorted(map(id, ordered)) == sorted(map(id, items))
    second = len(items) // 3
    third = second + (len(items) - second) // 2
    assert {ordered[start].path.name for start in (0, second, third)} == set(SLOW_FILES[:3])
