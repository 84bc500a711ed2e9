"""Completes the redaction of older stored state, in which the rules were applied only where they matched exactly.

A partition's checkpoint says whether its group names and records have been upgraded, and is stored in one transaction
with them. Until then, whoever reads the partition redacts it in memory, with the same result.
"""

import json
from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from reservoird.common.errors import Unavailable
from reservoird.engine import stored
from reservoird.engine.groups import OTHER, Groups
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.stored import PartitionCheckpoint
from reservoird.formats.base import Framed
from reservoird.formats.framing import unframe
from reservoird.records.record import Record
from reservoird.records.scalars import canonical
from reservoird.samplers.base import SamplerState
from reservoird.state.store import Store

Items = dict[str, bytes | None]


def read_pane(
    store: Store, spec: SamplerSpec, partition: int, start: int, checkpoint: PartitionCheckpoint
) -> dict[bytes, SamplerState]:
    """Reads a pane, with the groups' names redacted. Groups that then have the same name are merged."""
    states = stored.read_pane(store, spec, partition, start)
    if checkpoint.groups_redacted or not (spec.codec.redactor and spec.settings.per):
        return states
    names = {group: _redacted_name(spec, group) for group in sorted(states)}
    if all(group == name for group, name in names.items()):
        return states
    groups = Groups(spec, start)
    for group, name in names.items():
        groups.load(partition, {name: states[group]})
    return groups.dump(partition)


def _redacted_name(spec: SamplerSpec, group: bytes) -> bytes:
    redactor, paths = spec.codec.redactor, spec.settings.per
    if group == OTHER or not redactor or all(redactor.reach(path).is_clear_or_hashed for path in paths):
        return group
    parts = json.loads(group) if len(paths) > 1 else [json.loads(group)]
    parts = [
        part if redactor.reach(path).is_clear_or_hashed else redactor.visible(path, part)
        for path, part in zip(paths, parts, strict=True)
    ]
    return canonical(parts if len(paths) > 1 else parts[0])


def read_record(
    store: Store, spec: SamplerSpec, partition: int, offset: int, checkpoint: PartitionCheckpoint
) -> Record:
    """Reads a record, fully redacted. Raises Unavailable if that needs a schema and the registry does not answer."""
    record = stored.read_record(store, spec, partition, offset)
    return record if checkpoint.records_redacted else _fully_redacted(spec, record)


def _fully_redacted(spec: SamplerSpec, record: Record) -> Record:
    redactor = spec.codec.redactor
    if not redactor or record.stub or record.widely_redacted:
        return record
    if redactor.settings.moves_named_elements:
        return Record(None, None, None, [], stub=True)
    redacted = redactor.remainder.redact(record, _frames(spec, record), spec.codec.formats)
    return record if replace(redacted, widely_redacted=False) == record else redacted


def _frames(spec: SamplerSpec, record: Record) -> dict[str, Framed | None]:
    codec, found = spec.codec, dict[str, Framed | None]()
    for side in codec.registered:
        if codec.redactor and side in codec.redactor.remainder.sides:
            frame = unframe(side, getattr(record, side), record.headers)
            reader = frame and codec.readers(side, [frame.id])[frame.id]
            found[side] = Framed(frame, reader) if frame and reader else None
    return found


def _records(store: Store, spec: SamplerSpec, partition: int) -> Iterator[tuple[str, Record]]:
    for item in filter(str.isdigit, list(store.items(spec.state_key(partition)))):
        yield item, stored.read_record(store, spec, partition, int(item))


def has_schemas(store: Store, spec: SamplerSpec, checkpoints: Mapping[int, PartitionCheckpoint]) -> bool:
    """Whether `read_record` has all that it needs from the registry."""
    try:
        for partition, checkpoint in checkpoints.items() if spec.codec.redactor and spec.codec.registered else ():
            for _, record in () if checkpoint.records_redacted else _records(store, spec, partition):
                _frames(spec, record)
    except Unavailable:
        return False
    return True


def rewrite_groups(store: Store, spec: SamplerSpec, partition: int, checkpoint: PartitionCheckpoint) -> Items:
    """Returns the changes that redact a partition's group names, and marks the checkpoint. Store both together."""
    items: Items = {}
    for start in checkpoint.panes if spec.settings.per and not checkpoint.groups_redacted else ():
        before = stored.read_pane(store, spec, partition, start)
        after = read_pane(store, spec, partition, start, checkpoint)
        if before.keys() != after.keys():
            gone = stored.held_offsets(before.values()) - stored.held_offsets(after.values())
            items |= dict.fromkeys(map(str, gone)) | {stored.pane_item(start): stored.encode(after)}
    checkpoint.groups_redacted = True
    checkpoint.had_leaks |= bool(items)
    return items


def rewrite_records(store: Store, spec: SamplerSpec, partition: int, checkpoint: PartitionCheckpoint) -> Items:
    """Like `rewrite_groups`, for the records. While a schema is missing, it changes and marks nothing."""
    items: Items = {}
    try:
        for item, record in _records(store, spec, partition):
            if (redacted := _fully_redacted(spec, record)) is not record:
                items[item] = stored.encode(redacted)
    except Unavailable:
        return {}
    checkpoint.records_redacted = True
    checkpoint.had_leaks |= bool(items)
    return items


def had_leaks(store: Store, spec: SamplerSpec, partition: int, checkpoint: PartitionCheckpoint) -> bool:
    """Whether finishing the redaction changes the partition. The answer is the same before and after that is stored."""
    is_upgraded = checkpoint.groups_redacted and checkpoint.records_redacted
    if spec.codec.redactor and not (checkpoint.had_leaks or is_upgraded):
        checkpoint = replace(checkpoint)
        rewrite_groups(store, spec, partition, checkpoint)
        if not checkpoint.records_redacted:
            rewrite_records(store, spec, partition, checkpoint)
    return checkpoint.had_leaks
