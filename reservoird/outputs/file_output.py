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
from typing import Any, NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.config.model import FileOutputSettings
from reservoird.engine.snapshot import Snapshot
from reservoird.outputs import jsonl
from reservoird.outputs.base import Delivery, Output
from reservoird.outputs.published_windows import LogHistory, PublishedWindow, is_published
from reservoird.outputs.window_folders import find_newest_windows, is_window_id, read_window

_KEEP_WITHOUT_WINDOW = 24


class _Outdated(NamedTuple):
    """The open windows that other settings have left in a sampler's folder."""

    publisher_token: object  # of the publisher that looked
    windows: list[PublishedWindow]


class FileOutput(Output):
    can_replace_windows = True

    def __init__(self, settings: FileOutputSettings) -> None:
        self._settings = settings
        self._records = f"records.{settings.format}"
        self._tidied: set[Path] = set()
        self._outdated: dict[Path, _Outdated] = {}

    def try_out(self, topic: str, sampler: str) -> None:
        folder = Path(self._settings.dir, topic, sampler)
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise Unavailable(f"cannot write in {nearest}: {error.strerror}") from None

    def last_closed(self, history: LogHistory) -> PublishedWindow | None:
        snapshots = Path(self._settings.dir, history.spec.topic, history.spec.name, "snapshots")
        try:
            return find_newest_windows(snapshots, history)[0]
        except OSError as error:
            raise Unavailable(f"cannot read {error.filename or snapshots}: {error.strerror or error}") from None

    def write(self, delivery: Delivery) -> int | None:
        snapshot = delivery.snapshot
        home = Path(self._settings.dir, snapshot.spec.topic, snapshot.spec.name)
        try:
            for folder in (".data", "snapshots"):
                (home / folder).mkdir(parents=True, exist_ok=True)
            with _locked(home):
                if snapshot.window:
                    self._look_over(home, delivery)
                if not self._is_news(home, delivery):
                    self._finish(home, delivery)
                    return None
            return self._write(home, delivery)
        except OSError as error:
            raise Unavailable(f"cannot write {error.filename or home}: {error.strerror or error}") from None

    def _look_over(self, home: Path, delivery: Delivery) -> None:
        """Finds what earlier writers have left: once for each publisher, and again if another lineage has written."""
        lineage, known = delivery.snapshot.spec.lineage, self._outdated.get(home)
        latest = read_window(home / "latest")
        if known and known.publisher_token is delivery.publisher_token and latest and latest.lineage == lineage:
            return
        closed, still_open = find_newest_windows(home / "snapshots", delivery.history)
        self._outdated[home] = _Outdated(
            delivery.publisher_token, [published for published in still_open if published.lineage != lineage]
        )
        if closed:
            _point(home / "latest-complete", Path("snapshots", closed.id), home)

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
                if not self._is_news(home, delivery):  # another publisher may have been quicker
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
                self._finish(home, delivery)
        finally:
            if place.resolve() != data.resolve():
                shutil.rmtree(data, ignore_errors=True)
        return 0

    def _encode(self, snapshot: Snapshot) -> Iterable[bytes]:
        if self._settings.format == "parquet":
            from reservoird.outputs import parquet

            return [parquet.encode(snapshot)]
        return jsonl.lines(snapshot.spec, snapshot.entries)

    def _is_news(self, home: Path, delivery: Delivery) -> bool:
        """False if the folder has the same already, or something later, as a stale publisher would find."""
        snapshot = delivery.snapshot
        if snapshot.window and is_published(snapshot, _last_closed(home, delivery.history)):
            return False
        rival = home / "snapshots" / snapshot.id if snapshot.window else home / "latest"
        old, new = _manifest(rival), snapshot.manifest
        if old.get("lineage") != new["lineage"]:
            return True
        if snapshot.window and old["window"]["complete"]:
            return False
        if old["content_id"] == new["content_id"]:
            return not (rival / self._records).exists()
        if snapshot.window and snapshot.window.complete:
            return True
        reached = {partition: offsets["to"] for partition, offsets in new["partitions"].items()}
        return all(reached.get(partition, -1) >= offsets["to"] for partition, offsets in old["partitions"].items())

    def _finish(self, home: Path, delivery: Delivery) -> None:
        """Moves the links and prunes. Repeating it is harmless, and mends a crash that came just before."""
        snapshot, place = delivery.snapshot, Path("snapshots", delivery.snapshot.id)
        old = _manifest(home / "latest")
        superseded = snapshot.window and old.get("lineage") == snapshot.spec.lineage and old["id"] >= snapshot.id
        written = read_window(home / place) if snapshot.window else None
        last_closed = _last_closed(home, delivery.history) if written else None
        if written and last_closed and written.end <= last_closed.end and not written.window.complete:
            _remove(home, snapshot.id)  # it closed under other settings meanwhile
            written, superseded = None, True
            if old.get("id") == snapshot.id:
                _point(home / "latest", Path("snapshots", last_closed.id), home)
        if not superseded and (home / place).exists():
            _point(home / "latest", place, home)
        if written and written.window.complete and not (last_closed and last_closed.end >= written.end):
            _point(home / "latest-complete", place, home)
        _sync(home)
        if written:
            self._remove_outdated(home, written, snapshot.covers_from)
        self._prune(home, has_window=bool(snapshot.window))

    def _remove_outdated(self, home: Path, successor: PublishedWindow, covers_from: int) -> None:
        """An open window of other settings stays until a window of ours covers some of its time."""
        outdated = self._outdated[home].windows
        for published in [
            published for published in outdated if published.start < successor.end and covers_from < published.end
        ]:
            if (now := read_window(home / "snapshots" / published.id)) and not now.window.complete:
                if published.id in _linked(home):
                    _point(home / "latest", Path("snapshots", successor.id), home)
                _remove(home, published.id)
            outdated.remove(published)

    def _prune(self, home: Path, has_window: bool) -> None:
        """Windows go only under a `keep` that the user has set."""
        if keep := self._settings.keep or (None if has_window else _KEEP_WITHOUT_WINDOW):
            names = sorted(name for name in os.listdir(home / "snapshots") if name[0].isdigit())
            names, linked = [name for name in names if self._settings.keep or not is_window_id(name)], _linked(home)
            for name in [name for name in names if name not in linked][: max(0, len(names) - keep)]:
                _remove(home, name)


def _last_closed(home: Path, history: LogHistory) -> PublishedWindow | None:
    return history.last_closed(filter(None, [read_window(home / "latest-complete")]))


def _linked(home: Path) -> set[str]:
    return {link.readlink().name for link in (home / "latest", home / "latest-complete") if link.is_symlink()}


def _remove(home: Path, name: str) -> None:
    """A snapshot goes in one step, as it came."""
    place = home / "snapshots" / name
    data = place.resolve()
    if place.is_symlink():
        place.unlink()
    else:
        data = data.rename(home / ".data" / name)
    _discard(home, data)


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
