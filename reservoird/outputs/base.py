"""The interface of an output, and what it is given to write."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from reservoird.engine.snapshot import Snapshot
from reservoird.kafka.transactions import FenceSource
from reservoird.outputs.published_windows import LogHistory, PublishedWindow


class Delivery(NamedTuple):
    """A snapshot on its way from a Publisher to an output, with what the output needs to avoid writing it twice."""

    snapshot: Snapshot
    fence: FenceSource | None = None  # in replica mode; it raises once this process no longer publishes the topic
    not_before: float = 0.0  # for a closed window: nobody wrote it earlier than this
    publisher_token: object = None  # differs for each Publisher; on a new one, an output rechecks what it holds
    earlier_logs: Mapping[str, str] = {}  # as in PublishProgress
    confirm_publisher: Callable[[], None] = lambda: None  # as `fence`, for an output that no broker fences; it is slow
    publisher_since: float = math.inf  # monotonic; from then on, no other publisher of the sampler is the rightful one
    spare_cuts: Sequence[int] = ()  # as in PublishProgress

    def cut_after(self, time: int) -> int | None:
        """The first time from `time` on at which its Publisher could let this window begin instead."""
        window = self.snapshot.window
        return next((cut for cut in self.spare_cuts if window and time <= cut < window.end), None)

    @property
    def history(self) -> LogHistory:
        return LogHistory(self.snapshot.spec, self.earlier_logs)


class SamplerToTry(NamedTuple):
    """A sampler that would write to an output, as `check --connect` names it."""

    topic: str
    name: str
    has_window: bool


class Output(ABC):
    """A place that snapshots are written to. Its OutputThread makes the calls, which may block."""

    can_replace_windows: bool  # if so, it gets open windows too
    detects_repeats: bool  # whether it can itself tell that it has a snapshot without a window; else the state notes it
    can_write_together = False  # whether `write_together` is quicker than writing one by one
    questions_at_once = 1  # how many threads may call `last_closed` side by side
    progressed_at = 0.0  # when a long write last got further; the loop reads it to tell slow from stuck
    is_stopping = False  # OutputThread sets it, and a long write should then give up

    @property
    def request_deadline(self) -> float:
        """The monotonic time by which its requests will have ended or timed out. Until then, it is not stuck."""
        return 0.0

    @abstractmethod
    def write(self, delivery: Delivery) -> int | None:
        """Writes all or nothing. Returns how many records it left out, or None if there was no need to write."""

    def write_together(self, deliveries: Sequence[Delivery]) -> list[int | None]:
        """As `write`, for snapshots of different samplers. After a failure, each is given to `write` again."""
        return [self.write(delivery) for delivery in deliveries]

    @abstractmethod
    def last_closed(self, history: LogHistory) -> PublishedWindow | None:
        """The newest closed window that it holds of the sampler's log, under any settings. Raises Unavailable.

        The sampler goes on from the answer, so from now on no stale publisher may add a closed window.
        """

    @abstractmethod
    def try_out(self, samplers: Sequence[SamplerToTry]) -> None:
        """Raises what `write` probably would, and leaves nothing behind. There may be no samplers yet."""
