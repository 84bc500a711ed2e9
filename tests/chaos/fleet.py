"""The replicas' processes, and what their logs say."""

import itertools
import re
import signal
import threading

from tests.support.cli import COMMAND, Daemon, write_config


class Fleet:
    """Use it in a `with`, which kills what still runs."""

    def __init__(self, folder, settings):
        self.running = []
        self._everyone = []
        self._folder = folder
        self._settings = settings
        self._numbers = itertools.count(1)
        self._configuring = threading.Lock()  # so that a replica cannot start with the old config after a reload

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for replica in self._everyone:
            replica.kill()

    def start(self, *arguments, command=COMMAND):
        with self._configuring:
            config = write_config(self._folder / f"replica-{next(self._numbers)}", self._settings)
            replica = Daemon(config, *arguments, env={"PYTHONFAULTHANDLER": "1"}, command=command)
            self._everyone.append(replica)
            self.running.append(replica)
        return replica

    def reload(self, **settings):
        """Replaces top-level settings, and signals all replicas together. A stopped one reloads when it wakes."""
        with self._configuring:
            self._settings = self._settings | settings
            replicas = list(self.running)
        for replica in replicas:
            replica.wait_for_log(" INFO ")  # until the interpreter has started, the signal simply kills it
        for replica in replicas:
            written = write_config(self._folder / "next", self._settings | {"http": {"listen": replica.address}})
            written.replace(replica.config)  # in one step, since it may still be reading for the reload before
        for replica in replicas:
            replica.send_signal(signal.SIGHUP)

    def kill(self, replica):
        self.check()
        self.running.remove(replica)
        replica.kill()

    def terminate(self, replica):
        """Follow it with `expect_exit`."""
        replica.wait_for_log(" INFO ")  # until the interpreter has started, the signal simply kills it
        self.running.remove(replica)
        replica.send_signal(signal.SIGTERM)

    def expect_exit(self, replica, timeout=60):
        code = replica.process.wait(timeout)
        assert code == 0, _describe(replica, f"exited with {code}")

    def check(self):
        for replica in list(self.running):
            code = replica.process.poll()
            assert code is None or replica not in self.running, _describe(replica, f"exited by itself, with {code}")

    def abort(self):
        """Each writes its threads' stacks to its log."""
        for replica in list(self.running):
            replica.send_signal(signal.SIGABRT)
            replica.send_signal(signal.SIGCONT)
            replica.process.wait()

    def check_logs(self):
        for replica in self._everyone:
            assert "Traceback" not in replica.stderr, _describe(replica, "printed a traceback")

    def count(self, pattern):
        """Matches in all the logs. If the pattern has a group, only those in which it took part."""
        return sum(bool(match) for replica in self._everyone for match in re.findall(pattern, replica.stderr))


def _describe(replica, what):
    return f"{replica.config.parent} {what}:\n{replica.stderr[-3000:]}"
