"""One pane in memory: its samplers, and the sampled records that are not stored yet."""

from collections.abc import Collection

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
        self.unsaved: dict[int, Record | bytes] = {}  # a checkpoint replaces each record by its stored form
        self.saved: set[int] = set()
        self.saved_digest = b""
        self.saving: tuple[set[int], bytes] | None = None
        self.overflow = 0

    def stored_form(self, offset: int) -> bytes:
        """Encodes an unsaved record and frees the original, so that a checkpoint needs no second copy of the sample."""
        record = self.unsaved[offset]
        if isinstance(record, Record):
            record = self.unsaved[offset] = stored.encode_record(record)
        return record


class Pane:
    """The samples of one stretch of event time, for SamplerProcessor. A sampler without a window has one pane, at 0."""

    def __init__(self, spec: SamplerSpec, start: int) -> None:
        self._spec = spec
        self.start = start
        self.shared = Groups(spec, start)
        self._parts: dict[int, _PanePartition] = {}
        self._changed: set[int] = set()  # the partitions to store in the next checkpoint
        self._held: dict[bytes, int] | None = None  # by group; None if every group has to be counted

    @property
    def partitions(self) -> list[int]:
        return list(self._parts)

    def _part(self, partition: int) -> _PanePartition:
        if partition not in self._parts:
            is_per_partition = self._spec.sampler.sequential and self._spec.settings.per
            self._parts[partition] = _PanePartition(Groups(self._spec, self.start) if is_per_partition else self.shared)
        return self._parts[partition]

    def groups(self, partition: int) -> Groups:
        """Returns a partition's samplers for the caller to change, and so marks the partition as changed."""
        self._changed.add(partition)
        return self._part(partition).groups

    def _all_groups(self) -> Collection[Groups]:
        return {id(part.groups): part.groups for part in self._parts.values()}.values()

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
        return sum(_memory(part.unsaved.values()) for part in self._parts.values())

    def changed_partitions(self) -> list[int]:
        """Returns the partitions that have had records since the last commit, or lost some to another partition."""
        for groups in self._all_groups():
            self._changed |= groups.take_displaced()
        return sorted(self._changed & self._parts.keys())

    def changes(self, partition: int) -> dict[str, bytes | None]:
        """Returns a partition's items to write or remove since the last commit."""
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
        part.unsaved = {offset: part.unsaved[offset] for offset in held - part.saved}
        changes.update((str(offset), part.stored_form(offset)) for offset in part.unsaved)
        return changes | {stored.pane_item(self.start): encoded}

    def committed(self) -> None:
        for part in self._parts.values():
            if part.saving:
                part.saved, part.saved_digest = part.saving
            part.unsaved, part.saving = {}, None
        self._changed.clear()
        self._count_held()
        for groups in self._all_groups():
            groups.changed.clear()

    def load(self, partition: int, states: dict[bytes, SamplerState]) -> None:
        part = self._part(partition)
        part.groups.load(partition, states)
        part.saved = stored.held_offsets(states.values())
        part.saved_digest = xxh3_128_digest(stored.encode(states))
        part.overflow = states[OTHER].seen if OTHER in states else 0

    def drop(self, partition: int) -> None:
        if part := self._parts.pop(partition, None):
            part.groups.drop(partition)
            self._held = None

    def held(self) -> int:
        """Returns about how many records a snapshot of the pane would have."""
        return sum(self._count_held().values())

    def _count_held(self) -> dict[bytes, int]:
        """Counts again only the groups that have changed since the last commit."""
        all_groups, most = self._all_groups(), self._spec.settings.most_records()
        names = {name for groups in all_groups for name in (groups.samplers if self._held is None else groups.changed)}
        counts = dict.fromkeys(names, 0)
        for groups in all_groups:
            for name in names & groups.samplers.keys():
                counts[name] += groups.samplers[name].held()
        self._held = self._held or {}
        for name, count in counts.items():
            if count:
                self._held[name] = min(most, count)
            else:
                self._held.pop(name, None)
        return self._held

    def overflow(self) -> int:
        """Records in the overflow group, as of the last checkpoint."""
        return sum(part.overflow for part in self._parts.values())


def _memory(records: Collection[Record | bytes]) -> int:
    sizes = (record.size if isinstance(record, Record) else len(record) for record in records)
    return sum(sizes) + _RECORD_OVERHEAD * len(records)
