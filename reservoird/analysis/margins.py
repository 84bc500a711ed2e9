"""How far a share found in a sample may lie from the topic's."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

CONFIDENCE = 0.95
FAVOUR_RECENT = ("time_decay", "recency_biased")
_STEPS = 40


def why_no_margins(manifest: Mapping[str, Any]) -> str | None:
    """None if the sampler's chances are known and even enough to give margins."""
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
    def __init__(self, weights: Sequence[float], replace: bool) -> None:
        """Under `per`, no share varies more than if all groups were sampled as thinly as the thinnest."""
        thinness = max(weights, default=1.0) - (0 if replace else 1)
        self._worth = sum(weights) / thinness if thinness > 1e-9 else math.inf  # in independent draws

    def around(self, share: float, rivals: int = 1) -> tuple[float, float]:
        """A likelihood-ratio interval, widened by half a record.

        A value shown for being the commonest of many `rivals` was probably lucky, so all of them share the risk.
        """
        if self._worth == math.inf:
            return share, share
        bar = NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / 2 / rivals) ** 2 / 2 / self._worth
        half = 0.5 / self._worth
        return _edge(max(0.0, share - half), 0.0, bar), _edge(min(1.0, share + half), 1.0, bar)


def _edge(share: float, far: float, bar: float) -> float:
    near = share
    for _ in range(_STEPS if share != far else 0):
        middle = (near + far) / 2
        pairs = ((share, middle), (1 - share, 1 - middle))
        if sum(found * math.log(found / true) if true else math.inf for found, true in pairs if found) > bar:
            far = middle
        else:
            near = middle
    return far
