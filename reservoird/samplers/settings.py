"""The settings that every sampler takes."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import msgspec
from msgspec import Meta

from reservoird.common.units import Duration, Period, Typed
from reservoird.decoding.conditions import Condition
from reservoird.decoding.question_syntax import Measure
from reservoird.records.paths import Path
from reservoird.records.time_format import TimeFormat
from reservoird.records.time_zones import TimeZone
from reservoird.samplers.base import Sampler

MOST_RECORDS = 10_000_000
_MOST_PANES = 10_000

Size: TypeAlias = Annotated[int, Meta(ge=1, le=MOST_RECORDS, description="Records in the sample.")]
Cap: TypeAlias = Annotated[int, Meta(ge=1, le=MOST_RECORDS, description="The most records in the sample.")]
Weight: TypeAlias = Annotated[Path, Meta(description="The path of each record's weight.")]


class MeasureName(Typed):
    """The name of a measure in manifests, labels and pages."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "minLength": 1, "maxLength": 100}

    def __init__(self, text: str) -> None:
        self._text = text

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (text.strip() and len(text) <= cls.schema["maxLength"] and text.isprintable()):
            raise ValueError("a measure's name has 1 to 100 printable characters")
        return cls(text)

    def __str__(self) -> str:
        return self._text


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="type"):
    """The settings of every sampler. A subclass adds its own, and its `tag` is the `type` in the config."""

    decays: ClassVar[bool] = False  # it reads `time` even without a window
    merges_panes: ClassVar[bool] = True  # one sample can be made of the samples of several stretches of time
    favours_recent: ClassVar[bool] = False  # its weights do not say how many records each stands for

    where: Annotated[dict[Path, Condition], Meta(description="Conditions by path; all must hold.")] = {}
    per: Annotated[tuple[Path, ...], Meta(description="One sample for each value of these paths.")] = ()
    max_groups: Annotated[
        int, Meta(ge=1, le=1_000_000, description='Groups beyond this many share the group `"__other__"`.')
    ] = 1000
    window: Annotated[Period, Meta(description="One sample for each window, aligned to the epoch in UTC.")] | None = (
        None
    )
    slide: Annotated[Period, Meta(description="Start a window this often. It must divide `window`.")] | None = None
    grace: Annotated[Duration, Meta(description="How long after its end a window takes records.")] = Duration(60_000)
    idle: Annotated[Period, Meta(description="A partition silent this long holds no window open.")] = Period(60_000)
    time: Annotated[Path, Meta(description="The time that `window` and `time_decay` read.")] = Path("timestamp")
    time_format: Annotated[TimeFormat, Meta(description="How the field in `time` is written.")] | None = None
    time_zone: Annotated[TimeZone, Meta(description="The zone of times that name none; otherwise UTC.")] | None = None
    measures: Annotated[
        dict[MeasureName, Measure], Meta(max_length=100, description="Figures to estimate from each snapshot, by name.")
    ] = {}

    def sampler(self) -> type[Sampler[Any, Any]]:
        """The algorithm that these settings choose."""
        raise NotImplementedError

    def guarantee(self) -> str:
        """What the sample is, in one sentence."""
        raise NotImplementedError

    def most_records(self) -> int:
        """The most that one group of one window shows."""
        return int(getattr(self, "size", 0))

    def filter_bytes(self) -> int:
        """Memory beside records that one group of one window takes in each partition."""
        return 0

    def why_no_seek(self) -> str | None:
        """None if the offsets that win can be listed without reading the records."""
        return f"{self.kind} chooses records by their content or their order, so it has to read them all"

    def problems(self) -> Iterator[tuple[str, str]]:
        """(setting, message) for each rule that spans several settings."""
        if self.slide and not self.window:
            yield "slide", "needs a window"
        elif self.slide and self.window:
            if self.window.ms % self.slide.ms:
                yield "slide", f"must divide the window evenly, and {self.slide} does not divide {self.window}"
            elif self.window.ms // self.slide.ms > _MOST_PANES:
                yield "slide", f"a window spans at most {_MOST_PANES:,} slides"
        if self.time == Path("timestamp"):
            needs = 'needs "time" to name a field, such as value.created_at'
            if self.time_format:
                yield "time_format", f"{needs}; the Kafka timestamp has no format"
            if self.time_zone:
                yield "time_zone", f"{needs}; it does not move windows, which are aligned in UTC"
        for path, condition in self.where.items():
            if condition == Condition():
                yield "where", f"{path} has no condition"
        for name, measure in self.measures.items():
            if why := self.why_no_measure(measure):
                yield f"measures.{name}", why

    def why_no_measure(self, measure: Measure) -> str | None:
        """None if its samples can give the measure."""
        if self.favours_recent and measure.kind in ("count", "sum"):
            return (
                f"{self.kind} favours recent records, so it cannot give a {measure.kind}; "
                "use a mean, percentile or share, or a uniform sampler with a window"
            )
        return None

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def weight_path(self) -> Path | None:
        return getattr(self, "weight", None)

    @property
    def field_path(self) -> Path | None:
        return getattr(self, "field", None)

    @property
    def time_path(self) -> Path | None:
        return self.time if self.window or self.decays else None

    @property
    def paths(self) -> list[Path]:
        return [*self.where, *self.per, *filter(None, (self.weight_path, self.field_path, self.time_path))]

    @property
    def measured_paths(self) -> list[Path]:
        """These are read only from the sampled records, so they are not among `paths`."""
        return [path for measure in self.measures.values() for path in measure.paths]

    def without_measures(self) -> Self:
        return msgspec.structs.replace(self, measures={})

    @property
    def pane_ms(self) -> int:
        """A window is the merge of its panes. Zero without a window."""
        pane = self.slide or self.window
        return pane.ms if pane else 0
