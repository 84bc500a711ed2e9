"""Takes samples of a topic for the commands. It uses the daemon's samplers and readers, with state in memory."""

import os
import sys
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

from reservoird.cli.support.sample_flags import config_of
from reservoird.cli.support.sample_warnings import warn_about_sample
from reservoird.common.errors import ReservoirdError, Unavailable, UsageError
from reservoird.common.problems import Problems
from reservoird.common.progress import Progress
from reservoird.common.units import Moment
from reservoird.config.model import MOST_SEEK_CONNECTIONS, Limits
from reservoird.config.values import check_topic_name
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


class TopicSampling:
    """Samples of one range of a topic's offsets, as the flags of `sample` describe them."""

    def __init__(
        self,
        arguments: Namespace,
        topic: str,
        since: Moment | int | None = None,
        until: Moment | int | None = None,
        largest: int = 0,
    ) -> None:
        """`since` and `until` replace the flags; a number is in milliseconds since the epoch.

        `largest` is the most that `take` will be asked for. Without --seed, it draws one and sets `arguments.seed`.
        """
        self._arguments, self._topic, self._now, self._largest = arguments, topic, time.time(), largest
        given = (arguments.since if since is None else since, arguments.until if until is None else until)
        moments = [when if isinstance(when, int) else when.resolve(self._now) for when in given]
        _check_flags(arguments, topic)
        if isinstance(moments[0], int) and isinstance(moments[1], int) and moments[0] > moments[1]:
            raise UsageError(f"--since {given[0]} is later than --until {given[1]}")
        config = config_of(arguments, topic)
        self._codec = codec_for(config, config.topics[0])
        if self._codec.schema_cache:
            self._codec.schema_cache.patient = True
        self._cluster = cluster = Cluster(Connection(_QUICK_CONNECT | config.kafka))
        self._problems = Problems(logged=False)
        limits = Limits(seek_connections=arguments.seek_connections) if arguments.seek_connections else Limits()
        self._scheduler = ReadScheduler(cluster, limits, self._problems)
        if arguments.read != "scan":
            self._scheduler.connect_for_seek(topic)
        listing = cluster.list_topics([topic])
        self._scheduler.budget.brokers = listing.brokers
        partitions = range(listing.partitions.get(topic, 0))
        # Asked side by side, since each costs round trips.
        answers = [in_background(partial(cluster.offsets_of, topic, partitions, moment)) for moment in moments]
        patience = _CONTROLLER_TIMEOUT if arguments.manifest else 0  # only a manifest shows the log id
        self._log_id = _find_log_id(cluster, topic, listing, patience)
        if not partitions:
            raise cluster.missing(topic, listing)
        self._starts, self._ends = (answer.result() for answer in answers)
        if arguments.seed is None:
            arguments.seed = int.from_bytes(os.urandom(4))
            print(f"seed {arguments.seed}", file=sys.stderr)

    def take(self, size: int) -> Snapshot:
        arguments, topic, store = self._arguments, self._topic, MemoryStore()
        spec = SamplerSpec(topic, "sample", Uniform(size=size), arguments.seed, self._codec, self._log_id)
        processor = SamplerProcessor(spec, store, SamplerStatus(spec.settings))
        reader = TopicReader([processor], TopicStatus(), arguments.read, self._ends)
        for partition, start in sorted(self._starts.items()):
            reader.restore(partition, [start])
        _read(reader, self._scheduler, self._cluster, self._problems)
        self._scheduler.set_readers({})
        store.commit(processor.changes(), {})
        snapshot = SnapshotBuilder(store, spec, processor.checkpoints).snapshot(None, int(self._now * 1000))
        examples = partial(fetch_newest_records, self._cluster.connection, topic, self._starts, self._ends, _EXAMPLES)
        warn_about_sample(arguments, processor, snapshot, examples)
        return snapshot


def write_manifest(path: Path, manifest: bytes) -> None:
    try:
        path.write_bytes(jsonl.pretty(manifest))
    except OSError as error:
        raise ReservoirdError(f"cannot write the manifest to {path}: {error.strerror}") from None


def _check_flags(arguments: Namespace, topic: str) -> None:
    if not 1 <= arguments.size <= MOST_RECORDS:
        raise UsageError(f"-n must be from 1 to {MOST_RECORDS:,}")
    if arguments.seek_connections is not None and not 1 <= arguments.seek_connections <= MOST_SEEK_CONNECTIONS:
        raise UsageError(f"--seek-connections must be from 1 to {MOST_SEEK_CONNECTIONS}")
    if not -(2**63) <= (arguments.seed or 0) < 2**63:
        raise UsageError("--seed must fit in 64 bits")
    try:
        check_topic_name(topic)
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
