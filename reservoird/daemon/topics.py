"""The set of topics being sampled, kept in step with the cluster and the config."""

import logging
import time
from collections.abc import Iterator

from reservoird.counting import counted
from reservoird.daemon.catalog import Survey, TopicInfo
from reservoird.daemon.runner import Runner
from reservoird.daemon.surroundings import Surroundings
from reservoird.state.store import Changes, Unit
from reservoird.status import Status, TopicStatus

log = logging.getLogger(__name__)
_MISSING_FOR = 3600.0  # before a pattern's topic counts as deleted, and not as hidden by a passing fault


class Topics:
    def __init__(self, around: Surroundings, status: Status, until_end: bool) -> None:
        self.around = around
        self.runners: dict[str, Runner] = {}
        self.is_complete = False  # every topic of the last survey has its runner
        self._status = status
        self._until_end = until_end
        self._first: dict[str, TopicInfo] | None = None  # the topics as they were when this config took effect
        self._last_seen: dict[str, float] = {}
        self._since = time.monotonic()

    def __iter__(self) -> Iterator[Runner]:
        return iter(list(self.runners.values()))

    def discard(self) -> None:
        """Forgets all that is not in the store. The next `follow` restores the rest."""
        for runner in self:
            runner.close()
        self.runners, self.is_complete = {}, False

    def follow(self, survey: Survey) -> None:
        if self._first is None:
            self._first = dict(survey.topics)
            survey.warn_of_idle_patterns()
        named = {topic.name for topic in survey.config.topics}
        found = {n: info for n, info in survey.topics.items() if not self._until_end or n in self._first or n in named}
        for runner in self:
            info = found.get(runner.name)
            if info and info.log_id == runner.reader.job.log_id:
                runner.observe(info)
            else:
                log.warning('the topic "%s" has been deleted%s', runner.name, " and made again" if info else "")
                self.runners.pop(runner.name).close()
        for name, info in found.items():
            self._last_seen[name] = info.asked_at
            if name not in self.runners:
                self._start(name, info)
        self._status.topics = {name: status for name, status in self._status.topics.items() if name in found}
        self.is_complete = len(self.runners) == len(found) and not (self._until_end and survey.troubles)
        self.around.ownership.want(found)

    def _start(self, name: str, info: TopicInfo) -> None:
        assert self._first is not None
        topic, first = self.around.config.match(name), self._first.get(name)
        assert topic
        is_new = first is None or first.log_id != info.log_id
        if self._until_end:
            if not (first and first.is_whole) or is_new:
                first = self._first[name] = info
            if not first.is_whole:
                return
        status = self._status.topics.get(name) or TopicStatus()
        runner = Runner(name, topic, first if self._until_end and first else info, self.around, status, self._until_end)
        runner.is_new = is_new
        runner.observe(info)
        self.runners[name] = runner
        self._status.topics = self._status.topics | {name: status}
        log.info('sampling "%s" (%s) with %s', name, counted(info.partitions, "partition"), ", ".join(status.samplers))

    def leftovers(self) -> Changes:
        """Removals of state that no sampler needs any more."""
        around = self.around
        units = around.store.units()
        strangers = {unit.topic for unit in units if self._is_gone(unit.topic)}
        doomed = around.ownership.unclaimed(strangers) if strangers else set()
        units = [unit for unit in units if unit.topic in doomed or self._is_ours_and_unused(unit)]
        for name in sorted({f"{unit.topic}/{unit.sampler}" for unit in units}):
            log.info("removing the state of %s, which is no longer sampled", name)
        return {unit: dict.fromkeys(around.store.items(unit)) for unit in units}

    def _is_gone(self, name: str) -> bool:
        topic = self.around.config.match(name)
        missing_for = time.monotonic() - self._last_seen.get(name, self._since)
        return not topic or (not topic.name and name not in self.runners and missing_for > _MISSING_FOR)

    def _is_ours_and_unused(self, unit: Unit) -> bool:
        runner = self.runners.get(unit.topic)
        if not runner:
            return False
        if unit.partition >= runner.info.partitions:  # left by an earlier topic of this name
            return bool(runner.office) and runner.is_of_another_log(unit)
        return max(0, unit.partition) in runner.reader.cursors and unit.sampler not in runner.reader.status.samplers
