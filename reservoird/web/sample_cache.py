"""Encodes and profiles snapshots for the sample page and the API, and caches the last one."""

import json
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from reservoird.analysis.field_profile import parse_line
from reservoird.analysis.profile_model import Profile
from reservoird.common.errors import Unavailable
from reservoird.engine.answers.snapshot_profile import snapshot_profile
from reservoird.engine.snapshot import Snapshot
from reservoird.outputs import jsonl
from reservoird.web.rate_limits import paced

_MOST_PROFILED = 10_000
_MOST_WAITING = 16


class ServedSnapshot:
    """A snapshot encoded as JSON lines, with its manifest and the profile of its fields."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.lines = list(paced(jsonl.lines(snapshot.spec, snapshot.entries)))
        self.manifest = jsonl.manifest(snapshot, jsonl.checksum(self.lines))

    @cached_property
    def profile(self) -> Profile:
        lines = random.Random(0).sample(self.lines, _MOST_PROFILED) if len(self.lines) > _MOST_PROFILED else self.lines
        thinned = len(lines) / len(self.lines) if lines else 1
        return snapshot_profile(json.loads(self.manifest), map(parse_line, lines), thinned, paced)


class SampleCache:
    """Holds the snapshot that was last asked for. HTTP threads share it, and take turns."""

    def __init__(self) -> None:
        self._waiting_slots = threading.BoundedSemaphore(_MOST_WAITING)
        self._lock = threading.Lock()
        self._last: ServedSnapshot | None = None

    @contextmanager
    def open(self, snapshot: Snapshot) -> Iterator[ServedSnapshot]:
        """Waits for this thread's turn, and yields the encoded snapshot. Raises Unavailable if too many are waiting."""
        if not self._waiting_slots.acquire(blocking=False):
            raise Unavailable("too many requests for samples are waiting; try again soon")
        try:
            with self._lock:
                if not self._last or self._last.snapshot is not snapshot:
                    self._last = None
                    self._last = ServedSnapshot(snapshot)
                for _ in paced([None]):  # then pause in proportion to the caller's work
                    yield self._last
        finally:
            self._waiting_slots.release()
