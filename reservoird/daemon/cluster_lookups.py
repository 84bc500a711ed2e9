"""What the topics' tasks ask the cluster. However many of them ask at once, it takes a few requests."""

import time
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.daemon.batched_lookup import BatchedLookup
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.log_id import is_another_log
from reservoird.kafka.offsets import Partition
from reservoird.outputs.window_closer import TopicCheck

_RETRY_AFTER = 0.1


class TopicDescription(NamedTuple):
    """Which log a topic's name stands for, and how many partitions it has."""

    log_id: str
    partitions: int

    def check(self, known: "TopicDescription") -> TopicCheck:
        """Compares this answer of the cluster with the topic that has been read."""
        if is_another_log(self.log_id, known.log_id):
            return TopicCheck.REPLACED
        if "/" in known.log_id and "/" not in self.log_id:  # the cluster has no controller to ask
            return TopicCheck.UNSURE
        return TopicCheck.CONFIRMED if self.partitions == known.partitions else TopicCheck.UNSURE


class OffsetsQuestion(NamedTuple):
    """Asks for the offsets of a topic's first `partitions` partitions."""

    topic: str
    partitions: int
    at: str | int  # "earliest", "latest" or a time in milliseconds


class ClusterLookups:
    """TopicLeader asks `topics` before it publishes, and SamplerStarter asks `offsets` before a sampler begins."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self.topics = BatchedLookup("topic-check", self._describe)
        self.offsets = BatchedLookup("start-offsets", self._find_offsets)
        self._unanswered: set[str] = set()  # the topics that got no offsets in the last batch

    def _describe(self, names: Collection[str]) -> dict[str, TopicDescription]:
        listing = self._cluster.list_topics(list(names))
        ids = self._cluster.log_ids(listing, (name for name in names if name in listing.partitions))
        return {name: TopicDescription(log_id, listing.partitions[name]) for name, log_id in ids.items()}

    def _find_offsets(self, questions: Collection[OffsetsQuestion]) -> dict[OffsetsQuestion, dict[int, int]]:
        """A question is answered only if all its partitions are."""
        if retried := self._unanswered & {question.topic for question in questions}:
            time.sleep(_RETRY_AFTER)
            with suppress(Unavailable):
                self._cluster.list_topics(list(retried))  # the client learns of new leaders from it
        answers, left = {}, list(questions)
        while left:
            by_topic = {question.topic: question for question in left}  # a request names a partition only once
            left = [question for question in left if question is not by_topic[question.topic]]
            asked: dict[Partition, str | int] = {
                (topic, partition): at for topic, partitions, at in by_topic.values() for partition in range(partitions)
            }
            found = self._cluster.offsets_at(asked)
            for topic, question in by_topic.items():
                with suppress(KeyError):
                    answers[question] = {partition: found[topic, partition] for partition in range(question.partitions)}
        self._unanswered = {question.topic for question in questions if question not in answers}
        return answers
