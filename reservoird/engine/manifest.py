"""Builds a snapshot's manifest: the JSON object that says what was sampled, how, and what is missing."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta
from typing import Any

import msgspec

from reservoird.common.counting import counted
from reservoird.common.units import EPOCH, iso
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.groups import ALL
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import FORMAT_VERSION, SampledRecord, Window, left_out
from reservoird.engine.stored import PartitionCheckpoint
from reservoird.samplers.base import Sample


def build(
    spec: SamplerSpec,
    checkpoints: Mapping[int, PartitionCheckpoint],
    samples: Mapping[bytes, Sample],
    *,
    entries: list[SampledRecord],
    stubs: list[SampledRecord],
    warnings: list[StandingWarning],
    window: Window | None,
    partial: bool,
    ranges: dict[str, dict[str, int]],
    content_id: str,
    now_ms: int,
) -> dict[str, Any]:
    """`samples` are by group. `stubs` were sampled, but are left out of `entries` since they cannot be redacted."""
    sizes = Counter(entry.group for entry in entries)
    is_counted = all(checkpoint.exact for checkpoint in checkpoints.values())
    span = window and {
        "start": iso(window.start),
        "end": iso(window.end),
        "complete": window.complete,
        "partial": partial,
    }
    return {
        "format_version": FORMAT_VERSION,
        "id": f"{_id_time(window.start)}-{_id_time(window.end)}-{spec.lineage[:8]}" if window else _id_time(now_ms),
        "created_at": iso(now_ms),
        "topic": spec.topic,
        "sampler": spec.name,
        "type": spec.settings.kind,
        "settings": spec.shown_settings,
        "redact": spec.shown_rules,
        "seed": spec.seed,
        "read": read_mode(checkpoints),
        "size": len(entries),
        "seen": sum(sample.seen for sample in samples.values()),
        "seen_exact": is_counted,
        "tried": None if is_counted else sum(sample.tried or 0 for sample in samples.values()),
        "filtered": sum(checkpoint.filtered for checkpoint in checkpoints.values()),
        "skipped": dict(sorted((skipped(checkpoints) + Counter(unredactable=len(stubs))).items())),
        "partitions": ranges,
        "gaps": gaps(checkpoints),
        "window": span,
        "groups": [
            {"group": msgspec.Raw(group), "seen": sample.seen, "size": sizes[group], "estimates": sample.estimates}
            for group, sample in samples.items()
            if group != ALL
        ],
        "estimates": samples[ALL].estimates if ALL in samples else {},
        "missed_key_records": _missed_key_records(samples.values()),
        "undersized": not all(sample.complete for sample in samples.values()),
        "warnings": [warning.sentence for warning in warnings],
        "left_out": [left_out(entry, "unredactable") for entry in stubs]
        + [left_out(entry, "unreadable_headers") for entry in entries if entry.record.headers_lost],
        "lineage": spec.lineage,
        "log_id": spec.shown_log_id,
        "content_id": content_id,
    }


def read_mode(checkpoints: Mapping[int, PartitionCheckpoint]) -> str:
    return "seek" if any(checkpoint.read == "seek" for checkpoint in checkpoints.values()) else "scan"


def gaps(checkpoints: Mapping[int, PartitionCheckpoint]) -> list[dict[str, Any]]:
    return [
        {"partition": partition, "from": gap.start, "to": gap.end, "reason": gap.reason}
        for partition, checkpoint in sorted(checkpoints.items())
        for gap in checkpoint.gaps
    ]


def skipped(checkpoints: Mapping[int, PartitionCheckpoint]) -> Counter[str]:
    """Counts the skipped records of all partitions, by reason."""
    return sum((Counter(checkpoint.skipped) for checkpoint in checkpoints.values()), Counter[str]())


def merge_warnings(spec: SamplerSpec, samples: Collection[Sample], stubs: int) -> Iterator[StandingWarning]:
    """Yields the warnings that can be found only once the partitions' samples are merged."""
    kind = "bloom_filter_full" if spec.settings.filter_bytes() else "cap_reached"
    for text in dict.fromkeys(sample.warning for sample in samples if sample.warning):
        yield StandingWarning(kind, "", text)
    if stubs:
        yield StandingWarning("unredactable", "", f"leaves out {counted(stubs, 'record')} that cannot be redacted")
    if not all(sample.complete for sample in samples):
        yield StandingWarning("undersized", "", "is smaller than asked, since records were lost")


def _missed_key_records(samples: Collection[Sample]) -> int | None:
    """Of the groups' busiest missed keys together. It is 0 only if every group can rule one out."""
    each = [sample.missed_key_records for sample in samples]
    return sum(filter(None, each)) or (None if None in each or not each else 0)


def _id_time(ms: int) -> str:
    """Formats a time at a fixed width, so that snapshot ids sort by time."""
    moment = EPOCH + timedelta(milliseconds=ms)
    return f"{moment.year:04}{moment:%m%dT%H%M%S}.{ms % 1000:03}Z"
