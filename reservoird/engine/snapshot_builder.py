"""Merges every partition's checkpoint into a snapshot."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta
from functools import cached_property
from typing import Any

import msgspec

from reservoird.common.arrays import ints
from reservoird.common.counting import counted
from reservoird.common.units import EPOCH, iso
from reservoird.engine import redaction_upgrade, stored
from reservoird.engine.diagnostics import stored_warnings
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.group_names import shown_name
from reservoird.engine.groups import ALL, OTHER, label, own_pools
from reservoird.engine.sampler_spec import SamplerSpec, digest
from reservoird.engine.snapshot import FORMAT_VERSION, SampledRecord, Snapshot, Window, left_out
from reservoird.engine.stored import PartitionCheckpoint
from reservoird.engine.windows import partial_windows
from reservoird.engine.windows.watermark_state import NEVER
from reservoird.records.record import Record
from reservoird.samplers.base import Sample, SamplerState, Source
from reservoird.state.store import Store


class SnapshotBuilder:
    """A job's stored state over all partitions, as of one moment."""

    def __init__(
        self, store: Store, spec: SamplerSpec, checkpoints: Mapping[int, PartitionCheckpoint], cut: int = NEVER
    ) -> None:
        """It leaves out the records before `cut`, which is one of the heads' cuts."""
        self.cut = cut
        self._store = store
        self._spec = spec
        self.checkpoints = checkpoints
        self._last_panes: dict[tuple[int, int], dict[bytes, SamplerState]] = {}  # the next sliding window shares most

    def cut_at(self, cut: int, window: Window | None) -> "SnapshotBuilder":
        """As an output sees it that has the records before `cut` already."""
        return (
            SnapshotBuilder(self._store, self._spec, self.checkpoints, cut) if window and window.start < cut else self
        )

    def is_empty(self, window: Window) -> bool:
        return not self._panes(window)

    def is_partial(self, window: Window) -> bool:
        return partial_windows.is_partial(self.checkpoints.values(), self._spec.settings, window.start, window.end)

    def window_ends(self, after: int) -> list[int]:
        """Of the windows that hold any record."""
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
        """(partition, start)"""
        starts = [0]
        if window:
            cuts = {
                cut
                for checkpoint in self.checkpoints.values()
                for cut in checkpoint.cuts
                if window.start < cut < window.end
            }
            whole = range(window.start, window.end, self._spec.settings.pane_ms)
            starts = [start for start in sorted({*whole, *cuts}) if start >= self.cut]
        return [
            (p, start)
            for p, checkpoint in sorted(self.checkpoints.items())
            for start in starts
            if start in checkpoint.panes
        ]

    def _ranges(self, window: Window | None) -> dict[str, dict[str, int]]:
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

    def _read(self) -> str:
        return "seek" if any(checkpoint.read == "seek" for checkpoint in self.checkpoints.values()) else "scan"

    def _gaps(self) -> list[dict[str, Any]]:
        return [
            {"partition": partition, "from": gap.start, "to": gap.end, "reason": gap.reason}
            for partition, checkpoint in sorted(self.checkpoints.items())
            for gap in checkpoint.gaps
        ]

    def _skipped(self) -> Counter[str]:
        return sum((Counter(checkpoint.skipped) for checkpoint in self.checkpoints.values()), Counter[str]())

    def _warnings(self, window: Window | None) -> list[StandingWarning]:
        if window and window.complete:
            return stored_warnings.of_closed_window(self.checkpoints, window.start, window.end)
        return self._standing

    @cached_property
    def _standing(self) -> list[StandingWarning]:
        return stored_warnings.current(self.checkpoints)

    def _merge_warnings(self, samples: Collection[Sample], stubs: int) -> Iterator[StandingWarning]:
        kind = "bloom_filter_full" if self._spec.settings.filter_bytes() else "cap_reached"
        for text in dict.fromkeys(sample.warning for sample in samples if sample.warning):
            yield StandingWarning(kind, "", text)
        if stubs:
            yield StandingWarning("unredactable", "", f"leaves out {counted(stubs, 'record')} that cannot be redacted")
        if not all(sample.complete for sample in samples):
            yield StandingWarning("undersized", "", "is smaller than asked, since records were lost")

    @cached_property
    def _had_leaks(self) -> bool:
        return any(redaction_upgrade.had_leaks(self._store, self._spec, *each) for each in self.checkpoints.items())

    def content_id(self, window: Window | None) -> str:
        """Equal for snapshots that show the same, and cheap to find."""
        spec = self._spec
        counts = [self.checkpoints[partition].panes[start][0] for partition, start in self._panes(window)]
        extra: list[Any] = [] if window and window.complete else [self._gaps(), self._read(), self._skipped()]
        if extra and (warnings := self._warnings(window)):
            extra.append([warning.key for warning in warnings])
        if extra and self._had_leaks:
            extra.append("redacted again")
        return digest([spec.lineage, spec.codec.fingerprint(), window, self._ranges(window), counts, extra])

    def _read_pane(self, partition: int, start: int) -> dict[bytes, SamplerState]:
        return redaction_upgrade.read_pane(self._store, self._spec, partition, start, self.checkpoints[partition])

    def _read_record(self, partition: int, offset: int) -> Record:
        return redaction_upgrade.read_record(self._store, self._spec, partition, offset, self.checkpoints[partition])

    def _samples(self, window: Window | None) -> dict[bytes, Sample]:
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
        """`partial` is given for a closed window, as it was when the window closed."""
        spec, samples = self._spec, self._samples(window)
        picks = sorted(
            (*pick, group)
            for group, sample in samples.items()
            for pick in zip(sample.partitions.tolist(), sample.offsets.tolist(), sample.weights.tolist(), strict=True)
        )
        entries = [SampledRecord(*pick, self._read_record(pick[0], pick[1])) for pick in picks]
        stubs = [entry for entry in entries if entry.record.stub]
        entries = [entry for entry in entries if not entry.record.stub]
        sizes = Counter(entry.group for entry in entries)
        warnings = [*self._warnings(window), *self._merge_warnings(samples.values(), len(stubs))]
        span = window and {
            "start": iso(window.start),
            "end": iso(window.end),
            "complete": window.complete,
            "partial": window.start < self.cut or (self.is_partial(window) if partial is None else partial),
        }
        manifest = {
            "format_version": FORMAT_VERSION,
            "id": f"{_stamp(window.start)}-{_stamp(window.end)}-{spec.lineage[:8]}" if window else _stamp(now_ms),
            "created_at": iso(now_ms),
            "topic": spec.topic,
            "sampler": spec.name,
            "type": spec.settings.kind,
            "settings": spec.shown_settings,
            "redact": spec.shown_rules,
            "seed": spec.seed,
            "read": self._read(),
            "size": len(entries),
            "seen": sum(sample.seen for sample in samples.values()),
            "seen_exact": all(checkpoint.exact for checkpoint in self.checkpoints.values()),
            "filtered": sum(checkpoint.filtered for checkpoint in self.checkpoints.values()),
            "skipped": dict(sorted((self._skipped() + Counter(unredactable=len(stubs))).items())),
            "partitions": self._ranges(window),
            "gaps": self._gaps(),
            "window": span,
            "groups": [
                {"group": msgspec.Raw(group), "seen": sample.seen, "size": sizes[group], "estimates": sample.estimates}
                for group, sample in samples.items()
                if group != ALL
            ],
            "estimates": samples[ALL].estimates if ALL in samples else {},
            "undersized": not all(sample.complete for sample in samples.values()),
            "warnings": [warning.sentence for warning in warnings],
            "left_out": [left_out(entry, "unredactable") for entry in stubs]
            + [left_out(entry, "unreadable_headers") for entry in entries if entry.record.headers_lost],
            "lineage": spec.lineage,
            "log_id": spec.shown_log_id,
            "content_id": self.content_id(window),
        }
        not_before = max(self.cut, *(checkpoint.not_before for checkpoint in self.checkpoints.values()))
        return Snapshot(spec, window, entries, manifest, not_before, tuple(warnings))


def _stamp(ms: int) -> str:
    """Of fixed width, so that ids sort by time."""
    moment = EPOCH + timedelta(milliseconds=ms)
    return f"{moment.year:04}{moment:%m%dT%H%M%S}.{ms % 1000:03}Z"
