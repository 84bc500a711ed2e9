"""Snapshots in folders.

Files are written under `.data`, and appear under `snapshots` by one rename. A window's entry there is a link, since a
link can be replaced in one step and a folder cannot.
"""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from reservoird.config.model import FileOutput
from reservoird.engine.snapshot import Snapshot
from reservoird.errors import Unavailable
from reservoird.outputs import jsonl
from reservoird.outputs.base import Delivery, Output

_KEEP_WITHOUT_WINDOW = 24


class Files(Output):
    rewrites = True

    def __init__(self, settings: FileOutput) -> None:
        self._settings = settings
        self._records = f"records.{settings.format}"
        self._tidied: set[Path] = set()

    def try_out(self, topic: str, sampler: str) -> None:
        folder = Path(self._settings.dir, topic, sampler)
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise Unavailable(f"cannot write in {nearest}: {error.strerror}") from None

    def write(self, delivery: Delivery) -> int | None:
        snapshot = delivery.snapshot
        home = Path(self._settings.dir, snapshot.job.topic, snapshot.job.name)
        try:
            for folder in (".data", "snapshots"):
                (home / folder).mkdir(parents=True, exist_ok=True)
            if not self._is_news(home, snapshot):
                with _locked(home):
                    self._finish(home, snapshot)
                return None
            return self._write(home, delivery)
        except OSError as error:
            raise Unavailable(f"cannot write {error.filename or home}: {error.strerror or error}") from None

    def _write(self, home: Path, delivery: Delivery) -> int | None:
        snapshot = delivery.snapshot
        if home not in self._tidied:
            with _locked(home):
                _remove_leftovers(home)
            self._tidied.add(home)
        data = home / ".data" / f"{snapshot.id}-{uuid.uuid4().hex[:8]}"
        place = home / "snapshots" / snapshot.id
        try:
            data.mkdir()
            checksum = _save(data / self._records, self._encode(snapshot))
            _save(data / "manifest.json", [jsonl.pretty(jsonl.manifest(snapshot, checksum))])
            _sync(data)
            with _locked(home):
                if not self._is_news(home, snapshot):  # another publisher may have been quicker
                    return None
                (data / self._records).stat()  # a new publisher takes what a stalled one is writing for a leftover
                replaced = place.resolve() if place.is_symlink() else None
                if snapshot.window:
                    _point(place, Path("..", ".data", data.name), home)
                else:
                    data.rename(place)
                _sync(place.parent)
                if replaced:
                    _discard(home, replaced)
                self._finish(home, snapshot)
        finally:
            if place.resolve() != data.resolve():
                shutil.rmtree(data, ignore_errors=True)
        return 0

    def _encode(self, snapshot: Snapshot) -> Iterable[bytes]:
        if self._settings.format == "parquet":
            from reservoird.outputs import parquet

            return [parquet.encode(snapshot)]
        return jsonl.lines(snapshot.job, snapshot.entries)

    def _is_news(self, home: Path, snapshot: Snapshot) -> bool:
        """False if the folder has the same already, or something later, as a stale publisher would find."""
        rival = home / "snapshots" / snapshot.id if snapshot.window else home / "latest"
        old, new = _manifest(rival), snapshot.manifest
        if old.get("lineage") != new["lineage"]:
            return True
        if old["content_id"] == new["content_id"]:
            return not (rival / self._records).exists()
        if snapshot.window and (snapshot.window.complete or old["window"]["complete"]):
            return snapshot.window.complete
        reached = {partition: offsets["to"] for partition, offsets in new["partitions"].items()}
        return all(reached.get(partition, -1) >= offsets["to"] for partition, offsets in old["partitions"].items())

    def _finish(self, home: Path, snapshot: Snapshot) -> None:
        """Moves `latest` and prunes. Repeating it is harmless, and mends a crash that came just before."""
        latest, snapshots = home / "latest", home / "snapshots"
        old = _manifest(latest)
        superseded = snapshot.window and old.get("lineage") == snapshot.job.lineage and old["id"] >= snapshot.id
        if not superseded and (snapshots / snapshot.id).exists():
            _point(latest, Path("snapshots", snapshot.id), home)
            _sync(home)
        if keep := self._settings.keep or (None if snapshot.window else _KEEP_WITHOUT_WINDOW):
            current = latest.readlink().name if latest.is_symlink() else None
            others = sorted(name for name in os.listdir(snapshots) if name != current and name[0].isdigit())
            for name in others[: max(0, len(others) + 1 - keep)]:
                target = (snapshots / name).resolve()
                if (snapshots / name).is_symlink():
                    (snapshots / name).unlink()
                else:
                    target = target.rename(home / ".data" / name)
                _discard(home, target)


@contextmanager
def _locked(home: Path) -> Iterator[None]:
    """Never waits: the holder may be a stopped process."""
    with open(home / ".lock", "ab") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Unavailable(f"another process is writing in {home}") from None
        yield


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "manifest.json").read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _save(path: Path, chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for chunk in chunks:
            digest.update(chunk)
            file.write(chunk)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _point(link: Path, target: Path, home: Path) -> None:
    fresh = home / ".data" / f"link-{uuid.uuid4().hex[:8]}"
    fresh.symlink_to(target)
    fresh.rename(link)


def _discard(home: Path, folder: Path) -> None:
    """Only what is ours, wherever a link may have led."""
    if folder.parent.resolve() == (home / ".data").resolve():
        shutil.rmtree(folder, ignore_errors=True)


def _remove_leftovers(home: Path) -> None:
    """What a crash left half written."""
    used = {entry.readlink().name for entry in (home / "snapshots").iterdir() if entry.is_symlink()}
    for entry in (home / ".data").iterdir():
        if entry.is_symlink():
            entry.unlink()
        elif entry.name not in used:
            _discard(home, entry)
