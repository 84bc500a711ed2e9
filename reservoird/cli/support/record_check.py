"""Tries a topic's paths and redact rules on real records, for `check --connect`."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from reservoird.common.counting import counted
from reservoird.config.model import Config, Topic
from reservoird.decoding.batch import Batch
from reservoird.decoding.column import Column
from reservoird.engine.diagnostics.field_hints import fields_of, near_name
from reservoird.engine.diagnostics.hints import explain_absence, join, payload_hint
from reservoird.engine.diagnostics.payload_hints import commonest
from reservoird.engine.measures.computation import what_is_lacking
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.status import SamplerStatus
from reservoird.reading.codec_factory import codec_for
from reservoird.records.paths import BROKEN, MISSING, Path
from reservoird.records.record import Message
from reservoird.records.redaction_settings import Redact
from reservoird.samplers.settings import Settings
from reservoird.state.store import MemoryStore

_EXAMPLES = 40


@dataclass
class RecordCheckReport:
    """What `check` prints about one topic: lines for stdout, and warnings."""

    lines: list[str] = field(default_factory=list)
    mistakes: list[str] = field(default_factory=list)  # warnings about a path or rule, which fail --strict
    notes: list[str] = field(default_factory=list)  # other warnings


class RecordCheck:
    """Runs one topic's paths, redact rules and samplers on some of its records. `check` makes one for each topic."""

    def __init__(self, config: Config, name: str, topic: Topic, records: Mapping[int, Sequence[Message]]) -> None:
        self._config, self._name, self._topic, self._records = config, name, topic, records
        self._codec = codec_for(config, topic, for_measures=True)
        self._now_ms = int(time.time() * 1000)
        self._batches = [Batch(p, some, self._codec, self._now_ms) for p, some in sorted(records.items())]
        self._total = sum(map(len, self._batches))
        named = (path for sampler in topic.samplers.values() for path in (*sampler.paths, *sampler.measured_paths))
        self._paths = list(dict.fromkeys(named))
        self._report = RecordCheckReport()

    def run(self) -> RecordCheckReport:
        """Raises Unavailable if the schema registry does not answer."""
        if not self._batches:
            return RecordCheckReport([f"{self._name} has no records, so its paths and rules were not tried"])
        if self._codec.schema_cache:
            self._codec.schema_cache.patient = True
        for batch in self._batches:
            batch.prepare(self._paths)
        where = counted(len(self._batches), "partition")
        self._report.lines.append(f"{self._name}: tried {counted(self._total, 'recent record')} from {where}")
        self._try_rules()  # first, since whatever looks at a record later redacts it again, and counts again
        absent = {path for path in self._paths if not self._try_path(path)}
        for name, settings in self._topic.samplers.items():
            self._try_sampler(str(name), settings, absent)
            self._try_measures(str(name), settings, absent)
        return self._report

    def _share(self, count: int) -> str:
        percent = min(max(round(100 * count / self._total), 1), 99) if 0 < count < self._total else 100 * bool(count)
        return f"{percent}% of records ({count:,} of {self._total:,})"

    def _examples(self, batches: list[Batch], rows: list[list[int]] | None = None) -> list[Batch]:
        """Returns a few evenly spaced rows of each batch, chosen among `rows` if given."""
        each = max(1, _EXAMPLES // len(batches))
        chosen = rows or [list(range(len(batch))) for batch in batches]
        return [b.only(some[:: -(-len(some) // each)]) for b, some in zip(batches, chosen, strict=True) if some]

    def _did_you_mean(self, path: Path) -> str:
        """Suggests a field with a similar name. It looks before redaction, which may drop the field that was meant."""
        codec = codec_for(self._config, replace(self._topic, redact=Redact()), for_measures=True)
        batches = self._examples([Batch(p, some, codec, self._now_ms) for p, some in self._records.items()])
        for batch in batches:
            batch.prepare([path])
        close = near_name(path, [found for batch in batches for found in fields_of(batch, path.root)])
        return f"; did you mean {close}?" if close else ""

    def _try_path(self, path: Path) -> bool:
        """Reports how many records have the path, and returns whether any has."""
        values = [value for batch in self._batches for value in batch.column(path).values]
        count = sum(value is not MISSING and value is not BROKEN for value in values)
        nulls = sum(value is None for value in values)
        extra = self._did_you_mean(path) if not count else f", but null in {nulls:,}" if nulls else ""
        self._report.lines.append(f"  {path}: in {self._share(count)}{extra}")
        if count:
            return True
        hints = [explain_absence(examples, path) for examples in self._examples(self._batches)]
        advice = commonest(hint.public for hint in hints), commonest(hint.private for hint in hints)
        warning = join(f"{self._name}: none of {counted(self._total, 'record')} has {path}", *advice)
        users = [each for each in self._topic.samplers.values() if path in (*each.paths, *each.measured_paths)]
        is_expected = not extra and all(path in each.where and each.where[path].exists is False for each in users)
        (self._report.notes if is_expected else self._report.mistakes).append(warning)
        return False

    def _try_rules(self) -> None:
        if not (redactor := self._codec.redactor):
            return
        stubs = [[row for row in range(len(batch)) if batch.record(row).stub] for batch in self._batches]
        matches, standing = redactor.matches.copy(), redactor.warnings()
        for path, action in redactor.settings.all:
            near = "" if matches[path] else self._did_you_mean(path)
            self._report.lines.append(f"  redact {path} ({action}): matches {self._share(matches[path])}{near}")
        self._report.mistakes += [f"{self._name}: {warning.private}" for warning in standing]
        if count := sum(map(len, stubs)):
            hint = commonest(
                payload_hint(examples, Path(side), row)
                for examples in self._examples(self._batches, stubs)
                for side in redactor.sides
                for row in range(len(examples))
                if examples.payloads(side)[row]
            )
            found = f"{self._name}: {self._share(count)} cannot be redacted, and would be left out"
            self._report.mistakes.append(join(found, hint))

    def _try_measures(self, name: str, settings: Settings, absent: set[Path]) -> None:
        """Finds the measures whose path holds no numbers. Those on `absent` have a warning already."""
        for label, measure in settings.measures.items():
            if measure.path and measure.path not in absent:
                column = Column([value for batch in self._batches for value in batch.column(measure.path).values])
                if lacking := what_is_lacking(measure, column):
                    found = f"none of {counted(self._total, 'record')} has {lacking}"
                    self._report.mistakes.append(f'{self._name}/{name} has the measure "{label}", but {found}')

    def _try_sampler(self, name: str, settings: Settings, absent: set[Path]) -> None:
        """Runs the sampler, for the warnings that the daemon would give. Those about `absent` are given already."""
        if not settings.paths:
            return
        spec = SamplerSpec(self._name, name, settings, self._config.seed, self._codec)
        processor = SamplerProcessor(spec, MemoryStore(), SamplerStatus(settings))
        for batch in self._batches:
            processor.restore(batch.partition, batch.first)
            processor.feed(batch, None)
        processor.diagnostics.review(processor.checkpoints)
        self._report.lines.append(
            f"  {name} can use {self._share(sum(checkpoint.seen for checkpoint in processor.checkpoints.values()))}"
        )
        for warning in processor.diagnostics.standing(processor.checkpoints):
            reason, _, path = warning.subject.rpartition(" at ")
            if not (warning.is_of_topic or path in map(str, absent)):
                # A filter may be for rare records, and lateness is no fault of a path. A hint says otherwise.
                is_benign = reason == "late" or (warning.kind == "all_filtered" and warning.text.endswith(f"by {path}"))
                line = warning.line(self._name, name, processor.diagnostics.private_text(warning))
                (self._report.notes if is_benign else self._report.mistakes).append(line)
