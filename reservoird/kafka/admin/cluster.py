"""Admin requests to a cluster: list, describe and create topics, and look up offsets."""

import time
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, OffsetSpec, ResourceType  # type: ignore[attr-defined]

from reservoird.common.errors import Unavailable
from reservoird.common.suggest import nearest
from reservoird.kafka.admin.background import in_background
from reservoird.kafka.admin.topic_id_leak import take_topic_id
from reservoird.kafka.connection.clients import Connection, explain
from reservoird.kafka.offsets import Offsets, Partition

TIMEOUT = 4.0
_ASK_BY_NAME_UP_TO = 8
_UNKNOWN_TOPIC = KafkaError.UNKNOWN_TOPIC_OR_PART


class TopicMissing(Unavailable):
    """A topic that does not exist, or that we may not see."""


class TopicSettingsRefused(Unavailable):
    """The cluster will not create a topic as it was asked for, because of a policy or a setting that it rejects."""

    def __init__(self, topic: str, reason: str) -> None:
        self.reason = reason.rstrip(". ")
        super().__init__(
            f'cannot create the topic "{topic}", because the cluster refuses it: {self.reason}. '
            "Create it yourself in a way that the cluster allows, or name another."
        )


class TopicListing(NamedTuple):
    """What one call of `Cluster.list_topics` found."""

    partitions: dict[str, int]  # how many each topic has
    denied: set[str]
    brokers: int
    cluster_id: str
    has_controller: bool
    errors: dict[str, str]  # topics that were given an error other than "unknown topic", so they may well exist
    is_complete: bool = False  # it lists every topic that we may see


class OffsetRanges(NamedTuple):
    """What `Cluster.offset_ranges` found. A partition that did not answer is left out."""

    starts: Offsets
    ends: Offsets  # the last stable offsets, which stop before the first open transaction
    high_watermarks: Offsets


def _offsets_in(answers: Mapping[Any, Any]) -> Offsets:
    """Waits for the answers of `list_offsets`, and returns those that are no errors."""
    return {
        (where.topic, where.partition): answer.result().offset
        for where, answer in answers.items()
        if answer.exception() is None
    }


def _has_controller(metadata: Any) -> bool:
    """Whether the cluster names a controller. Without one, as during an election, describe_topics times out."""
    return metadata.controller_id in metadata.brokers


