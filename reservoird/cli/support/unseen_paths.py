"""Finds typing mistakes in --where, --weight and --per: a path that no record has, or a condition that none meets."""

import logging
from collections.abc import Callable, Mapping, Sequence

from reservoird.common.counting import counted
from reservoird.common.errors import UsageError
from reservoird.common.logs import printable
from reservoird.decoding.batch import Batch
from reservoird.decoding.column import Column
from reservoird.decoding.conditions import Filter
from reservoird.engine.diagnostics.field_hints import fields_of, near_name
from reservoird.engine.diagnostics.hints import explain_absence, join
from reservoird.engine.diagnostics.payload_hints import binary_hint, commonest
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.records.paths import MISSING, PAYLOADS, Broken, Missing, Path
from reservoird.records.record import Message

log = logging.getLogger(__name__)
_EXAMPLES = 20
_MOST_VALUES = 1000
_MOST_VALUE_BYTES = 20_000_000  # of the records whose values are kept
_MISSPELT_AFTER = 100_000  # records


class UnseenPaths:
    """SampleReader shows it every batch. A field may be rare, so a path is judged when reading has ended.

    One that looks misspelt is judged sooner, by `stop_if_misspelt`.
    """

    def __init__(self, spec: SamplerSpec) -> None:
        self.examined = 0
        self._settings = spec.settings
        self._paths = list(dict.fromkeys(spec.settings.paths))
        self._examples: Batch | None = None
        self._values: dict[Path, list[object]] = {path: [] for path in spec.settings.where}  # the first of each path
        self._value_bytes = 0
        self._has_judged_spelling = False

    def examine(self, batch: Batch) -> None:
        self._keep_values(batch)
        if not self._paths:
            return
        batch.prepare(self._paths)
        self._paths = [path for path in self._paths if batch.column(path).types <= {Missing, Broken}]
        self.examined += len(batch)
        if self._examples is None or len(self._examples) < min(_EXAMPLES, len(batch)):
            self._examples = batch.only(list(range(0, len(batch), -(-len(batch) // _EXAMPLES))))

    def _keep_values(self, batch: Batch) -> None:
        wanted = [path for path, values in self._values.items() if len(values) < _MOST_VALUES]
        if wanted and self._value_bytes < _MOST_VALUE_BYTES:
            batch.prepare(wanted)
            self._value_bytes += batch.size()
            for path in wanted:
                self._values[path] += batch.column(path).values[:_MOST_VALUES]

    def stop_if_misspelt(self, fetch_newest: Callable[[], Mapping[int, Sequence[Message]]]) -> None:
        """Raises UsageError if many records lack a needed path and have one like it, so a large topic need not be read.

        A scan begins with the oldest records, and a field may be new. So the newest must lack it too.
        """
        if self._has_judged_spelling or self.examined < _MISSPELT_AFTER or not (examples := self._examples):
            return
        self._has_judged_spelling = True
        paths = [path for path in self._needed() if near_name(path, fields_of(examples, path.root))]
        for partition, messages in fetch_newest().items() if paths else ():
            newest = Batch(partition, messages, examples.codec, 0)
            newest.prepare(paths)
            paths = [path for path in paths if newest.column(path).types <= {Missing, Broken}]
        if paths:
            override = "If the field is only rare, add --read scan, which reads to the end."
            raise UsageError("\n".join([*(self._describe(path, "read so far") for path in paths), override]))

    def why_none_pass(self) -> list[str]:
        """For a sample that --where left empty. Raises UsageError for a condition of the wrong type, or gives hints."""
        from reservoird.engine.answers.path_check import Finding, why_never_met  # `sample` starts sooner without it

        findings: list[Finding] = []
        for path, condition in self._settings.where.items():
            if not Filter(condition).mask(column := Column(self._values[path])).any():
                findings += why_never_met(column, path, condition)
        if errors := [printable(f"--where: {finding.text}") for finding in findings if finding.is_error]:
            raise UsageError("\n".join(errors))
        return [printable(f"--where: {finding.text}") for finding in findings]

    def warn_while_reading(self) -> None:
        for path in self._paths:
            log.warning("%s", self._describe(path, "read so far"))

    def check(self) -> list[str]:
        """Raises UsageError if the sample needs a path that no record has. Returns warnings about the other ones.

        A condition such as `value.error=null` passes without its field, and a seek may well not have met that.
        """
        if not self.examined:
            return []
        if wrong := [self._describe(path, "read") for path in self._needed()]:
            raise UsageError("\n".join(wrong))
        return [self._describe(path, "read") for path in self._paths]

    def _needed(self) -> list[Path]:
        """The unseen paths without which a record cannot be sampled."""
        settings = self._settings
        needed = {path for path, condition in settings.where.items() if not Filter(condition).holds(MISSING)}
        needed |= {*settings.per, *filter(None, [settings.weight_path])}
        return [path for path in self._paths if path in needed]

    def _describe(self, path: Path, read: str) -> str:
        settings, examples = self._settings, self._examples
        assert examples
        flag = "--where" if path in settings.where else "--per" if path in settings.per else "--weight"
        hint = explain_absence(examples, path)
        found = f"{flag}: {path} is in none of the {counted(self.examined, 'record')} {read}"
        return printable(join(found, _how_to_decode(examples, path) or hint.public, hint.private))


def _how_to_decode(examples: Batch, path: Path) -> str:
    """For payloads that cannot be decoded, names the flags that would help."""
    if path.root not in PAYLOADS or path.root in examples.codec.local or examples.column(path).types != {Broken}:
        return ""
    has_registry, payloads = bool(examples.codec.schema_cache), enumerate(examples.payloads(path.root))
    return commonest(
        binary_hint(path.root, payload, examples.headers(row), has_registry, flags=True)
        for row, payload in payloads
        if payload
    )
