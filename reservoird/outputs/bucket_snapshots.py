"""Reads and removes the snapshots in one sampler's folder of a bucket, for ObjectStoreOutput."""

import json
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from reservoird.common.errors import Unavailable
from reservoird.outputs.bucket import PAGE, Bucket
from reservoird.outputs.bucket_claims import LATEST_NAME
from reservoird.outputs.published_windows import LogHistory, PublishedWindow, parse_window
from reservoird.outputs.records_file import MANIFEST_NAME
from reservoird.outputs.snapshot_rules import is_window_id, windows_newest_first


class BucketSnapshots:
    """The objects under `<topic>/<sampler>/snapshots`, and the `latest.json` beside them."""

    def __init__(self, bucket: Bucket, folder: str) -> None:
        self._bucket = bucket
        self._folder = folder
        self._snapshots = f"{folder}/snapshots"

    def latest(self) -> tuple[str | None, str | None]:
        """The id in `latest.json` and that object's tag. A damaged one has a tag but no id."""
        if not (stored := self._bucket.get(f"{self._folder}/{LATEST_NAME}")):
            return None, None
        name = _parse(stored.data).get("id")
        return name if isinstance(name, str) and re.fullmatch(r"[0-9][\w.-]*", name) else None, stored.etag

    def manifest(self, name: str) -> dict[str, Any]:
        """Empty if there is none, or it cannot be parsed."""
        return _parse(self._read_manifest(name))

    def has_manifest(self, name: str) -> bool:
        return self.has_file(name, MANIFEST_NAME)

    def has_file(self, name: str, file: str) -> bool:
        return self._bucket.size_of(f"{self._snapshots}/{name}/{file}") is not None

    def files(self) -> dict[str, list[str]]:
        """The names of the files of every snapshot, by its id. It takes a request for each 500 snapshots."""
        return self._by_snapshot(self._bucket.keys(self._snapshots))

    def find_last_closed(self, history: LogHistory) -> PublishedWindow | None:
        """From the manifests, for when the claim file cannot say."""
        of_other_logs = set[str]()  # lineages, as ids end with them; one manifest speaks for all of a lineage
        for name in windows_newest_first(name for name, files in self.files().items() if MANIFEST_NAME in files):
            lineage = name.rpartition("-")[2]
            published = None if lineage in of_other_logs else parse_window(self._read_manifest(name))
            if published and not history.includes(published):
                of_other_logs.add(lineage)
            elif published and published.id == name and published.window.complete:
                return published
        return None

    def leftovers_before(self, window_id: str, records: str, last_closed: PublishedWindow | None) -> list[str]:
        """The records without a manifest that start before this window ends, and would count beside it under a glob.

        One page is enough, since those before the last closed window went when that was written. Raises Unavailable if
        an open window has this window's place, as after a copy from a file output's folder.
        """
        after = f"{self._snapshots}/{last_closed.id}" if last_closed else None
        found = self._by_snapshot(islice(self._bucket.keys(self._snapshots, after), PAGE))
        if MANIFEST_NAME in found.get(window_id, ()):
            there = parse_window(self._read_manifest(window_id))
            if not (there and there.window.complete):
                raise Unavailable(
                    f"{self._bucket.url}/{self._snapshots}/{window_id} is not a closed window, and may have been "
                    "copied from a folder; delete it, so that the closed window can take its place"
                )
        return [
            f"snapshots/{name}/{file}"
            for name, files in found.items()
            if is_window_id(name) and MANIFEST_NAME not in files and name.split("-")[0] < window_id.split("-")[1]
            for file in files
            if file.startswith("records.") and (name, file) != (window_id, records)
        ]

    def remove(self, files: Mapping[str, list[str]]) -> None:
        """The manifests go first, so that a snapshot is never there without its records."""
        keys = [f"{self._snapshots}/{name}/{file}" for name in files for file in files[name]]
        self._bucket.delete([key for key in keys if key.endswith(f"/{MANIFEST_NAME}")])
        self._bucket.delete([key for key in keys if not key.endswith(f"/{MANIFEST_NAME}")])

    def _read_manifest(self, name: str) -> bytes:
        stored = self._bucket.get(f"{self._snapshots}/{name}/{MANIFEST_NAME}")
        return stored.data if stored else b""

    def _by_snapshot(self, keys: Iterable[str]) -> dict[str, list[str]]:
        files: dict[str, list[str]] = {}
        for key in keys:
            name, _, file = key.removeprefix(f"{self._snapshots}/").partition("/")
            if file:  # some stores list their folders too
                files.setdefault(name, []).append(file)
        return files


def _parse(text: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError):
        return {}
