"""Reads a Kafka output's manifests topic, to learn which closed windows have gone out."""

import math
import time

from reservoird.common.errors import Unavailable
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.consume.tail_consumer import read_to_end
from reservoird.outputs.published_windows import PublishedWindow, parse_window


class ManifestIndex:
    """The last closed window of each lineage of each sampler. Only its output's thread uses it."""

    def __init__(self, cluster: Cluster, topic: str, prefix: str) -> None:
        """`prefix` is that of the keys of this output's manifests."""
        self._cluster = cluster
        self._topic = topic
        self._prefix = prefix.encode()
        self._last: dict[str, dict[str, PublishedWindow]] = {}  # by `<topic>/<sampler>`, then by lineage
        self._since = math.inf
        self._read_at = -math.inf  # monotonic, when the last reading began
        self._positions: dict[int, int] = {}

    def refresh(self, since: float, unless_read_after: float = math.inf) -> None:
        """Takes in at least what was written from the time `since` on. It waits for open transactions.

        An earlier reading will do if it began after the monotonic time `unless_read_after`.
        """
        if self._read_at > unless_read_after and max(since, 0) >= self._since:
            return
        cluster, topic, began = self._cluster, self._topic, time.monotonic()
        since = max(since, 0)
        layout = cluster.list_topics([topic])
        if topic in layout.denied:
            raise Unavailable(str(cluster.missing(topic, layout)))
        partitions = range(layout.partitions.get(topic, 0))
        ends = cluster.offsets_of(topic, partitions, "latest", committed=False)
        if since < self._since or any(position > ends.get(p, 0) for p, position in self._positions.items()):
            self._positions = {}
        since = min(since, self._since)
        starts = cluster.offsets_of(topic, partitions, int(since * 1000) if since > 0 else "earliest")
        starts = {partition: max(start, self._positions.get(partition, 0)) for partition, start in starts.items()}
        for message in read_to_end(cluster.connection, topic, starts, ends):
            key = message.key() or b""
            if key.startswith(self._prefix):
                self.add(key[len(self._prefix) :].rpartition(b"/")[0].decode(errors="replace"), message.value() or b"")
        self._since, self._positions, self._read_at = since, ends, began

    def add(self, sampler: str, manifest: bytes) -> None:
        """Notes a manifest that has gone out. `sampler` is `<topic>/<sampler>`."""
        if published := parse_window(manifest):
            known = self._last.setdefault(sampler, {})
            known[published.lineage] = max(published, known.get(published.lineage, published), key=lambda w: w.end)

    def windows_of(self, topic: str, sampler: str) -> list[PublishedWindow]:
        return list(self._last.get(f"{topic}/{sampler}", {}).values())
