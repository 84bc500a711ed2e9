"""Saves what the cluster knows about a campaign, since the brokers and their logs go when it ends."""

from confluent_kafka import KafkaException

_ASK_SECONDS = 10


def save_group_description(kafka, group, folder):
    """Writes group.txt. Call it while the replicas still run."""
    try:
        found = kafka.admin.describe_consumer_groups([group], request_timeout=_ASK_SECONDS)[group]
        lines = _lines(found.result(2 * _ASK_SECONDS))
    except (KafkaException, TimeoutError) as error:
        lines = [f"{group} could not be described: {error!r}"]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "group.txt").write_text("\n".join(lines) + "\n")


def _lines(group):
    lines = [f"{group.group_id}: {group.state.name}, {group.type.name}, coordinator {group.coordinator.id}"]
    for member in group.members:
        partitions = sorted((each.topic, each.partition) for each in member.assignment.topic_partitions)
        lines.append(f"{member.member_id}: {' '.join(f'{topic}[{number}]' for topic, number in partitions)}")
    return lines


def save_broker_logs(cluster, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for broker in cluster.brokers:
        (folder / f"{broker.name}.log").write_text(broker.log())
