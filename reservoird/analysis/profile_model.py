"""What a profile holds. `inspect --json` and the HTTP API give these structures as JSON."""

import msgspec
from msgspec import UNSET, UnsetType

from reservoird.analysis.estimate import Estimate, WhyRough


class Figure(msgspec.Struct):
    """An estimate about all the records, with its 95% margin if the sampler gives one."""

    estimate: float
    low: float | None
    high: float | None
    rough: bool
    why_rough: WhyRough | None

    @classmethod
    def of(cls, found: Estimate) -> "Figure | None":
        if found.estimate is None:
            return None
        return cls(found.estimate, found.low, found.high, found.rough, found.why_rough)


class Share(msgspec.Struct):
    """A share of all the records, from 0 to 1, with its 95% margin if the sampler gives one."""

    label: str
    share: float
    low: float | None = None
    high: float | None = None
    rough: bool = False
    why_rough: WhyRough | None = None
    sampled: int = 0
    bytes: Figure | UnsetType = UNSET  # these records' share of all the bytes; for common values and partitions


class Numbers(msgspec.Struct):
    """Where a field's numbers lie. The extremes are the sample's: a sample cannot estimate the topic's."""

    smallest_sampled: float
    largest_sampled: float
    median: Figure | None
    p99: Figure | None


class Sizes(Numbers):
    """The records' sizes, in bytes of key and value."""

    mean: Figure | None
    total: Figure | None  # None if the sampler gives no totals


class TimeSpan(msgspec.Struct):
    """The earliest and the latest timestamp in the sample, in ISO 8601."""

    first_sampled: str
    last_sampled: str


class Field(msgspec.Struct):
    """The profile of one path. It has either its commonest values or a histogram."""

    path: str
    types: list[str]  # the commonest first
    nulls: Share  # missing counts as null
    distinct: int  # in the sample
    values: list[Share]
    histogram: list[Share]
    edges: list[float]  # between the histogram's bins
    numbers: Numbers | None = None  # beside a histogram


class Profile(msgspec.Struct):
    """The profile of a sample, as the command line and the status page show it."""

    records: int
    basis: str  # a sentence on how to read the figures
    fields: list[Field]
    more_fields: bool
    partitions: list[Share]  # by number; each label is the number
    time: TimeSpan | None
    sizes: Sizes | None
    why_no_sizes: str | None  # a clause; no share then has `bytes` either
    covers: list[str]  # sentences that say which records the profile is about
    warnings: list[str]
