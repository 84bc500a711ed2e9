"""`reservoird sample`: prints one uniform sample. It uses the daemon's sampler and readers, with state in memory."""

import gc
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from reservoird.cli.support.sample_flags import config_of
from reservoird.cli.support.sample_warnings import warn_about_sample
from reservoird.common.errors import ReservoirdError, Unavailable, UsageError
from reservoird.common.problems import Problems
from reservoird.common.progress import Progress
from reservoird.config.model import MOST_SEEK_CONNECTIONS, Limits
from reservoird.config.values import check_topic_name
from reservoird.decoding.codec import Codec
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import Snapshot
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.engine.status import SamplerStatus, TopicStatus
from reservoird.kafka.admin.background import in_background
from reservoird.kafka.admin.cluster import Cluster, TopicListing
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.newest_records import fetch_newest_records
from reservoird.kafka.log_id import needs_controller
from reservoird.outputs import jsonl
from reservoird.reading.codec_factory import codec_for
from reservoird.reading.read_scheduler import ReadScheduler
from reservoird.reading.topic_reader import TopicReader
from reservoird.samplers.settings import MOST_RECORDS
from reservoird.samplers.uniform import Uniform
from reservoird.state.store import MemoryStore

_PROGRESS_EVERY = 0.02
_STALL_TIMEOUT = 20.0
_CONTROLLER_TIMEOUT = 10.0
_EXAMPLES = 30
_QUICK_CONNECT = {"reconnect.backoff.ms": "20"}  # a new client waits half of this before it first connects
_KEEP_LINES_UP_TO_BYTES = 8_000_000


def main(arguments: Namespace) -> int:
    gc.disable()  # records are in no cycles, and the process is short
    _check_flags(arguments)
    config = config_of(arguments)
    codec = codec_for(config, config.topics[0])
    if codec.schema_cache:
        codec.schema_cache.patient = True
    snapshot = _sample(arguments, Cluster(Connection(_QUICK_CONNECT | config.kafka)), codec)
    # Every line is made before one is printed, so that a failure prints none. A large sample's lines are made twice.
    is_large = sum(entry.size for entry in snapshot.entries) > _KEEP_LINES_UP_TO_BYTES
    kept = [] if is_large else list(_lines(snapshot, arguments.values))
    checksum = jsonl.checksum(kept or _lines(snapshot, arguments.values))
    unwritten = None
    try:
        if arguments.manifest:
            arguments.manifest.write_bytes(jsonl.pretty(jsonl.manifest(snapshot, checksum)))
    except OSError as error:
        unwritten = ReservoirdError(f"cannot write the manifest to {arguments.manifest}: {error.strerror}")
    try:
        with suppress(BrokenPipeError), open(sys.stdout.fileno(), "wb", closefd=False) as stdout:
            stdout.writelines(kept or _lines(snapshot, arguments.values))
    except OSError as error:
        raise ReservoirdError(f"cannot write the sample: {error.strerror}") from None
    if unwritten:
        raise unwritten
    return 0


def _lines(snapshot: Snapshot, only_values: bool) -> Iterator[bytes]:
    if only_values:
        return (jsonl.one_line(snapshot.spec.codec.show("value", entry.record).json) for entry in snapshot.entries)
    return jsonl.lines(snapshot.spec, snapshot.entries)


def _check_flags(arguments: Namespace) -> None:
    if not 1 <= arguments.size <= MOST_RECORDS:
        raise UsageError(f"-n must be from 1 to {MOST_RECORDS:,}")
    if arguments.seek_connections is not None and not 1 <= arguments.seek_connections <= MOST_SEEK_CONNECTIONS:
        raise UsageError(f"--seek-connections must be from 1 to {MOST_SEEK_CONNECTIONS}")
    if not -(2**63) <= (arguments.seed or 0) < 2**63:
        raise UsageError("--seed must fit in 64 bits")
    since, until = (moment.resolve(time.time()) for moment in (arguments.since, arguments.until))
    if isinstance(since, int) and isinstance(until, int) and since > until:
        raise UsageError(f"--since {arguments.since} is later than --until {arguments.until}")
    try:
        check_topic_name(arguments.topic)
    except ValueError as error:
        raise UsageError(str(error)) from None


