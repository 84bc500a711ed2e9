"""Words a producer's errors, with the ACL or the broker setting that cures them."""

from collections.abc import Collection

from confluent_kafka import KafkaError, KafkaException, Producer

_TRANSACTION_LOG = "__transaction_state"
_DEFAULT_REPLICAS = 3
_ASK_SECONDS = 2.0
_UNSUPPORTED = (KafkaError._UNSUPPORTED_FEATURE, KafkaError.UNSUPPORTED_VERSION)


def missing_acl(error: KafkaError, topics: Collection[str], id_prefix: str = "") -> str | None:
    """Names the prefix of the transactional ids, since the ids themselves differ from one process to the next."""
    needed = {
        KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: (
            f'Write on the TransactionalId prefix "{id_prefix}" (--resource-pattern-type prefixed)'
        ),
        KafkaError.TOPIC_AUTHORIZATION_FAILED: f"Write on the topics {', '.join(sorted(topics))}",
        KafkaError.GROUP_AUTHORIZATION_FAILED: "Read on the group",
    }.get(error.code())
    return needed and f"not authorized: grant {needed}"


def why_no_transactions(error: KafkaError, producer: Producer) -> str | None:
    """Why a cluster that answers lets no transaction begin. None if there is no sign of that, as in an outage."""
    if error.code() in _UNSUPPORTED:
        return "The cluster does not support transactions"
    if not error.retriable():
        return None
    try:
        metadata = producer.list_topics(_TRANSACTION_LOG, timeout=_ASK_SECONDS)
    except KafkaException:
        return None
    log, brokers = metadata.topics.get(_TRANSACTION_LOG), len(metadata.brokers)
    if log and any(len(partition.replicas) > 1 for partition in log.partitions.values()):
        return None
    if brokers >= _DEFAULT_REPLICAS:
        return "The brokers answer, but no transaction coordinator does: the cluster may not support transactions"
    return (
        f"The cluster has only {'one broker' if brokers == 1 else 'two brokers'}, and by default Kafka needs three "
        "for its transaction log. Set transaction.state.log.replication.factor=1 and transaction.state.log.min.isr=1 "
        "on each broker, and restart it"
    )
