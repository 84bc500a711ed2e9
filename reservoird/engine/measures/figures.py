"""What a sampler's measures come to in one snapshot, and the cache that lets several threads compute that once."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from reservoird.engine.diagnostics.standing_warning import StandingWarning


class Figures(NamedTuple):
    """One measure in one snapshot. Its numbers are finite, or None where the sample gives none."""

    estimate: float | None
    low: float | None
    high: float | None
    sampled: int
    rough: bool
    why_rough: str | None = None  # the cause and the cure, as a sentence
    exact: bool = False  # it is the truth, and not only a margin whose ends are equal


class Measured(NamedTuple):
    """All the measures of one snapshot."""

    figures: dict[str, Figures]  # by name
    warnings: tuple[StandingWarning, ...] = ()

    def for_manifest(self) -> dict[str, dict[str, Any]]:
        return {
            name: {field: getattr(figures, field) for field in ("estimate", "low", "high", "sampled", "rough")}
            for name, figures in self.figures.items()
        }


class MeasuredOnce:
    """Each Snapshot has one. The first thread that needs the figures computes them, and the others wait for it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._measured: Measured | None = None

    def get(self, compute: Callable[[], Measured]) -> Measured:
        """If `compute` raises, nothing is kept, and the next caller tries again."""
        with self._lock:
            if self._measured is None:
                self._measured = compute()
            return self._measured
