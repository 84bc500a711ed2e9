"""Admin requests about many topics at once, so that a cluster far away is asked once and not for each topic."""

from collections.abc import Collection, Mapping

from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType  # type: ignore[attr-defined]

from reservoird.kafka.admin.cluster import TIMEOUT
from reservoird.kafka.connection.clients import Connection


def setting_of_topics(connection: Connection, names: Collection[str], setting: str) -> dict[str, str]:
    """Each topic's value of the setting. Topics whose config cannot be read are left out."""
    admin = connection.open(AdminClient, {})
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    answers = admin.describe_configs(resources, request_timeout=TIMEOUT).items()
    configs = {resource.name: answer.result() for resource, answer in answers if not answer.exception()}
    return {name: config[setting].value for name, config in configs.items() if setting in config}


def create_topics(connection: Connection, topics: Mapping[str, tuple[int, Mapping[str, str]]]) -> set[str]:
    """Creates each with its number of partitions and its config. Returns those that it created."""
    admin = connection.open(AdminClient, {})
    asked = [NewTopic(name, partitions, -1, config=dict(config)) for name, (partitions, config) in topics.items()]
    answers = admin.create_topics(asked, request_timeout=4 * TIMEOUT)
    return {name for name, answer in answers.items() if not answer.exception()}
