"""Asks the brokers what the ACLs allow, so that `reservoird check` can find out without writing anything."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from confluent_kafka import KafkaError, TopicCollection
from confluent_kafka.admin import AdminClient

from reservoird.common.errors import Unavailable
from reservoird.kafka.admin.cluster import TIMEOUT
from reservoird.kafka.connection.clients import Connection

_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
_DESCRIBE_OPTIONS: dict[str, Any] = {"include_authorized_operations": True, "request_timeout": TIMEOUT}


def missing_on_topics(connection: Connection, needs: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Yields a message for each topic that denies an operation in `needs`. Topics that do not exist are skipped."""
    admin = connection.open(AdminClient, {})
    answers = admin.describe_topics(TopicCollection(list(needs)), **_DESCRIBE_OPTIONS) if needs else {}
    for name, answer in answers.items():
        if missing := _missing_operations(answer, needs[name]):
            yield f'not authorized to use the topic "{name}": grant {" and ".join(missing)} on it'


def may_use_group(connection: Connection, group: str) -> bool:
    admin = connection.open(AdminClient, {})
    return not _missing_operations(admin.describe_consumer_groups([group], **_DESCRIBE_OPTIONS)[group], ["Read"])


def _missing_operations(answer: Any, needed: Sequence[str]) -> Sequence[str]:
    if error := answer.exception():
        return needed if error.args[0].code() in _DENIED else ()
    allowed = {operation.name for operation in answer.result().authorized_operations or ()}
    return [name for name in needed if allowed and not allowed & {name.upper(), "ALL"}]  # some brokers list none


def require_on_topics(connection: Connection, needs: dict[str, list[str]]) -> None:
    """Raises Unavailable, which names each permission that is missing."""
    if missing := list(missing_on_topics(connection, needs)):
        raise Unavailable("; ".join(missing))
