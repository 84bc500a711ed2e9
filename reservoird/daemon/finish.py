"""Decides when a run with --until-end is over, or has failed."""

import time

from reservoird.daemon.checkpoints import CHECKPOINTS, Checkpoints
from reservoird.daemon.office import Office
from reservoird.daemon.runner import Runner
from reservoird.daemon.topics import Topics
from reservoird.errors import Unavailable
from reservoird.progress import Progress
from reservoird.reading.seek import Pass
from reservoird.status import Status

_PATIENCE_AT_START = 5.0
_PATIENCE = 18.0  # with the time that it takes to notice, a lasting fault ends the run within 30 s
_PATIENCE_OF_REPLICAS = 60.0  # a rebalance fails checkpoints for a while, and cures itself
_SAVE_EVERY = 0.25


class FinishLine:
    def __init__(self, topics: Topics, checkpoints: Checkpoints, status: Status) -> None:
        self._topics = topics
        self._checkpoints = checkpoints
        self._status = status
        self._progress = Progress()
        self._ticked: set[Office] = set()
        self._saved_at = 0.0
        self._began = False

    def is_crossed(self, reachable: bool, seeking: Pass | None) -> bool:
        """Raises once a problem has lasted too long."""
        self._began |= self._topics.is_complete
        self._give_up_if_stuck(reachable)
        runners = list(self._topics)
        covered = sum(runner.reader.status.covered for runner in runners)
        if seeking:
            self._progress.show(*seeking.progress, "fetches")
        else:
            self._progress.show(covered, covered + sum(sum(runner.reader.status.lag.values()) for runner in runners))
        if not (self._topics.is_complete and self._topics.around.ownership.is_settled):
            return False
        if any(runner.waiting or not all(map(runner.reader.has_ended, runner.reader.cursors)) for runner in runners):
            return False
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self._saved_at = time.monotonic()
            self._checkpoints.save(reachable)
        if not all([self._is_published(runner, reachable) for runner in self._topics]):  # noqa: C419
            return False
        self._progress.clear()
        return self._topics.is_complete

    def _is_published(self, runner: Runner, reachable: bool) -> bool:
        if not runner.stored_to_the_end():
            return False
        if not runner.office:
            return runner.published_to_the_end()
        if runner.office not in self._ticked:
            self._ticked.add(runner.office)
            self._checkpoints.tick(runner)
            self._checkpoints.save(reachable)
        return not self._checkpoints.is_pending(runner) and runner.is_idle

    def _give_up_if_stuck(self, reachable: bool) -> None:
        shared = self._topics.around.ownership.shared
        for subject, problem in self._status.problems.current().items():
            patience = _PATIENCE if self._began else _PATIENCE_AT_START
            if shared and reachable and subject == CHECKPOINTS:
                patience = _PATIENCE_OF_REPLICAS
            if time.monotonic() - problem.since > patience:
                self._progress.clear()
                raise Unavailable(f"giving up: {problem.message.replace(', and will be retried', '')}")
