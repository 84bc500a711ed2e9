"""Margins of error: how far a share found in a sample may lie from the topic's true share."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

CONFIDENCE = 0.95
FAVOUR_RECENT = ("time_decay", "recency_biased")
_STEPS = 40


def why_no_margins(manifest: Mapping[str, Any]) -> str | None:
    """Returns why this snapshot's shares can have no margins, or None if they can."""
    kind = manifest["type"]
    if kind in ("weighted", "proportional"):
        return "light records are rarely kept, so a sample cannot tell how much it has missed of them"
    if kind == "by_key" or manifest["settings"].get("field"):
        return "records are kept together by value, and one busy value can change any share"
    if kind == "every_nth":
        return "the sample is not random"
    if kind in FAVOUR_RECENT:
        return "the sample favours recent records on purpose"
    return None if kind in ("uniform", "fraction") else "none are known for this type"


class Margins:
    """Gives confidence intervals for the shares in one snapshot's field profile."""

    def __init__(self, weights: Sequence[float], replace: bool) -> None:
        """Uses the largest weight. Under `per`, that assumes every group is sampled as sparsely as the sparsest."""
        variance_factor = max(weights, default=1.0) - (0 if replace else 1)
        self._effective_size = (
            sum(weights) / variance_factor if variance_factor > 1e-9 else math.inf
        )  # in independent draws

    def around(self, share: float, candidates: int = 1) -> tuple[float, float]:
        """Returns a likelihood-ratio interval, widened by half a record.

        A value that is shown because it was the commonest of many `candidates` is probably overestimated, so the
        allowed error is divided among them all.
        """
        if self._effective_size == math.inf:
            return share, share
        limit = NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / 2 / candidates) ** 2 / 2 / self._effective_size
        half = 0.5 / self._effective_size
        return _interval_end(max(0.0, share - half), 0.0, limit), _interval_end(min(1.0, share + half), 1.0, limit)


def _interval_end(share: float, far: float, limit: float) -> float:
    """Bisects between `share` and `far` for the true share at which the divergence reaches `limit`."""
    near = share
    for _ in range(_STEPS if share != far else 0):
        middle = (near + far) / 2
        pairs = ((share, middle), (1 - share, 1 - middle))
        if sum(found * math.log(found / true) if true else math.inf for found, true in pairs if found) > limit:
            far = middle
        else:
            near = middle
    return far
