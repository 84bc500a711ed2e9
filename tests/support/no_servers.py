"""Fails a test outside tests/integration that needs a server or a system package, so `make quick` needs neither."""

import contextlib
import os
import socket
import subprocess

import pytest

from tests.support import cli, cluster

_SYSTEM_PROGRAMS = {"java", "mvn", "git", "docker", "chromedriver", "prometheus", "promtool", "systemd-analyze"}
_SERVER_FIXTURES = {"bootstrap", "start_cluster", "start_daemon", "s3_endpoint"}


def _refuse(what):
    pytest.fail(f"This test {what}, which `make quick` does not allow. Move it to tests/integration.")


def refuse_server_fixtures(item):
    for name in sorted(_SERVER_FIXTURES.intersection(item.fixturenames)):
        _refuse(f"needs the fixture {name}")


@contextlib.contextmanager
def servers_refused():
    popen = subprocess.Popen.__init__

    def checked_popen(self, args, *rest, **options):
        first = args if isinstance(args, str | bytes | os.PathLike) else args[0]
        if (program := os.path.basename(os.fsdecode(first))) in _SYSTEM_PROGRAMS:
            _refuse(f"runs {program}")
        popen(self, args, *rest, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "__init__", checked_popen)
        patch.setattr(socket.socket, "listen", lambda *_: _refuse("listens on a socket"))
        patch.setattr(cluster.Cluster, "__init__", lambda *_, **__: _refuse("starts Kafka"))
        patch.setattr(cli.Daemon, "__init__", lambda *_, **__: _refuse("starts the daemon"))
        yield
