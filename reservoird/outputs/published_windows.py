"""What an output's manifests say about the windows that it already holds."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from reservoird.common.errors import ReservoirdError
from reservoird.common.units import iso, to_ms
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import Snapshot
from reservoird.kafka.log_id import is_another_log


class _Span(msgspec.Struct):
    start: datetime
    end: datetime
    complete: bool


class PublishedWindow(msgspec.Struct):
    """The few fields of a window's manifest that say what it covers."""

    id: str
    window: _Span
    lineage: str
    seed: int
    settings: dict[str, Any]
    redact: list[Any]
    log_id: str | None = None  # version 0.1 did not write it

    @property
    def start(self) -> int:
        return to_ms(self.window.start)

    @property
    def end(self) -> int:
        return to_ms(self.window.end)

    def has_windows_of(self, spec: SamplerSpec) -> bool:
        """Whether the sampler's windows have the same length and slide as this one."""
        own = spec.shown_settings
        slides = (each.get("slide", each.get("window")) for each in (own, self.settings))
        return self.settings.get("window") == own["window"] and len(set(slides)) == 1


_decode = msgspec.json.Decoder(PublishedWindow).decode


def parse_window(manifest: bytes) -> PublishedWindow | None:
    """None if it is not the manifest of a window."""
    try:
        return _decode(manifest)
    except msgspec.DecodeError:
        return None


class LogHistory(NamedTuple):
    """Tells the windows of a sampler's present log from those of an earlier topic of the same name.

    A lineage is the id, in each manifest, of the sampler's settings together with its log.
    """

    spec: SamplerSpec
    earlier_logs: Mapping[str, str]  # the manifests' `log_id` for each earlier lineage that the state knows of

    def includes(self, published: PublishedWindow) -> bool:
        spec = self.spec
        if log_id := published.log_id or self.earlier_logs.get(published.lineage):
            return not is_another_log(log_id, spec.shown_log_id)
        if published.lineage == spec.lineage:
            return True
        if any(is_another_log(log_id, spec.shown_log_id) for log_id in self.earlier_logs.values()):
            return False
        # A lineage is made of the settings and the log. If the settings are ours, the log is not.
        settings = {name: value for name, value in spec.shown_settings.items() if name != "measures"}
        ours = msgspec.json.decode(msgspec.json.encode([spec.seed, settings, spec.shown_rules]))
        return bool([published.seed, published.settings, published.redact] != ours)

    def last_closed(self, windows: Iterable[PublishedWindow]) -> PublishedWindow | None:
        closed = (published for published in windows if published.window.complete and self.includes(published))
        return max(closed, key=lambda published: published.end, default=None)


class OverlapsPublishedWindow(ReservoirdError):
    """An output cannot take a closed window whole, since it has records that went out in an earlier window."""

    def __init__(self, end: int) -> None:
        super().__init__(f"it overlaps the closed windows of other settings, which go up to {iso(end)}")
        self.end = end


def is_published(snapshot: Snapshot, last_closed: PublishedWindow | None) -> bool:
    """Whether the window must not be written, given the output's last closed one. Raises OverlapsPublishedWindow."""
    window = snapshot.window
    if not window or not last_closed:
        return False
    if window.end <= last_closed.end:
        return True
    if snapshot.covers_from >= last_closed.end or last_closed.has_windows_of(snapshot.spec):
        return False
    if not window.complete:
        return True
    raise OverlapsPublishedWindow(last_closed.end)
