"""Gives each of a topic's samplers its starting point: the stored one, or a new one from a StartPlanner."""

import time
from functools import cache, partial

from reservoird.config.model import Topic
from reservoird.daemon.metadata_poller import TopicMetadata
from reservoird.daemon.start_planner import StartPlanner
from reservoird.daemon.task_context import TaskContext
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.stored import PublishProgress


class SamplerStarter:
    """A TopicTask calls `start` when it gets partition 0, again and again until there is an answer."""

    def __init__(self, name: str, topic: Topic, context: TaskContext) -> None:
        self._name = name
        self._topic = topic
        self._context = context
        self._planners: dict[SamplerProcessor, StartPlanner] = {}

    def start(
        self, found: dict[SamplerProcessor, PublishProgress | None], info: TopicMetadata, partitions: int, is_new: bool
    ) -> dict[SamplerProcessor, PublishProgress] | None:
        """Completes `found`, the samplers' stored progress. None until the outputs answer. Raises Unavailable."""
        context, topic = self._context, self._topic
        output_threads = {output: context.output_threads[output] for output in context.config.outputs_of(topic)}
        for processor, progress in found.items():
            if not progress and processor not in self._planners:
                self._planners[processor] = StartPlanner(processor.spec, context.store, output_threads)
        if not all(planner.is_ready for planner in self._planners.values()):
            return None
        start = "earliest" if is_new else topic.start.resolve(time.time())
        offsets_at = cache(partial(context.cluster.offsets_of, self._name, range(partitions)))
        progresses = {
            processor: progress or self._planners[processor].plan(start, str(topic.start), offsets_at)
            for processor, progress in found.items()
        }
        self.reset()
        for processor, progress in progresses.items():
            self._warn_if_start_is_ignored(processor, progress, info)
        return progresses

    def reset(self) -> None:
        """Forgets the outputs' answers, which go out of date once another replica may publish."""
        self._planners = {}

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
