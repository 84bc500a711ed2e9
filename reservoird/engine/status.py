"""The daemon's status, behind the metrics, the health checks and the status page.

The main loop and the outputs' threads write plain values into it, and the web threads read them without a lock.
"""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from reservoird.common.problems import Problems
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.measures.shown import ShownMeasures
from reservoird.engine.snapshot import Snapshot
from reservoird.samplers.settings import Settings

StandstillKind: TypeAlias = Literal[
    "reading", "restore", "group", "transaction", "snapshot", "output", "window", "finish"
]

_STALLED_AFTER = 120.0  # above the longest that one transaction can block the loop


class Timings:
    """A histogram of durations in seconds. The main thread or an output's thread adds to it; HTTP threads read it."""

    BOUNDS = (0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0)

    def __init__(self) -> None:
        self.counts = [0] * (len(self.BOUNDS) + 1)
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(self.BOUNDS, seconds)] += 1
        self.total += seconds


@dataclass
class OutputStatus:
    """How one sampler's snapshots are reaching one output. The main, output and HTTP threads share it."""

    written: int = 0
    failures: int = 0
    is_failing: bool = False
    left_out: int = 0
    last_success: float = 0.0
    waiting_since: float = 0.0  # of the oldest snapshot not yet written; zero if there is none


@dataclass
class SamplerStatus:
    """One sampler's counts, warnings and latest snapshots. The counts cover the partitions that this process owns."""

    settings: Settings
    size: int = 0
    seen: int = 0
    overflow: int = 0  # records in the group "__other__"
    filtered: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: Sequence[StandingWarning] = ()  # the current ones, including the topic's
    outputs: dict[str, OutputStatus] = field(default_factory=dict)
    latest: Snapshot | None = None  # with its records only under http.serve_samples
    latest_complete: Snapshot | None = None  # the newest closed window; with its records likewise
    measure_texts: dict[str, str] = field(default_factory=dict)  # by name, as a manifest shows them
    measures: ShownMeasures = field(default_factory=ShownMeasures)


@dataclass
class TopicStatus:
    """How far one topic has been read, and the status of its samplers."""

    read: str = "auto"
    messages: int = 0
    bytes: int = 0
    covered: int = 0  # offsets passed, whether they were read or not
    sought_past: int = 0
    lost: Counter[str] = field(default_factory=Counter)
    rate: float = 0.0  # offsets covered a second
    lag: dict[int, int] = field(default_factory=dict)
    publishes: bool = False
    due_since: float = 0.0  # of snapshots that could not be built yet; zero if there are none
    awaits_turn: bool = False  # it could publish, but other topics are being published first
    samplers: dict[str, SamplerStatus] = field(default_factory=dict)


@dataclass
class Status:
    """The status of the whole process. The main thread and the outputs' threads write it, and HTTP threads read it."""

    topics: dict[str, TopicStatus] = field(default_factory=dict)
    problems: Problems = field(default_factory=Problems)
    started: float = field(default_factory=time.time)
    beat: float = field(default_factory=time.monotonic)  # when the main loop last turned
    restored: bool = False
    standstills: frozenset[tuple[str, StandstillKind]] = frozenset()  # by topic; each is also among the problems
    rebalances: int = 0
    kafka_errors: int = 0
    checkpoint_failures: int = 0
    last_checkpoint: float = 0.0
    reload_error: str | None = None
    checkpoint_timings: Timings = field(default_factory=Timings)
    snapshot_timings: dict[str, Timings] = field(default_factory=dict)  # by output

    def why_unhealthy(self) -> str | None:
        still = time.monotonic() - self.beat
        return f"the loop has not turned for {still:.0f} s" if still > _STALLED_AFTER else None

    def why_unready(self) -> str | None:
        reasons = [problem.message for problem in self.problems.current().values() if problem.unready]
        return "\n".join(reasons) or self.why_unhealthy() or (None if self.restored else "starting, or restoring state")
