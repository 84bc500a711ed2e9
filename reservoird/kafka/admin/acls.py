"""Asks the brokers what the ACLs allow, so that `check` need write nothing to find out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from confluent_kafka import KafkaError, TopicCollection
from confluent_kafka.admin import AdminClient

from reservoird.kafka.admin.cluster import TIMEOUT
from reservoird.kafka.connection.clients import Connection

_DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
_ASK: dict[str, Any] = {"include_authorized_operations": True, "request_timeout": TIMEOUT}


def missing_on_topics(connection: Connection, needs: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """`needs` has the operations for each topic. Nothing is known of a topic that does not exist yet."""
    admin = connection.open(AdminClient, {})
    for name, answer in admin.describe_topics(TopicCollection(list(needs)), **_ASK).items() if needs else ():
        if lacking := _lacking(answer, needs[name]):
            yield f'not authorized to use the topic "{name}": grant {" and ".join(lacking)} on it'


def may_use_group(connection: Connection, group: str) -> bool:
    admin = connection.open(AdminClient, {})
    return not _lacking(admin.describe_consumer_groups([group], **_ASK)[group], ["Read"])


def _lacking(answer: Any, needed: Sequence[str]) -> Sequence[str]:
    if error := answer.exception():
        return needed if error.args[0].code() in _DENIED else ()
    allowed = {operation.name for operation in answer.result().authorized_operations or ()}
    return [name for name in needed if allowed and not allowed & {name.upper(), "ALL"}]  # some brokers list none
