"""A disk that fills: a small tmpfs where mounting is allowed, or else a limit on the size of a process's files."""

import contextlib
import errno
import resource
import subprocess

_LIMIT = 32_768  # room for a log, but for no checkpoint or snapshot of a few hundred records


class Disk:
    """Use it in a `with`, which makes `folder`."""

    def __init__(self, folder):
        self.folder = folder

    def __enter__(self):
        self.folder.mkdir()
        command = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", self.folder]
        self.is_mounted = subprocess.run(command, capture_output=True).returncode == 0
        return self

    def __exit__(self, *_):
        if self.is_mounted:
            subprocess.run(["umount", "--lazy", self.folder], check=True)

    @contextlib.contextmanager
    def full(self, *daemons):
        with self._filled() if self.is_mounted else self._limited([daemon.process.pid for daemon in daemons]):
            yield

    @contextlib.contextmanager
    def _filled(self):
        ballast = self.folder / "ballast"
        try:
            ballast.write_bytes(bytes(16 << 20))
        except OSError as error:
            assert error.errno == errno.ENOSPC
        yield
        ballast.unlink()

    @contextlib.contextmanager
    def _limited(self, pids):
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        for pid in pids:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (_LIMIT, usual[1]))
        yield
        for pid in pids:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
