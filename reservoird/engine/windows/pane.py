"""One pane in memory: its samplers, and the sampled records that are not stored yet."""

from xxhash import xxh3_128_digest

from reservoird.common.arrays import Ints
from reservoird.decoding.batch import Batch
from reservoird.engine import stored
from reservoird.engine.groups import OTHER, Groups
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.records.record import Record
from reservoird.samplers.base import SamplerState

_RECORD_OVERHEAD = 200


class _PanePartition:
    """One partition's part of a pane: what is stored, what is being stored, and what is still only in memory."""

    def __init__(self, groups: Groups) -> None:
        self.groups = groups
        self.unsaved: dict[int, Record] = {}
        self.saved: set[int] = set()
        self.saved_digest = b""
        self.saving: tuple[set[int], bytes] | None = None
        self.overflow = 0


class Pane:
    """The samples of one stretch of event time, for SamplerProcessor. A sampler without a window has one pane, at 0."""

    def __init__(self, spec: SamplerSpec, start: int) -> None:
        self._spec = spec
        self.start = start
        self.shared = Groups(spec, start)
        self._parts: dict[int, _PanePartition] = {}
        self.changed = False

    @property
    def partitions(self) -> list[int]:
        return list(self._parts)

    def _part(self, partition: int) -> _PanePartition:
        if partition not in self._parts:
            is_per_partition = self._spec.sampler.sequential and self._spec.settings.per
            self._parts[partition] = _PanePartition(Groups(self._spec, self.start) if is_per_partition else self.shared)
        return self._parts[partition]

    def groups(self, partition: int) -> Groups:
        """Returns a partition's samplers for the caller to change, and so marks the pane as changed."""
        self.changed = True
        return self._part(partition).groups

    def keep(self, batch: Batch, offsets: Ints) -> int:
        """Copies records out of a batch. Returns the memory that they take."""
        records = list(map(batch.record, batch.offsets.searchsorted(offsets).tolist()))
        self._parts[batch.partition].unsaved.update(zip(offsets.tolist(), records, strict=True))
        return _memory(records)

    def sweep(self) -> int:
        """Frees the copies of records that have left the sample. Returns the memory that the rest take."""
        for partition, part in self._parts.items():
            if part.unsaved:
                held = stored.held_offsets(part.groups.dump(partition).values())
                part.unsaved = {offset: part.unsaved[offset] for offset in part.unsaved.keys() & held}
        return sum(_memory(list(part.unsaved.values())) for part in self._parts.values())

    def changes(self, partition: int) -> dict[str, bytes | None]:
        """Returns a partition's items to write or remove since the last commit.

        Ask for every partition, since new records in one can displace those of another.
        """
        part = self._parts[partition]
        states = part.groups.dump(partition)
        encoded = stored.encode(states)
        digest = xxh3_128_digest(encoded)
        part.saving = None
        part.overflow = states[OTHER].seen if OTHER in states else 0
        if digest == part.saved_digest:
            return {}
        held = stored.held_offsets(states.values())
        part.saving = (held, digest)
        changes: dict[str, bytes | None] = dict.fromkeys(map(str, part.saved - held))
        changes.update((str(offset), stored.encode(part.unsaved[offset])) for offset in held - part.saved)
        return changes | {stored.pane_item(self.start): encoded}

    def committed(self) -> None:
        for part in self._parts.values():
            if part.saving:
                part.saved, part.saved_digest = part.saving
            part.unsaved, part.saving = {}, None
        self.changed = False

    def load(self, partition: int, states: dict[bytes, SamplerState]) -> None:
        part = self._part(partition)
        part.groups.load(partition, states)
        part.saved = stored.held_offsets(states.values())
        part.saved_digest = xxh3_128_digest(stored.encode(states))
        self.changed = True

    def drop(self, partition: int) -> None:
        if part := self._parts.pop(partition, None):
            part.groups.drop(partition)

    def held(self) -> int:
        """Returns about how many records a snapshot of the pane would have."""
        by_group: dict[bytes, int] = {}
        for groups in {id(part.groups): part.groups for part in self._parts.values()}.values():
            for group, sampler in groups.samplers.items():
                by_group[group] = by_group.get(group, 0) + sampler.held()
        most = self._spec.settings.most_records()
        return sum(min(most, count) for count in by_group.values())

    def overflow(self) -> int:
        """Records in the overflow group, as of the last checkpoint."""
        return sum(part.overflow for part in self._parts.values())


def _memory(records: list[Record]) -> int:
    return sum(record.size for record in records) + _RECORD_OVERHEAD * len(records)
