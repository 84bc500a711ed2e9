"""Writes snapshots to folders.

Files are written under `.data`, and appear under `snapshots` by one rename. A window's entry there is a link, since a
link can be replaced in one step and a folder cannot.
"""

import os
import shutil
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.config.outputs import FileOutputSettings
from reservoird.outputs.base import Delivery, Output, SamplerToTry
from reservoird.outputs.published_windows import LogHistory, PublishedWindow, is_published
from reservoird.outputs.records_file import MANIFEST_NAME, RecordsFile, records_name
from reservoird.outputs.snapshot_files import (
    delete_data,
    linked_snapshots,
    locked,
    read_manifest,
    remove_half_written,
    remove_snapshot,
    replace_link,
    sync_folder,
    write_file,
)
from reservoird.outputs.snapshot_rules import expired, is_pruned, supersedes
from reservoird.outputs.window_folders import find_newest_windows, read_window
from reservoird.outputs.window_reservation import check_reservation, reserving


class _OutdatedWindows(NamedTuple):
    """The open windows that other settings have left in a sampler's folder."""

    publisher_token: object  # of the Publisher for which the folder was read
    windows: list[PublishedWindow]


class FileOutput(Output):
    """Decides whether a snapshot is new, writes it, moves the `latest` links and prunes old snapshots.

    Replicas may share the folder, so each visible change is made under a file lock.
    """

    can_replace_windows = detects_repeats = True

    def __init__(self, settings: FileOutputSettings) -> None:
        self._settings = settings
        self._records = records_name(settings)
        self._cleaned_up: set[Path] = set()
        self._outdated: dict[Path, _OutdatedWindows] = {}

    def try_out(self, samplers: Sequence[SamplerToTry]) -> None:
        for folder in (Path(self._settings.dir, each.topic, each.name) for each in samplers):
            nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
            try:
                tempfile.TemporaryFile(dir=nearest).close()
            except OSError as error:
                raise Unavailable(f"cannot write in {nearest}: {error.strerror}") from None

    def last_closed(self, history: LogHistory) -> PublishedWindow | None:
        snapshots = Path(self._settings.dir, history.spec.topic, history.spec.name, "snapshots")
        try:
            with reserving(snapshots.parent, history.spec.lineage):
                return find_newest_windows(snapshots, history)[0]
        except OSError as error:
            raise Unavailable(f"cannot read {error.filename or snapshots}: {error.strerror or error}") from None

    def write(self, delivery: Delivery) -> int | None:
        snapshot = delivery.snapshot
        sampler_dir = Path(self._settings.dir, snapshot.spec.topic, snapshot.spec.name)
        try:
            for folder in (".data", "snapshots"):
                (sampler_dir / folder).mkdir(parents=True, exist_ok=True)
            with locked(sampler_dir):
                if snapshot.window:
                    self._find_earlier_windows(sampler_dir, delivery)
                if not self._needs_writing(sampler_dir, delivery):
                    self._update_links(sampler_dir, delivery)
                    return None
            return self._write(sampler_dir, delivery)
        except OSError as error:
            raise Unavailable(f"cannot write {error.filename or sampler_dir}: {error.strerror or error}") from None

    def _find_earlier_windows(self, sampler_dir: Path, delivery: Delivery) -> None:
        """Finds the windows that earlier writers have left, once for each Publisher.

        It looks again if another lineage (the sampler under other settings, or on another log) has written since.
        """
        lineage, known = delivery.snapshot.spec.lineage, self._outdated.get(sampler_dir)
        latest = read_window(sampler_dir / "latest")
        if known and known.publisher_token is delivery.publisher_token and latest and latest.lineage == lineage:
            return
        closed, still_open = find_newest_windows(sampler_dir / "snapshots", delivery.history)
        self._outdated[sampler_dir] = _OutdatedWindows(
            delivery.publisher_token, [each for each in still_open if each.lineage != lineage]
        )
        if closed:
            replace_link(sampler_dir / "latest-complete", Path("snapshots", closed.id), sampler_dir)

    def _write(self, sampler_dir: Path, delivery: Delivery) -> int | None:
        snapshot = delivery.snapshot
        if sampler_dir not in self._cleaned_up:
            with locked(sampler_dir):
                remove_half_written(sampler_dir)
            self._cleaned_up.add(sampler_dir)
        data = sampler_dir / ".data" / f"{snapshot.id}-{uuid.uuid4().hex[:8]}"
        place = sampler_dir / "snapshots" / snapshot.id
        try:
            data.mkdir()
            file = RecordsFile(self._settings, snapshot)
            write_file(data / self._records, file.chunks())
            write_file(data / MANIFEST_NAME, [file.manifest()])
            sync_folder(data)
            with locked(sampler_dir):
                if not self._needs_writing(sampler_dir, delivery):  # another publisher may have been quicker
                    return None
                if snapshot.window and snapshot.window.complete:
                    check_reservation(sampler_dir, delivery)
                (data / self._records).stat()  # if we stalled, a new publisher may have removed it
                replaced = place.resolve() if place.is_symlink() else None
                if snapshot.window:
                    replace_link(place, Path("..", ".data", data.name), sampler_dir)
                else:
                    data.rename(place)
                sync_folder(place.parent)
                if replaced:
                    delete_data(sampler_dir, replaced)
                self._update_links(sampler_dir, delivery)
        finally:
            if place.resolve() != data.resolve():
                shutil.rmtree(data, ignore_errors=True)
        return 0

    def _needs_writing(self, sampler_dir: Path, delivery: Delivery) -> bool:
        """False if the folder has the same already, or something later, as a stale publisher would find."""
        snapshot = delivery.snapshot
        if snapshot.window and is_published(snapshot, _last_closed(sampler_dir, delivery.history)):
            return False
        existing = sampler_dir / "snapshots" / snapshot.id if snapshot.window else sampler_dir / "latest"
        return supersedes(snapshot, read_manifest(existing), self._settings.typed, (existing / self._records).exists)

    def _update_links(self, sampler_dir: Path, delivery: Delivery) -> None:
        """Moves the links and prunes. Repeating it is harmless, and mends a crash that came just before."""
        snapshot, place = delivery.snapshot, Path("snapshots", delivery.snapshot.id)
        old = read_manifest(sampler_dir / "latest")
        superseded = snapshot.window and old.get("lineage") == snapshot.spec.lineage and old["id"] >= snapshot.id
        written = read_window(sampler_dir / place) if snapshot.window else None
        last_closed = _last_closed(sampler_dir, delivery.history) if written else None
        if written and last_closed and written.end <= last_closed.end and not written.window.complete:
            remove_snapshot(sampler_dir, snapshot.id)  # it closed under other settings meanwhile
            written, superseded = None, True
            if old.get("id") == snapshot.id:
                replace_link(sampler_dir / "latest", Path("snapshots", last_closed.id), sampler_dir)
        if not superseded and (sampler_dir / place).exists():
            replace_link(sampler_dir / "latest", place, sampler_dir)
        if written and written.window.complete and not (last_closed and last_closed.end >= written.end):
            replace_link(sampler_dir / "latest-complete", place, sampler_dir)
        sync_folder(sampler_dir)
        if written:
            self._remove_outdated(sampler_dir, written, snapshot.covers_from)
        self._prune(sampler_dir, has_window=bool(snapshot.window))

    def _remove_outdated(self, sampler_dir: Path, successor: PublishedWindow, covers_from: int) -> None:
        """An open window of other settings stays until a window of ours covers some of its time."""
        outdated = self._outdated[sampler_dir].windows
        for published in [each for each in outdated if each.start < successor.end and covers_from < each.end]:
            if (now := read_window(sampler_dir / "snapshots" / published.id)) and not now.window.complete:
                if published.id in linked_snapshots(sampler_dir):
                    replace_link(sampler_dir / "latest", Path("snapshots", successor.id), sampler_dir)
                remove_snapshot(sampler_dir, published.id)
            outdated.remove(published)

    def _prune(self, sampler_dir: Path, has_window: bool) -> None:
        if is_pruned(self._settings.keep, has_window):
            for name in expired(
                os.listdir(sampler_dir / "snapshots"), self._settings.keep, linked_snapshots(sampler_dir)
            ):
                remove_snapshot(sampler_dir, name)


def _last_closed(sampler_dir: Path, history: LogHistory) -> PublishedWindow | None:
    return history.last_closed(filter(None, [read_window(sampler_dir / "latest-complete")]))
