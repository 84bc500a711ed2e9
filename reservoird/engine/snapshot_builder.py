"""Merges the stored checkpoints of all of a topic's partitions into a snapshot."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any

from reservoird.common.arrays import ints
from reservoird.engine import manifest, redaction_upgrade, stored
from reservoird.engine.diagnostics import stored_warnings
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.group_names import shown_name
from reservoird.engine.groups import ALL, OTHER, label, own_pools
from reservoird.engine.sampler_spec import SamplerSpec, digest
from reservoird.engine.snapshot import SampledRecord, Snapshot, StoredSampledRecord, Window
from reservoird.engine.stored import PartitionCheckpoint
from reservoird.engine.windows import partial_windows
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.samplers.base import Sample, SamplerState, Source
from reservoird.state.store import Store

_SHARE_ABOVE_BYTES = 1000  # for smaller records, a copy costs little beside the objects around it


class SnapshotBuilder:
    """Builds snapshots from one sampler's stored state, as it was at one moment. The publisher uses it."""

    def __init__(
        self, store: Store, spec: SamplerSpec, checkpoints: Mapping[int, PartitionCheckpoint], cut: int = NEVER
    ) -> None:
        """Records with a time before `cut` are left out. It must be one of the checkpoints' `cuts`."""
        self.cut = cut
        self._store = store
        self._spec = spec
        self.checkpoints = checkpoints
        self._last_panes: dict[tuple[int, int], dict[bytes, SamplerState]] = {}  # the next sliding window shares most

    def cut_at(self, cut: int, window: Window | None) -> "SnapshotBuilder":
        """Returns the builder for an output that has already been given the records before the time `cut`."""
        if window and window.start < cut:
            return SnapshotBuilder(self._store, self._spec, self.checkpoints, cut)
        return self

    def is_empty(self, window: Window) -> bool:
        return not self._panes(window)

    def seen_in(self, window: Window) -> int:
        return sum(self.checkpoints[partition].panes[start][0] for partition, start in self._panes(window))

    def is_partial(self, window: Window) -> bool:
        return partial_windows.is_partial(self.checkpoints.values(), self._spec.settings, window.start, window.end)

    def window_ends(self, after: int) -> list[int]:
        """Returns, in order, the end times after `after` of the windows that hold any record."""
        settings = self._spec.settings
        assert settings.window
        step, ends = settings.pane_ms, list[int]()
        starts = {start // step * step for checkpoint in self.checkpoints.values() for start in checkpoint.panes}
        last = after // step * step  # it may be the end of a window of another length
        for start in sorted(starts):
            ends += range(max(start, last) + step, start + settings.window.ms + 1, step)
            last = max(last, start + settings.window.ms)
        return ends

    def _panes(self, window: Window | None) -> list[tuple[int, int]]:
        """Returns (partition, pane start) for each stored pane of the window."""
        starts = [0]
        if window:
            all_cuts = (cut for checkpoint in self.checkpoints.values() for cut in checkpoint.cuts)
            cuts = {cut for cut in all_cuts if window.start < cut < window.end}
            whole = range(window.start, window.end, self._spec.settings.pane_ms)
            starts = [start for start in sorted({*whole, *cuts}) if start >= self.cut]
        return [
            (p, start)
            for p, checkpoint in sorted(self.checkpoints.items())
            for start in starts
            if start in checkpoint.panes
        ]

    def _ranges(self, window: Window | None) -> dict[str, dict[str, int]]:
        """Returns, by partition, the offsets that the snapshot covers."""
        if not window:
            return {
                str(p): {"from": checkpoint.start, "to": checkpoint.next}
                for p, checkpoint in sorted(self.checkpoints.items())
            }
        ranges: dict[str, dict[str, int]] = {}
        for partition, start in self._panes(window):
            _, first, end = self.checkpoints[partition].panes[start]
            known = ranges.get(str(partition), {"from": first, "to": end})
            ranges[str(partition)] = {"from": min(first, known["from"]), "to": max(end, known["to"])}
        return ranges

    def _warnings(self, window: Window | None) -> list[StandingWarning]:
        if window and window.complete:
            return stored_warnings.of_closed_window(self.checkpoints, window.start, window.end)
        return self._current_warnings

    @cached_property
    def _current_warnings(self) -> list[StandingWarning]:
        return stored_warnings.current(self.checkpoints)

    @cached_property
    def _had_leaks(self) -> bool:
        return any(redaction_upgrade.had_leaks(self._store, self._spec, *each) for each in self.checkpoints.items())

    def content_id(self, window: Window | None) -> str:
        """Returns an id that is equal for snapshots with the same content. It is much cheaper than building one."""
        spec = self._spec
        counts = [self.checkpoints[partition].panes[start][0] for partition, start in self._panes(window)]
        extra: list[Any] = []
        if not (window and window.complete):
            checkpoints = self.checkpoints
            extra = [manifest.gaps(checkpoints), manifest.read_mode(checkpoints), manifest.skipped(checkpoints)]
        if extra and (warnings := self._warnings(window)):
            extra.append([warning.key for warning in warnings])
        if extra and self._had_leaks:
            extra.append("redacted again")
        if extra and spec.settings.measures:
            extra.append(spec.shown_settings["measures"])
        return digest([spec.lineage, spec.codec.fingerprint(), window, self._ranges(window), counts, extra])

    def _read_pane(self, partition: int, start: int) -> dict[bytes, SamplerState]:
        return redaction_upgrade.read_pane(self._store, self._spec, partition, start, self.checkpoints[partition])

    def _entries(self, picks: list[tuple[int, int, float, bytes]]) -> Iterator[SampledRecord]:
        """Reads the records of sorted picks. One that was drawn several times is held once."""
        store, spec = self._store, self._spec
        for (partition, offset), draws in groupby(picks, itemgetter(0, 1)):
            checkpoint = self.checkpoints[partition]
            record = redaction_upgrade.read_record(store, spec, partition, offset, checkpoint)
            is_as_stored = checkpoint.records_redacted or record.widely_redacted or not spec.codec.redactor
            is_shared = is_as_stored and record.size > _SHARE_ABOVE_BYTES
            pieces = store.shared_pieces(spec.state_key(partition), str(offset)) if is_shared else ()
            for pick in draws:
                yield StoredSampledRecord.of(*pick, pieces) if pieces else SampledRecord(*pick, record)

    def _samples(self, window: Window | None) -> dict[bytes, Sample]:
        """Merges the window's panes into one sample for each group, under the name that the snapshot shows."""
        spec = self._spec
        panes = {at: self._last_panes.get(at) or self._read_pane(*at) for at in self._panes(window)}
        self._last_panes = panes if spec.settings.slide else {}
        states = {Source(*at, group): state for at, pane in panes.items() for group, state in pane.items()}
        own = own_pools((source.group for source in states), spec.settings.max_groups)
        by_group: dict[bytes, dict[Source, SamplerState]] = {} if spec.settings.per else {ALL: {}}
        for source, state in states.items():
            by_group.setdefault(source.group if source.group in own else OTHER, {})[source] = state
        by_name: dict[bytes, tuple[bytes, dict[Source, SamplerState]]] = {}  # two stored names may be shown as one
        for group, parts in sorted(by_group.items()):
            by_name.setdefault(self._shown_name(group, parts), (group, {}))[1].update(parts)
        return {
            name: spec.sampler.merge(spec.settings, spec.keyed_random, label(window.end if window else 0, group), parts)
            for name, (group, parts) in sorted(by_name.items(), key=lambda item: (item[0] == OTHER, item[0]))
        }

    def _shown_name(self, group: bytes, parts: dict[Source, SamplerState]) -> bytes:
        records = (
            stored.read_record(self._store, self._spec, source.partition, int(ints(state.offsets)[0]))
            for source, state in parts.items()
            if state.offsets
        )
        return shown_name(self._spec, group, lambda: next(records, None))

    def snapshot(self, window: Window | None, now_ms: int, partial: bool | None = None) -> Snapshot:
        """For a closed window, pass `partial` as it was when the window closed. Otherwise it is worked out now."""
        spec, samples = self._spec, self._samples(window)
        picks = sorted(
            (*pick, group)
            for group, sample in samples.items()
            for pick in zip(sample.partitions.tolist(), sample.offsets.tolist(), sample.weights.tolist(), strict=True)
        )
        entries = list(self._entries(picks))
        del picks
        stubs = [entry for entry in entries if entry.record.stub]
        if stubs:
            entries = [entry for entry in entries if not entry.record.stub]
        warnings = [*self._warnings(window), *manifest.merge_warnings(spec, samples.values(), len(stubs))]
        if window and partial is None:
            partial = self.is_partial(window)
        described = manifest.build(
            spec,
            self.checkpoints,
            samples,
            entries=entries,
            stubs=stubs,
            warnings=warnings,
            window=window,
            partial=bool(window and (window.start < self.cut or partial)),
            ranges=self._ranges(window),
            content_id=self.content_id(window),
            now_ms=now_ms,
        )
        not_before = max(self.cut, *(checkpoint.not_before for checkpoint in self.checkpoints.values()))
        return Snapshot(spec, window, entries, described, not_before, tuple(warnings))
