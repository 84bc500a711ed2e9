"""The steps on disk that FileOutput is made of. A reader never sees one of them half done.

`sampler_dir` is `<dir>/<topic>/<sampler>`, which holds `snapshots`, `.data` and the two `latest` links.
"""

import fcntl
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from reservoird.common.errors import Unavailable
from reservoird.outputs.records_file import MANIFEST_NAME


@contextmanager
def locked(sampler_dir: Path) -> Iterator[None]:
    """Holds the folder's lock. It never waits for it, since the holder may be a stopped process."""
    with open(sampler_dir / ".lock", "ab") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Unavailable(f"another process is writing in {sampler_dir}") from None
        yield


def write_file(path: Path, chunks: Iterable[bytes]) -> None:
    """Writes and syncs the file."""
    with path.open("wb") as file:
        for chunk in chunks:
            file.write(chunk)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_link(link: Path, target: Path, sampler_dir: Path) -> None:
    temporary = sampler_dir / ".data" / f"link-{uuid.uuid4().hex[:8]}"
    temporary.symlink_to(target)
    temporary.rename(link)


def linked_snapshots(sampler_dir: Path) -> set[str]:
    """The snapshots that `latest` and `latest-complete` point to."""
    return {
        link.readlink().name for link in (sampler_dir / "latest", sampler_dir / "latest-complete") if link.is_symlink()
    }


def read_manifest(folder: Path) -> dict[str, Any]:
    """Empty if there is none, or it cannot be parsed."""
    try:
        return dict(json.loads((folder / MANIFEST_NAME).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def remove_snapshot(sampler_dir: Path, name: str) -> None:
    """Takes it out of `snapshots` in one step, and then deletes its files."""
    place = sampler_dir / "snapshots" / name
    data = place.resolve()
    if place.is_symlink():
        place.unlink()
    else:
        data = data.rename(sampler_dir / ".data" / name)
    delete_data(sampler_dir, data)


def delete_data(sampler_dir: Path, folder: Path) -> None:
    """Deletes the folder only if it is in `.data`, since a link may have been pointed elsewhere."""
    if folder.parent.resolve() == (sampler_dir / ".data").resolve():
        shutil.rmtree(folder, ignore_errors=True)


def remove_half_written(sampler_dir: Path) -> None:
    """Removes from `.data` whatever no snapshot links to, as a crash leaves behind."""
    used = {entry.readlink().name for entry in (sampler_dir / "snapshots").iterdir() if entry.is_symlink()}
    for entry in (sampler_dir / ".data").iterdir():
        if entry.is_symlink():
            entry.unlink()
        elif entry.name not in used:
            delete_data(sampler_dir, entry)
