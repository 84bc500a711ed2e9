"""Runs reservoird as a process: writes its config, and reads its logs and its HTTP port."""

import http.client
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import psutil
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.ports import free_port
from tests.support.waiting import wait_until

COMMAND = (sys.executable, "-m", "reservoird")


def write_config(folder, settings):
    """Write `folder`/reservoird.yaml and return its path. It gets a free HTTP port unless it names one."""
    path = Path(folder, "reservoird.yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    http_settings = {"listen": f"127.0.0.1:{free_port()}", **settings.get("http", {})}
    path.write_text(yaml.safe_dump({**settings, "http": http_settings}, sort_keys=False))
    return path


def run_cli(*arguments, expect=0, env=None, cwd=None, timeout=120, command=COMMAND):
    """Run a command to its end. It must exit with `expect` (None: anything) and print no traceback."""
    result = subprocess.run(
        [*command, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        cwd=cwd,
        timeout=timeout,
    )
    assert expect in (None, result.returncode), f"exit {result.returncode}, not {expect}:\n{result.stderr}"
    assert "Traceback" not in result.stderr, result.stderr
    return result


def run_until_end(config, *arguments, **options):
    return run_cli("run", "-c", config, "--until-end", *arguments, **options)


class Response(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Daemon:
    """`reservoird run` on a file from `write_config`. Use it in a `with`, which kills what still runs."""

    def __init__(self, config, *arguments, env=None, command=COMMAND):
        self.config = Path(config)
        self.address = yaml.safe_load(self.config.read_text())["http"]["listen"]
        descriptor, log = tempfile.mkstemp(prefix="daemon-", suffix=".log", dir=self.config.parent)
        self._log = Path(log)
        with open(descriptor, "wb") as stderr:
            self.process = subprocess.Popen(
                [*command, "run", "-c", str(config), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                env=os.environ | (env or {}),
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def stderr(self):
        return self._log.read_text(errors="replace")

    def send_signal(self, number):
        self.process.send_signal(number)

    def reload(self, configure, *topics, http=None, **settings):
        """Write the config anew with a workspace's `configure`, on the same port, and wait for it to take effect."""
        before = self.stderr.count("reloaded the config")
        configure(*topics, http={"listen": self.address, **(http or {})}, **settings)
        self.send_signal(signal.SIGHUP)
        self.wait_until(lambda: self.stderr.count("reloaded the config") > before, "the reload")

    def threads(self):
        return psutil.Process(self.process.pid).num_threads()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, number=signal.SIGTERM):
        """Ask it to stop, and check that it does so cleanly."""
        self.send_signal(number)
        code = self.process.wait(60)
        assert code == 0 and "Traceback" not in self.stderr, f"exit {code}:\n{self.stderr}"

    def get(self, path, headers=None):
        connection = http.client.HTTPConnection(self.address, timeout=30)
        try:
            connection.request("GET", path, headers=headers or {})
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())
        finally:
            connection.close()

    def metrics(self):
        """Every series, as prometheus_client's samples: `name`, `labels`, `value`."""
        families = text_string_to_metric_families(self.get("/metrics").body.decode())
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the series of reservoird_`name` that have these labels, or None if there is none."""
        wanted = {label: str(value) for label, value in labels.items()}.items()
        values = [s.value for s in self.metrics() if s.name == f"reservoird_{name}" and wanted <= s.labels.items()]
        return sum(values) if values else None

    def wait_until(self, condition, what, timeout=60):
        """Wait for `condition`, which may ask before the port is open. Fail at once if the process ends."""

        def holds():
            assert self.process.poll() is None, f"exit {self.process.returncode} before {what}:\n{self.stderr}"
            try:
                return condition()
            except ConnectionError:
                return False

        try:
            return wait_until(holds, what, timeout)
        except TimeoutError as error:
            raise TimeoutError(f"{error}:\n{self.stderr}") from None

    def wait_ready(self):
        self.wait_until(lambda: self.get("/-/ready").status == 200, "readiness")
        return self

    def wait_for_log(self, text):
        self.wait_until(lambda: text in self.stderr, f"{text!r} in the log")

    def wait_for_metric(self, name, at_least, **labels):
        self.wait_until(lambda: (self.metric(name, **labels) or 0) >= at_least, f"{name}{labels} >= {at_least}")