def _find_log_id(cluster: Cluster, topic: str, listing: TopicListing, timeout: float) -> str:
    """Waits up to `timeout` seconds for a controller, without which the log id lacks the topic's id."""
    deadline = time.monotonic() + timeout
    while True:
        log_id = cluster.log_ids(listing, listing.partitions).get(topic)
        if log_id is None:
            raise cluster.missing(topic, listing)
        if not needs_controller(log_id) or time.monotonic() >= deadline:
            return log_id
        time.sleep(0.2)
        listing = cluster.list_topics([topic])


def _sample(arguments: Namespace, cluster: Cluster, codec: Codec) -> Snapshot:
    topic, now = arguments.topic, time.time()
    problems = Problems(logged=False)
    limits = Limits(seek_connections=arguments.seek_connections) if arguments.seek_connections else Limits()
    scheduler = ReadScheduler(cluster, limits, problems)
    if arguments.read != "scan":
        scheduler.connect_for_seek(topic)
    listing = cluster.list_topics([topic])
    scheduler.budget.brokers = listing.brokers
    partitions = range(listing.partitions.get(topic, 0))
    moments = (arguments.since, arguments.until)  # asked side by side, since each costs round trips
    answers = [in_background(partial(cluster.offsets_of, topic, partitions, moment.resolve(now))) for moment in moments]
    patience = _CONTROLLER_TIMEOUT if arguments.manifest else 0  # only a manifest shows the log id
    log_id = _find_log_id(cluster, topic, listing, patience)
    if not partitions:
        raise cluster.missing(topic, listing)
    starts, ends = (answer.result() for answer in answers)
    seed = arguments.seed
    if seed is None:
        seed = int.from_bytes(os.urandom(4))
        print(f"seed {seed}", file=sys.stderr)

    spec, store = SamplerSpec(topic, "sample", Uniform(size=arguments.size), seed, codec, log_id), MemoryStore()
    processor = SamplerProcessor(spec, store, SamplerStatus(spec.settings))
    reader = TopicReader([processor], TopicStatus(), arguments.read, ends)
    for partition in partitions:
        reader.restore(partition, [starts[partition]])
    _read(reader, scheduler, cluster, problems)
    store.commit(processor.changes(), {})
    snapshot = SnapshotBuilder(store, spec, processor.checkpoints).snapshot(None, int(now * 1000))
    warn_about_sample(
        arguments, processor, snapshot, lambda: fetch_newest_records(cluster.connection, topic, starts, ends, _EXAMPLES)
    )
    return snapshot


def _read(reader: TopicReader, scheduler: ReadScheduler, cluster: Cluster, problems: Problems) -> None:
    progress = Progress()
    total = sum(max(0, end - reader.position(partition)) for partition, end in reader.ends.items())
    last, moved_at = (0, 0), time.monotonic()
    try:
        while not all(map(reader.has_ended, reader.cursors)):
            scheduler.set_readers({reader.name: reader})
            seeking, until = scheduler.seeking, time.monotonic() + _PROGRESS_EVERY
            while scheduler.seeking is seeking and time.monotonic() < until:
                scheduler.step(_PROGRESS_EVERY / 4)
            done = scheduler.seeking.progress if scheduler.seeking else (reader.status.covered, total)
            progress.show(*done, "fetches" if scheduler.seeking else "offsets")
            for problem in problems.current().values():
                if problem.unready or time.monotonic() - problem.since > _STALL_TIMEOUT / 4:
                    raise Unavailable(problem.message)
            if done != last:
                last, moved_at = done, time.monotonic()
            elif time.monotonic() - moved_at > _STALL_TIMEOUT:
                cause = cluster.connection.last_failure or "it may have been deleted, or have no leader"
                raise Unavailable(f'"{reader.name}" has sent nothing for {_STALL_TIMEOUT:.0f} s: {cause}')
        progress.show(total, total)
    finally:
        progress.clear()
