"""Programs that the tests need, fetched once by Maven into the user's cache."""

import contextlib
import fcntl
import os
import subprocess
import tempfile
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "reservoird-tests"


@contextlib.contextmanager
def locked(path, kind=fcntl.LOCK_EX):
    with open(path, "w") as lock:
        fcntl.flock(lock, kind)
        yield


def cached(home, fetch):
    """`fetch` gets an empty folder, and returns the one to keep. That appears whole, and one process fetches it."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with locked(f"{home}.lock"):
        if not home.is_dir():
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                fetch(Path(scratch)).rename(home)
    return home


def maven(folder, goal, *arguments):
    command = ["mvn", "-q", "-B", f"org.apache.maven.plugins:maven-dependency-plugin:3.8.1:{goal}", *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{result.stdout}{result.stderr}")
