"""Finds the paths in --where, --weight and --per that no record has, which are most often typing mistakes."""

import logging

from reservoird.common.counting import counted
from reservoird.common.errors import UsageError
from reservoird.common.logs import printable
from reservoird.decoding.batch import Batch
from reservoird.decoding.conditions import Filter
from reservoird.engine.diagnostics.hints import explain_absence, join
from reservoird.engine.diagnostics.payload_hints import binary_hint, commonest
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.records.paths import MISSING, PAYLOADS, Broken, Missing, Path

log = logging.getLogger(__name__)
_EXAMPLES = 20


class UnseenPaths:
    """SampleReader shows it every batch. A field may be rare, so a path counts as wrong only once reading has ended."""

    def __init__(self, spec: SamplerSpec) -> None:
        self.examined = 0
        self._settings = spec.settings
        self._paths = list(dict.fromkeys(spec.settings.paths))
        self._examples: Batch | None = None

    def examine(self, batch: Batch) -> None:
        if not self._paths:
            return
        batch.prepare(self._paths)
        self._paths = [path for path in self._paths if batch.column(path).types <= {Missing, Broken}]
        self.examined += len(batch)
        if self._examples is None or len(self._examples) < min(_EXAMPLES, len(batch)):
            self._examples = batch.only(list(range(0, len(batch), -(-len(batch) // _EXAMPLES))))

    def warn_while_reading(self) -> None:
        for path in self._paths:
            log.warning("%s", self._describe(path, "read so far"))

    def check(self) -> list[str]:
        """Raises UsageError if the sample needs a path that no record has. Returns warnings about the other ones.

        A condition such as `value.error=null` passes without its field, and a seek may well not have met that.
        """
        settings, unseen = self._settings, self._paths if self.examined else []
        needed = {path for path, condition in settings.where.items() if not Filter(condition).holds(MISSING)}
        needed |= {*settings.per, *filter(None, [settings.weight_path])}
        if wrong := [self._describe(path, "read") for path in unseen if path in needed]:
            raise UsageError("\n".join(wrong))
        return [self._describe(path, "read") for path in unseen]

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
