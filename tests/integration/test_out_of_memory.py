"""Running out of memory ends the process with one message and exit code 1, whichever thread it happens on."""

import json
import sys

import pytest

from tests.support.cli import Daemon, run_cli, run_until_end, write_config

MESSAGE = "out of memory: the system refused"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce `ulimit -v`")


def limited(megabytes):
    return (
        "sh",
        "-c",
        f'ulimit -c 0; ulimit -v {megabytes * 1000}; exec "$@"',
        "sh",
        sys.executable,
        "-m",
        "reservoird",
    )


def failing(module, name, failure="bytearray(1 << 60)"):
    """The command, in which this function fails. By default it asks for more memory than any machine has."""
    patch = f"import {module} as m, threading; m.{name} = lambda *_, **__: {failure}"
    return (sys.executable, "-c", f"{patch}; from reservoird.cli import main; main()")


@pytest.fixture
def config(kafka, tmp_path):
    def write(sampler):
        kafka.create_topic(topic := kafka.name("records"), 8)
        kafka.produce(topic, [b"{}"] * 80)
        client = {**kafka.properties, "group.id": kafka.name("group")}
        return write_config(tmp_path, {"kafka": client, "topics": [{"name": topic, "samplers": {"s": sampler}}]})

    return write


@on_linux
def test_a_sample_too_large_for_the_limit(config):
    path = config({"type": "uniform", "size": 10_000_000, "replace": True})
    result = run_until_end(path, "--log-format", "json", command=limited(900), expect=1, timeout=60)
    assert json.loads(result.stderr.splitlines()[-1])["message"].startswith(MESSAGE)


@on_linux
def test_a_small_sample_runs_under_the_same_limit(config):
    run_until_end(config({"type": "uniform", "size": 10, "replace": True}), command=limited(900))


@on_linux
def test_the_sample_command(kafka):
    kafka.create_topic(topic := kafka.name("large"), 1)
    kafka.produce(topic, (bytes(900_000) for _ in range(600)), properties={"compression.type": "zstd"})
    result = run_cli("sample", topic, "-b", kafka.bootstrap, "-n", 600, command=limited(500), expect=1, timeout=60)
    assert MESSAGE in result.stderr
    assert not result.stdout


@pytest.mark.parametrize(
    "command",
    [
        failing("reservoird.outputs.jsonl", "lines"),
        failing("reservoird.daemon.metadata_poller", "fetch_metadata"),
        failing("reservoird.outputs.output_thread", "OutputThread._next"),
        failing("reservoird.outputs.jsonl", "lines", "(threading.stack_size(1 << 50), threading.Thread().start())"),
    ],
    ids=["writing an output", "asking for metadata", "outside any handler", "a thread that cannot start"],
)
def test_on_another_thread(config, command):
    path = config({"type": "uniform", "size": 10})
    assert run_until_end(path, command=command, expect=1, timeout=60).stderr.count(MESSAGE) == 1


def test_on_an_http_thread(config):
    command = failing("reservoird.web.routes", "Routes.answer")
    with Daemon(config({"type": "uniform", "size": 10}), command=command) as daemon:
        daemon.wait_for_log("at http://")
        with pytest.raises(ConnectionError):
            daemon.get("/metrics")
        assert daemon.process.wait(30) == 1
        assert MESSAGE in daemon.stderr


@on_linux
@pytest.mark.parametrize(("taken", "code"), [(0, -6), (1, 1)], ids=["with memory to spare", "with little left"])
def test_an_abort_in_a_library_counts_only_if_memory_is_short(taken, code):
    script = f"""
import ctypes, mmap, psutil, resource
from reservoird.common import out_of_memory
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 500_000_000,) * 2)
out_of_memory.install(as_json=False)
held = mmap.mmap(-1, 1 + {taken} * 400_000_000)
ctypes.CDLL(None).abort()
"""
    result = run_cli(command=(sys.executable, "-c", script), expect=code)
    assert (MESSAGE in result.stderr) == bool(taken)
