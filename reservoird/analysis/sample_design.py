"""How a sample was drawn, as far as the estimator needs to know. It is read from the manifest and the record lines."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from reservoird.common.arrays import Floats, Ints

_FAVOUR_RECENT = ("time_decay", "recency_biased")


class Selection(NamedTuple):
    """The paths that decide whether a record is selected. `Selection()` is every record."""

    equal: Collection[str] = ()  # held to one value, as in a row of `--by`
    tested: Collection[str] = ()  # under any other condition


@dataclass(frozen=True)
class SampleDesign:
    """Build it once for a sample, and pass it to each call of the estimator."""

    weights: Floats
    why_no_margins: str | None = None
    why_no_totals: str | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, manifest: Mapping[str, Any] | None, lines: Sequence[Mapping[str, Any]], thinned: float = 1.0
    ) -> "SampleDesign":
        """`thinned` is the share of the sample's lines that `lines` holds, if they are a random part of it."""
        weights = np.array([line.get("weight", 1.0) for line in lines], np.float64) / thinned
        kind = manifest["type"] if manifest else None
        recent = "the sample favours recent records on purpose" if kind in _FAVOUR_RECENT else None
        return cls(weights, "the sample is not random" if kind == "every_nth" else recent, recent)

    def only(self, rows: Ints) -> "SampleDesign":
        """Returns the design for arrays that cover only these lines. The other lines count as not selected."""
        return replace(self, weights=self.weights[rows])
