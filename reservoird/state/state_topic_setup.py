"""Creates the replicas' state topic, and checks that an existing one keeps what is written to it."""

import logging

from reservoird.common.errors import StateError
from reservoird.kafka.admin.cluster import Cluster, TopicSettingsRefused

log = logging.getLogger(__name__)
_REQUIRED = {"cleanup.policy": "compact"}
# Evicted records should not linger. A replica that falls further behind than tombstones last has left the group.
_PREFERRED = {
    "segment.ms": "600000",
    "delete.retention.ms": "3600000",
    "min.compaction.lag.ms": "60000",  # so that the cleaner seldom overtakes a follower
}


def ensure_state_topic(cluster: Cluster, topic: str, dry_run: bool = False) -> None:
    """Creates the topic if it is missing, and refuses one that would lose state."""
    if topic not in cluster.list_topics([topic]).partitions:
        _create(cluster, topic, dry_run)
        if dry_run:
            return
    policy = cluster.topic_config(topic)["cleanup.policy"]
    if policy.strip() != "compact":
        raise StateError(
            f'the state topic "{topic}" has cleanup.policy={policy}, under which Kafka would delete our state. '
            "Set cleanup.policy=compact, or name a topic that does not exist yet in state.topic."
        )


def _create(cluster: Cluster, topic: str, dry_run: bool) -> None:
    """Hosted clusters let a topic set only a few settings, so a refusal is followed by a try with the required one."""
    try:
        cluster.create(topic, 1, _REQUIRED | _PREFERRED, dry_run)
    except TopicSettingsRefused as refusal:
        if cluster.create(topic, 1, _REQUIRED, dry_run):
            log.warning(
                'the cluster refuses our settings for the state topic "%s" (%s), so it %s created with '
                "cleanup.policy=compact alone. Samples are not affected. But Kafka compacts the topic only as often as "
                "the cluster's own segment.ms and segment.bytes allow, by default after 7 days or 1 GiB. Until then, "
                "records that left a sample stay in the topic, and a replica that starts has more to read",
                topic,
                refusal.reason,
                "will be" if dry_run else "was",
            )
