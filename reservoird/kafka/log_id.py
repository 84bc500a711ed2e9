"""A log id tells a topic from an earlier one of the same name, and from one on another cluster.

It is `<cluster id>/<topic id>`. Either part can be unknown: old brokers give every topic the id zero, and a cluster
without a controller gives none. Only two known parts that differ prove that two logs differ.
"""

_ZERO_TOPIC_ID = "AAAAAAAAAAAAAAAAAAAAAA"
_BUILTIN_CLUSTER = "mockCluster"  # how the id of librdkafka's built-in broker begins


def _parts(log_id: str) -> tuple[str, str]:
    """Returns the cluster id and the topic id. An unknown one is empty."""
    cluster, _, topic = log_id.partition("/")
    return cluster, "" if topic == _ZERO_TOPIC_ID else topic


def has_topic_id(log_id: str) -> bool:
    """Whether the topic's id is known. Without it, a topic that was deleted and made again looks like the old one."""
    return bool(_parts(log_id)[1])


def is_builtin(log_id: str) -> bool:
    """Whether it is from librdkafka's built-in broker, which never names a controller."""
    return log_id.startswith(_BUILTIN_CLUSTER)


def needs_controller(log_id: str) -> bool:
    """Whether the topic's id could not be asked for, because the cluster named no controller."""
    return "/" not in log_id and not is_builtin(log_id)


def is_on_cluster(log_id: str, cluster_id: str) -> bool:
    """False only if both cluster ids are known, and differ."""
    return not is_another_log(log_id, cluster_id)


def is_another_log(one: str, other: str) -> bool:
    """Whether the two ids certainly name different logs."""
    return any(a and b and a != b for a, b in zip(_parts(one), _parts(other), strict=True))


def best_known(old: str, new: str) -> str:
    """Of two ids for the same log, returns the one with more known parts."""
    return new if sum(map(bool, _parts(new))) > sum(map(bool, _parts(old))) else old
