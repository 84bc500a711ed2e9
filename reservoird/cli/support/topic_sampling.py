"""Takes samples of a topic for the commands. It uses the daemon's samplers and readers, with state in memory."""

import logging
import os
import sys
import time
from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

from reservoird.cli.support.sample_flags import SAMPLER_NAME, config_of
from reservoird.cli.support.sample_reader import SampleReader, resized
from reservoird.cli.support.sample_warnings import warnings_about
from reservoird.cli.support.sampler_flags import settings_of
from reservoird.common.errors import ReservoirdError, Unavailable, UsageError
from reservoird.common.logs import printable
from reservoird.common.problems import Problems
from reservoird.common.units import Moment
from reservoird.config.model import MOST_SEEK_CONNECTIONS, Limits
from reservoird.config.validation import why_no_seek
from reservoird.config.values import check_topic_name
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import Snapshot
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.kafka.admin.background import in_background
from reservoird.kafka.admin.cluster import Cluster, TopicListing
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume.newest_records import fetch_newest_records
from reservoird.kafka.log_id import needs_controller
from reservoird.outputs import jsonl
from reservoird.reading.codec_factory import codec_for
from reservoird.reading.read_scheduler import ReadScheduler
from reservoird.records.record import Message
from reservoird.samplers.settings import MOST_RECORDS

log = logging.getLogger(__name__)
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
        self._arguments, self._now, self._largest = arguments, time.time(), min(largest, MOST_RECORDS)
        given = (arguments.since if since is None else since, arguments.until if until is None else until)
        moments = [when if isinstance(when, int) else when.resolve(self._now) for when in given]
        settings = settings_of(arguments)
        _check_flags(arguments, topic)
        if isinstance(moments[0], int) and isinstance(moments[1], int) and moments[0] > moments[1]:
            raise UsageError(f"--since {given[0]} is later than --until {given[1]}")
        config = config_of(arguments, topic, settings)
        codec = codec_for(config, config.topics[0])
        if codec.schema_cache:
            codec.schema_cache.patient = True
        self._cluster = cluster = Cluster(Connection(_QUICK_CONNECT | config.kafka))
        self._problems = Problems(logged=False)
        limits = Limits(seek_connections=arguments.seek_connections) if arguments.seek_connections else Limits()
        self._scheduler = ReadScheduler(cluster, limits, self._problems)
        if arguments.read != "scan" and not why_no_seek(settings):
            self._scheduler.connect_for_seek(topic)
        listing = cluster.list_topics([topic])
        self._scheduler.budget.brokers = listing.brokers
        count = listing.partitions.get(topic, 0)
        partitions = _chosen_partitions(arguments.partitions, topic, count)
        self._unread_partitions = sorted(set(range(count)).difference(partitions))
        # Asked side by side, since each costs round trips.
        answers = [in_background(partial(cluster.offsets_of, topic, partitions, moment)) for moment in moments]
        patience = _CONTROLLER_TIMEOUT if arguments.manifest else 0  # only a manifest shows the log id
        log_id = _find_log_id(cluster, topic, listing, patience)
        if not partitions:
            raise cluster.missing(topic, listing)
        self._starts, self._ends = (answer.result() for answer in answers)
        if arguments.seed is None:
            arguments.seed = int.from_bytes(os.urandom(4))
            print(f"seed {arguments.seed}", file=sys.stderr)

        self._spec = SamplerSpec(topic, SAMPLER_NAME, settings, arguments.seed, codec, log_id)
        self._reader: SampleReader | None = None
        self._has_warned = False

    def take(self, size: int) -> Snapshot:
        """Returns the sample of that size. Every call covers the same offsets, and only the first logs warnings.

        A seek goes on from the earlier calls', and no size up to `largest` takes a second scan, memory allowing. The
        records are those of a fresh sample. Under --weight they are drawn from the largest sample, which is as fair.
        """
        spec, reader = resized(self._spec, size), self._reader
        if reader is None or size > reader.processor.spec.settings.most_records():
            reader = self._read(spec)
        builder = SnapshotBuilder(reader.store, spec, reader.processor.checkpoints)
        snapshot = builder.snapshot(None, int(self._now * 1000))
        if self._unread_partitions:
            snapshot.manifest["unread_partitions"] = self._unread_partitions
        if not self._has_warned:
            self._has_warned = True
            self._warn(reader, snapshot)
        return snapshot

    def _warn(self, reader: SampleReader, snapshot: Snapshot) -> None:
        arguments, manifest = self._arguments, snapshot.manifest
        texts = reader.unseen.check()
        if not (manifest["seen"] or manifest["skipped"]):
            texts += reader.unseen.why_none_pass()
        texts += warnings_about(arguments, reader.processor, snapshot, self._newest_records)
        is_in_report = arguments.command in ("estimate", "inspect") and not arguments.json
        reported = {f"{self._spec.topic}: {text}" for text in manifest["warnings"]} if is_in_report else set()
        for text in texts:
            if text not in reported:
                log.warning("%s", text)

    def _newest_records(self) -> dict[int, list[Message]]:
        return fetch_newest_records(self._cluster.connection, self._spec.topic, self._starts, self._ends, _EXAMPLES)

    def close(self) -> None:
        """Closes the consumers. A command that is about to exit need not."""
        self._scheduler.close()

    def _read(self, spec: SamplerSpec) -> SampleReader:
        reader = SampleReader(spec, self._starts, self._ends, self._arguments.read, self._largest)
        if self._reader:
            reader.go_on_from(self._reader)
            self._scheduler.set_readers({}, restart_scan=True)
        self._reader = None  # frees its records

        def check_spelling() -> None:
            if self._arguments.read != "scan":
                with suppress(Unavailable):  # then the paths are judged at the end
                    reader.unseen.stop_if_misspelt(self._newest_records)

        reader.read(self._scheduler, self._cluster.connection, self._problems, check_spelling)
        self._reader, self._ends = reader, reader.ends  # which are lower if the log was truncated
        return reader


def write_manifest(path: Path, manifest: bytes) -> None:
    try:
        path.write_bytes(jsonl.pretty(manifest))
    except OSError as error:
        raise ReservoirdError(f"cannot write the manifest to {path}: {error.strerror}") from None


def _check_flags(arguments: Namespace, topic: str) -> None:
    if arguments.seek_connections is not None and not 1 <= arguments.seek_connections <= MOST_SEEK_CONNECTIONS:
        raise UsageError(f"--seek-connections must be from 1 to {MOST_SEEK_CONNECTIONS}")
    if not -(2**63) <= (arguments.seed or 0) < 2**63:
        raise UsageError("--seed must fit in 64 bits")
    try:
        check_topic_name(topic)
    except ValueError as error:
        is_saved = arguments.command != "sample" and (topic == "-" or os.path.exists(topic))
        hint = f". With -b, -F or -X a source is a topic; leave them out to read {topic}" if is_saved else ""
        raise UsageError(printable(f"{error}{hint}")) from None


def _chosen_partitions(asked: list[int], topic: str, count: int) -> list[int]:
    """Returns all the partitions if none is asked for, and none for a topic that does not exist."""
    if count and (absent := [partition for partition in asked if not 0 <= partition < count]):
        has = f"partitions 0 to {count - 1}" if count > 1 else "only partition 0"
        raise UsageError(f'-p: "{topic}" has no partition {absent[0]}; it has {has}')
    return sorted(set(asked)) if asked and count else list(range(count))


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