class Cluster:
    """One cluster's admin client, used by the daemon, the outputs and the commands.

    Any thread may call it, and every call has a timeout of some seconds.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._admin = connection.open(AdminClient, {})
        self.has_had_controller = False

    def _metadata(self, topic: str | None = None) -> Any:
        deadline, timeout = time.monotonic() + TIMEOUT, 0.5
        while True:
            try:
                metadata = self._admin.list_topics(topic, timeout=timeout)
            except KafkaException as error:
                self._admin.poll(0)
                timeout = deadline - time.monotonic()
                if timeout < 0.1 or self.connection.refused:
                    raise self._unreachable(error) from None
            else:
                self._admin.poll(0)
                self.connection.refused, self.connection.last_failure = False, ""
                self.has_had_controller |= _has_controller(metadata)
                return metadata

    def _metadata_of_each(self, names: list[str]) -> list[Any]:
        """The client asks for one topic or for all, and blocks. With a thread for each, they share one round trip."""
        others = [in_background(partial(self._metadata, name)) for name in names[1:]]
        return [self._metadata(names[0]), *(answer.result() for answer in others)]

    def _unreachable(self, error: KafkaException) -> Unavailable:
        connection = self.connection
        return Unavailable(f"cannot reach Kafka at {connection.address}: {connection.last_failure or explain(error)}")

    def list_topics(self, names: list[str] | None = None) -> TopicListing:
        """Fetches the metadata of the named topics, or of all. The listing may include others too."""
        by_name = names and len(names) <= _ASK_BY_NAME_UP_TO
        answers = self._metadata_of_each(names) if names and by_name else [self._metadata()]
        topics = {name: topic for answer in answers for name, topic in answer.topics.items()}
        codes = {name: topic.error.code() for name, topic in topics.items() if topic.error}
        return TopicListing(
            {name: len(topic.partitions) for name, topic in topics.items() if topic.partitions},
            {name for name, code in codes.items() if code == KafkaError.TOPIC_AUTHORIZATION_FAILED},
            len(answers[0].brokers),
            answers[0].cluster_id or "",
            _has_controller(answers[-1]),
            {name: topics[name].error.str() for name, code in codes.items() if code != _UNKNOWN_TOPIC},
            is_complete=not by_name,
        )

    def missing(self, name: str, listing: TopicListing, suggest: bool = True) -> TopicMissing:
        """Returns the error that says why the topic is not in the listing. With `suggest`, it names a similar topic."""
        if name in listing.denied:
            return TopicMissing(f'not authorized to see the topic "{name}": grant Describe and Read on it')
        if name in listing.errors:
            return TopicMissing(f'the topic "{name}" is not available: {listing.errors[name]}')
        others = (listing if listing.is_complete else self.list_topics()).partitions if suggest else {}
        close = nearest(name, (known for known in others if not known.startswith("__")), 0.5)
        hint = f'; did you mean "{close}"?' if close else ""
        return TopicMissing(f'the topic "{name}" does not exist at {self.connection.address}{hint}')

    def _describe(self, names: Iterable[str]) -> dict[str, str | BaseException]:
        """Returns each topic's id, or the error given for it. The cluster must have a controller."""
        found: dict[str, str | BaseException] = {}
        for name, answer in self._admin.describe_topics(TopicCollection(list(names)), request_timeout=TIMEOUT).items():
            found[name] = answer.exception() or take_topic_id(answer.result())
        return found

    def log_ids(self, listing: TopicListing, names: Iterable[str]) -> dict[str, str]:
        """Returns each topic's log id (see log_id.py). Topics deleted since the listing are left out.

        Compare ids only with `is_another_log`: while the cluster has no controller, they lack the topic's id.
        """
        ids = dict.fromkeys(names, listing.cluster_id)
        if not ids or not listing.has_controller:
            return ids
        answers = self._describe(ids)
        for name, answer in answers.items():
            if isinstance(answer, str):
                ids[name] += f"/{answer}"
            elif answer.args[0].code() == _UNKNOWN_TOPIC:
                del ids[name]
            elif _has_controller(self._metadata(name)):
                raise Unavailable(f'cannot describe "{name}" at {self.connection.address}: {explain(answer.args[0])}')
            else:  # an election began after `list_topics`
                return dict.fromkeys(answers, listing.cluster_id)
        return ids

    def absent(self, names: Iterable[str]) -> set[str]:
        """Returns the topics that certainly do not exist. A listing cannot tell, since it omits what ACLs hide."""
        answers = self._describe(names).items()
        return {name for name, said in answers if not isinstance(said, str) and said.args[0].code() == _UNKNOWN_TOPIC}

    def offsets(self, partitions: Iterable[tuple[str, int]], at: str | int, committed: bool = True) -> Offsets:
        """Looks up the offsets at `earliest`, `latest` or a time in milliseconds.

        Partitions that do not answer are left out. With `committed`, the latest offset stops before the first open
        transaction.
        """
        return self.offsets_at(dict.fromkeys(partitions, at), committed)

    def offsets_at(self, positions: Mapping[Partition, str | int], committed: bool = True) -> Offsets:
        """Like `offsets`, with a position of its own for each partition."""
        found = _offsets_in(self._ask_for_offsets(positions, committed))
        past_the_end = [where for where, at in positions.items() if isinstance(at, int) and found.get(where, 0) < 0]
        found = {partition: offset for partition, offset in found.items() if offset >= 0}
        return found | (self.offsets(past_the_end, "latest") if past_the_end else {})

    def offset_ranges(self, partitions: Collection[Partition]) -> OffsetRanges:
        """Looks up where the partitions start and end. The three requests share one round trip."""
        kinds = (("earliest", True), ("latest", True), ("latest", False))
        asked = [self._ask_for_offsets(dict.fromkeys(partitions, at), committed) for at, committed in kinds]
        return OffsetRanges(*({p: offset for p, offset in _offsets_in(each).items() if offset >= 0} for each in asked))

    def _ask_for_offsets(self, positions: Mapping[Partition, str | int], committed: bool) -> Mapping[Any, Any]:
        """Sends the request, and returns a future for each partition."""
        asked = {
            TopicPartition(*partition): getattr(OffsetSpec, at)()
            if isinstance(at, str)
            else OffsetSpec.for_timestamp(at)
            for partition, at in positions.items()
        }
        isolation = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        return self._admin.list_offsets(asked, isolation_level=isolation, request_timeout=TIMEOUT) if asked else {}

    def offsets_of(
        self, topic: str, partitions: Iterable[int], at: str | int, committed: bool = True
    ) -> dict[int, int]:
        """Like `offsets`, for one topic. It retries, and raises Unavailable unless every partition answers."""
        asked = [(topic, partition) for partition in partitions]
        deadline = time.monotonic() + TIMEOUT
        found = self.offsets(asked, at, committed)
        while unanswered := [partition for partition in asked if partition not in found]:
            if time.monotonic() > deadline:
                raise Unavailable(f'partition {unanswered[0][1]} of "{topic}" has no leader that answers')
            time.sleep(0.1)
            self._metadata(topic)
            found |= self.offsets(unanswered, at, committed)
        return {partition: offset for (_, partition), offset in found.items()}

    def topic_config(self, name: str) -> dict[str, str]:
        resource = ConfigResource(ResourceType.TOPIC, name)
        try:
            entries = self._admin.describe_configs([resource], request_timeout=TIMEOUT)[resource].result()
        except KafkaException as error:
            raise Unavailable(f'cannot read the config of "{name}" (DescribeConfigs): {explain(error)}') from None
        return {setting: entry.value for setting, entry in entries.items()}

    def create(self, name: str, partitions: int, config: Mapping[str, str], dry_run: bool = False) -> bool:
        """Creates a topic, and returns False if it existed already.

        It gets the broker's default replication, and the default number of partitions if `partitions` is -1.
        """
        topic, is_new = NewTopic(name, partitions, -1, config=dict(config)), True
        try:
            self._admin.create_topics([topic], request_timeout=4 * TIMEOUT, validate_only=dry_run)[name].result()
        except KafkaException as error:
            if error.args[0].code() in (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG):
                raise TopicSettingsRefused(name, explain(error)) from None
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise Unavailable(
                    f'cannot create the topic "{name}": {explain(error)} Create it yourself and grant Write on it, '
                    "or grant Create."
                ) from None
            is_new = False
        deadline = time.monotonic() + TIMEOUT
        while not dry_run and name not in self.list_topics([name]).partitions and time.monotonic() < deadline:
            time.sleep(0.05)
        return is_new
