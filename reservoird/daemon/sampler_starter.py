"""Gives each of a topic's samplers its starting point: the stored one, or a new one from a StartPlanner."""

import time
from concurrent.futures import Future
from functools import partial

from reservoird.common.errors import Unavailable
from reservoird.config.model import Topic
from reservoird.daemon.cluster_lookups import OffsetsQuestion
from reservoird.daemon.metadata_poller import TopicMetadata
from reservoird.daemon.start_planner import StartPlanner
from reservoird.daemon.task_context import TaskContext
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.stored import PublishProgress

_PATIENCE = 4.0  # a partition whose leader has just changed gives no offset for a moment


class _NoOffsetsYet(Exception):
    """Ends a try at planning. The next try begins from the top, and finds the answer if it has come."""


class SamplerStarter:
    """A TopicTask calls `start` when it gets partition 0, again and again until there is an answer."""

    def __init__(self, name: str, topic: Topic, context: TaskContext) -> None:
        self._name = name
        self._topic = topic
        self._context = context
        self._planners: dict[SamplerProcessor, StartPlanner] = {}
        self._start: str | int | None = None  # the topic's `start`, resolved once for all tries
        self._offsets: dict[OffsetsQuestion, Future[dict[int, int] | None]] = {}
        self._unanswered_since: float | None = None

    def start(
        self, found: dict[SamplerProcessor, PublishProgress | None], info: TopicMetadata, partitions: int, is_new: bool
    ) -> dict[SamplerProcessor, PublishProgress] | None:
        """Completes `found`, the samplers' stored progress. None until the outputs and the cluster answer.

        It never blocks. Raises Unavailable.
        """
        context, topic = self._context, self._topic
        output_threads = {output: context.output_threads[output] for output in context.config.outputs_of(topic)}
        for processor, progress in found.items():
            if not progress and processor not in self._planners:
                self._planners[processor] = StartPlanner(processor.spec, context.store, output_threads)
        if not all(planner.is_ready for planner in self._planners.values()):
            return None
        if self._planners and not info.ends.keys() >= set(range(partitions)):
            return None  # a partition has no leader. MetadataPoller reports it, and asking would delay other topics
        if self._start is None:
            self._start = "earliest" if is_new else topic.start.resolve(time.time())
        offsets_at = partial(self._offsets_at, partitions)
        try:
            progresses = {
                processor: progress or self._planners[processor].plan(self._start, str(topic.start), offsets_at)
                for processor, progress in found.items()
            }
        except _NoOffsetsYet:
            if self._unanswered_since is not None and time.monotonic() - self._unanswered_since > _PATIENCE:
                raise Unavailable(f'a partition of "{self._name}" has no leader that answers') from None
            return None
        for planner in self._planners.values():
            planner.log_plan()
        self.reset()
        for processor, progress in progresses.items():
            self._warn_if_start_is_ignored(processor, progress, info)
        return progresses

    def _offsets_at(self, partitions: int, at: str | int) -> dict[int, int]:
        question = OffsetsQuestion(self._name, partitions, at)
        answer = self._offsets.get(question)
        if answer and not answer.done():
            raise _NoOffsetsYet
        if answer and (offsets := answer.result()):
            return offsets
        if answer and self._unanswered_since is None:
            self._unanswered_since = time.monotonic()
        self._offsets[question] = self._context.lookups.offsets.ask(question)
        raise _NoOffsetsYet

    def reset(self) -> None:
        """Forgets the answers, which go out of date once another replica may publish."""
        self._planners, self._offsets = {}, {}
        self._start = self._unanswered_since = None

    def _warn_if_start_is_ignored(
        self, processor: SamplerProcessor, progress: PublishProgress, info: TopicMetadata
    ) -> None:
        wanted, began = str(self._topic.start), progress.start_setting
        has_unread = any(offset > info.starts.get(p, offset) for p, offset in progress.starts.items())
        if began is None and not (wanted == "earliest" and has_unread):  # old state did not store it
            progress.start_setting = wanted
        elif began != wanted:
            processor.diagnostics.start_warning = (
                f"ignores start: {wanted}, since it goes on from state that began at {began or 'a later point'}. "
                "To begin again from the new start, rename the sampler"
            )
