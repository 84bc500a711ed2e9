"""Keeps a sampler's newest snapshots in its status, for the status page and the HTTP API."""

from dataclasses import replace

from reservoird.engine.snapshot import Snapshot, Window
from reservoird.engine.status import SamplerStatus


class LatestSnapshots:
    """The Publisher shows it every snapshot that it builds. The web server's threads read the status."""

    def __init__(self, status: SamplerStatus) -> None:
        self._status = status
        self.keeps_records = False  # without http.serve_samples, only the manifests are kept

    def remember(self, snapshot: Snapshot) -> None:
        status, window = self._status, snapshot.window
        shown = snapshot if self.keeps_records else replace(snapshot, entries=[])
        if not _is_later(status.latest, window):
            status.latest = shown
        if window and window.complete and not _is_later(status.latest_complete, window):
            status.latest_complete = shown

    def is_up_to_date(self, window: Window | None, content_id: str) -> bool:
        """Whether the status already has this content, or a later window."""
        latest = self._status.latest
        return _is_later(latest, window) or bool(latest and latest.manifest["content_id"] == content_id)

    def clear(self) -> None:
        self._status.latest = self._status.latest_complete = None


def _is_later(snapshot: Snapshot | None, window: Window | None) -> bool:
    return bool(snapshot and snapshot.window and window and snapshot.window.end > window.end)
