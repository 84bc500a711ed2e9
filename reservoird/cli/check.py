"""`reservoird check`: validates a config. With --connect it also tests the cluster, the outputs and real records."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from reservoird.cli.support import config_file
from reservoird.cli.support.record_check import RecordCheck, RecordCheckReport
from reservoird.cli.support.sizing import print_bounds
from reservoird.common.counting import counted
from reservoird.common.errors import ReservoirdError, Unavailable, UsageError
from reservoird.config.model import Config
from reservoird.daemon.metadata_poller import ClusterMetadata, fetch_metadata
from reservoird.kafka.admin.acls import may_use_group, require_on_topics
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.newest_records import fetch_newest_records
from reservoird.kafka.consume.tail_consumer import try_reading
from reservoird.kafka.group.protocol_support import ConsumerProtocolUnsupported, ask_coordinator, uses_consumer_protocol
from reservoird.outputs.base import Output, SamplerToTry
from reservoird.outputs.factory import open_outputs
from reservoird.state.state_topic import state_producer
from reservoird.state.state_topic_setup import ensure_state_topic

log = logging.getLogger(__name__)
_RECORDS_TO_CHECK = 500
_TOPICS_AT_ONCE = 4


def main(arguments: Namespace) -> int:
    if arguments.strict and not arguments.connect:
        raise UsageError("--strict judges paths and rules on real records, so it needs --connect")
    config = config_file.load(arguments.config)
    cluster = Cluster(Connection(config.kafka)) if arguments.connect else None
    metadata = fetch_metadata(cluster, config) if cluster else None
    print_bounds(config, metadata)
    mistakes = 0
    if cluster and metadata:
        if failures := list(_try_connections(config, cluster, metadata)):
            raise Unavailable("\n".join(failures))
        mistakes = _try_records(config, cluster, metadata)
    if mistakes and arguments.strict:
        raise ReservoirdError(f"{arguments.config} fails --strict: {counted(mistakes, 'warning')} about paths or rules")
    print(f"{arguments.config} is valid" + (", and its brokers, topics and outputs answer" if cluster else ""))
    return 0


def _try_connections(config: Config, cluster: Cluster, metadata: ClusterMetadata) -> Iterator[str]:
    """Yields what failed. The checks run in parallel, so that several dead clusters take no longer than one."""
    yield from metadata.topic_problems.values()
    metadata.warn_of_idle_patterns()
    ends = {name: info.ends[0] for name, info in metadata.topics.items() if 0 in info.ends}
    checks = [partial(try_reading, cluster.connection, ends)]
    if config.schema_registry:
        from reservoird.kafka.registry_client import RegistryClient

        checks.append(partial(RegistryClient(config.schema_registry).try_out))
    if config.state.topic:
        checks.append(partial(_try_state, cluster, config.state.topic, config.group))
    checks.append(partial(_try_group, cluster, config))
    checks += [partial(_try_output, config, metadata, *named) for named in open_outputs(config, cluster, None).items()]
    with ThreadPoolExecutor(len(checks)) as pool:
        for check in [pool.submit(check) for check in checks]:
            try:
                check.result()
            except ReservoirdError as error:
                yield str(error)


def _try_records(config: Config, cluster: Cluster, metadata: ClusterMetadata) -> int:
    """Prints what each topic's paths and rules find in its newest records. Returns how many warnings they gave."""

    def report_on(name: str) -> RecordCheckReport:
        topic, info = config.match(name), metadata.topics[name]
        assert topic
        if not (topic.redact.all or any(each.paths or each.measured_paths for each in topic.samplers.values())):
            return RecordCheckReport([f"{name} has no records"] if info.starts == info.ends else [])
        try:
            records = fetch_newest_records(cluster.connection, name, info.starts, info.ends, _RECORDS_TO_CHECK)
            return RecordCheck(config, name, topic, records).run()
        except Unavailable as error:
            return RecordCheckReport(mistakes=[f"{name}: its paths and rules could not be tried: {error}"])

    mistakes = 0
    with ThreadPoolExecutor(_TOPICS_AT_ONCE) as pool:
        for report in pool.map(report_on, metadata.topics):
            for line in report.lines:
                print(line, flush=True)
            for warning in (*report.mistakes, *report.notes):
                log.warning("%s", warning)
            mistakes += len(report.mistakes)
    return mistakes


def _try_output(config: Config, metadata: ClusterMetadata, name: str, output: Output) -> None:
    specs = [
        SamplerToTry(source, str(sampler), bool(chosen.window))
        for source in metadata.topics
        if (topic := config.match(source)) and name in config.outputs_of(topic)
        for sampler, chosen in topic.samplers.items()
    ]
    try:
        if any(name in config.outputs_of(topic) for topic in config.topics):  # even if no topic matches yet
            output.try_out(specs)
    except Unavailable as error:
        raise Unavailable(f'the output "{name}": {error}') from None


def _try_state(cluster: Cluster, topic: str, group: str) -> None:
    require_on_topics(cluster.connection, {topic: ["Read", "Write"]})
    ensure_state_topic(cluster, topic, dry_run=True)
    state_producer(cluster.connection, group, "check").open()


def _try_group(cluster: Cluster, config: Config) -> None:
    if may_use_group(cluster.connection, config.group):
        if config.state.topic and uses_consumer_protocol(cluster.connection):
            _try_consumer_protocol(cluster.connection, config.state.topic)
        return
    denial = f'not authorized to use the group "{config.group}"'
    if config.state.topic:
        raise Unavailable(f"{denial}: grant Read on it")
    log.warning("%s, so lag tools will show nothing: grant Read on it", denial)


def _try_consumer_protocol(connection: Connection, state_topic: str) -> None:
    is_supported = ask_coordinator(connection, state_topic)
    if is_supported is None:
        raise Unavailable(f'cannot try group.protocol: no coordinator answers for the group "{connection.group}"')
    if not is_supported:
        raise ConsumerProtocolUnsupported(connection)
