"""The parts of a sample that were drawn separately, as its manifest describes them.

Under `per`, each group is such a part, which statisticians call a stratum. Otherwise the whole sample is one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import msgspec
import numpy as np

from reservoird.common.arrays import Floats, Ints, Mask
from reservoird.records.scalars import canonical

Line: TypeAlias = Mapping[str, Any]
Manifest: TypeAlias = Mapping[str, Any]

_OVERFLOW = b'"__other__"'


@dataclass(frozen=True)
class Strata:
    """Each array has one entry a stratum."""

    seen: Floats  # the records that it was drawn from; NaN without a manifest
    size: Floats  # the records that the snapshot holds of it
    lines: Ints  # those of them that were read
    distinct_keys: Floats  # under `by_key`; otherwise NaN
    overflow: int | None  # the place of the group "__other__"

    @classmethod
    def of(cls, manifest: Manifest | None, lines: Sequence[Line]) -> tuple["Strata", Ints]:
        """Also returns each line's stratum."""
        described = list((manifest.get("groups") or [manifest]) if manifest else ())
        places = {_name(part.get("group")): place for place, part in enumerate(described)}
        if manifest and not manifest.get("groups"):
            codes = np.zeros(len(lines), np.int64)
        else:
            names = (_name(line.get("group")) for line in lines)
            codes = np.array([places.setdefault(name, len(places)) for name in names], np.int64)
        count = max(1, len(places), len(described))
        described += [{}] * (count - len(described))
        read = np.bincount(codes, minlength=count)
        return cls(
            seen=np.array([part.get("seen") for part in described], np.float64),
            size=np.array([part.get("size", own) for part, own in zip(described, read, strict=True)], np.float64),
            lines=read,
            distinct_keys=np.array([part.get("estimates", {}).get("distinct_keys") for part in described], np.float64),
            overflow=places.get(_OVERFLOW),
        ), codes

    def __len__(self) -> int:
        return len(self.seen)

    @cached_property
    def total_seen(self) -> float:
        return float(self.seen.sum())

    @cached_property
    def all_have_lines(self) -> bool:
        return bool(self.lines[self.seen > 0].all())

    def sum(self, codes: Ints, values: Floats | Mask) -> Floats:
        return np.bincount(codes, values, len(self)).astype(np.float64)


def _name(group: Any) -> bytes:
    """A manifest that was never written out still holds its groups' names as JSON."""
    return canonical(msgspec.json.decode(group) if isinstance(group, msgspec.Raw) else group)


def offsets_spanned(manifest: Manifest) -> int:
    """The offsets that the snapshot covers, without those that were lost."""
    lost = 0
    for gap in manifest.get("gaps", ()):
        span = manifest["partitions"].get(str(gap["partition"]))
        if span and gap["reason"] == "retention":
            lost += max(0, min(gap["to"], span["to"]) - max(gap["from"], span["from"]))
    return int(sum(span["to"] - span["from"] for span in manifest.get("partitions", {}).values())) - lost
