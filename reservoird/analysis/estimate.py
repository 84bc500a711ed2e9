"""What the estimator returns: a figure, its 95% margin, and whether to trust that margin."""

from typing import Final, Literal, NamedTuple, TypeAlias

WhyRough: TypeAlias = Literal["heavy_tail", "uneven_weights", "busy_keys", "few_records", "few_keys", "beyond_sample"]

_REASONS: Final[dict[WhyRough, str]] = {
    "heavy_tail": "a few very large values decide it, and the sample may have missed larger ones",
    "uneven_weights": "a few records stand for very many others",
    "busy_keys": "keys were sampled, and a few busy keys may decide it",
    "few_records": "too few sampled records are behind it",
    "few_keys": "too few sampled keys are behind it",
    "beyond_sample": "too few sampled records lie beyond this percentile",
}


class Tail(NamedTuple):
    """How far the most extreme values of a sample lie from the rest."""

    hill: float = 0.0  # Hill's index. From 0.5 up, the variance may be infinite
    length: int = 0  # the values that it was computed from


class Estimate(NamedTuple):
    """One figure about the records that a sample was drawn from. Its numbers are finite, or None."""

    estimate: float | None  # None if there is none, as for the mean of no records
    low: float | None  # `low` and `high` are both None if the sample gives no margin
    high: float | None
    sampled: int  # the sampled records behind it
    rough: bool = False  # the truth may well lie outside the margin
    why_rough: WhyRough | None = None
    is_exact: bool = False  # it is the truth. A margin of zero is not enough: a median of equal values has one too
    tail: Tail = Tail()  # for `rough.judge_together`

    def marked(self, why: WhyRough | None) -> "Estimate":
        return self._replace(rough=True, why_rough=why) if why else self


def reason(why: WhyRough) -> str:
    """Says why an estimate is rough, as a clause. The caller adds the cure, in its own flags or settings."""
    return _REASONS[why]
