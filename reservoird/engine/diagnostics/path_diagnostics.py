"""Watches which records a sampler drops, and keeps the warnings in its checkpoints up to date."""

from collections.abc import Iterator, Mapping

import numpy as np

from reservoird.common.arrays import Mask
from reservoird.decoding.batch import Batch
from reservoird.engine import stored
from reservoird.engine.diagnostics import recent_records, stored_warnings
from reservoird.engine.diagnostics.hints import explain, join
from reservoird.engine.diagnostics.standing_warning import NEVER_SEEN, StandingWarning, distinct
from reservoird.engine.record_filter import FILTERED, Selection
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.stored import PartitionCheckpoint, Recent
from reservoird.engine.windows import skip_counts
from reservoird.engine.windows.watermark import sealed_through
from reservoird.kafka.log_id import has_topic_id, is_builtin
from reservoird.records.paths import Path
from reservoird.state.store import Store

NO_TOPIC_ID = (
    "the brokers give no topic id, so it cannot be detected if the topic is deleted and made again, and "
    "the old and new records would be mixed; rename the samplers when you make the topic again"
)
_EXAMPLES = 5
_LARGE_EXAMPLES_BYTES = 20_000
_STALE_MS = 3_600_000  # a partition that is silent this long, while others are read, has no recent records
_CLEAN_RECORDS = 1000  # after a restart, this many redacted records without a leak end its stored warning
_YEAR_MS = 365 * 86_400_000


class PathDiagnostics:
    """Finds paths in a sampler's settings that do not fit its records, and explains why.

    SamplerProcessor calls `examine` for every batch, which costs a few array operations. Payloads are inspected only in
    `review`, before a checkpoint.
    """

    def __init__(self, spec: SamplerSpec, store: Store) -> None:
        self.start_warning: str | None = None  # the config's `start` is not the one that the stored state began at
        self._spec = spec
        self._store = store
        self._examples: dict[tuple[int, str, Path], Batch] = {}  # by partition, reason and path; not yet explained
        self._large_examples: dict[tuple[str, Path], tuple[int, str, Path]] = {}  # their keys in `_examples`
        self._null_groups: dict[Path, Batch | None] = dict.fromkeys(spec.settings.per)  # with examples
        self._null_hints: dict[Path, str] = {}
        self._has_used_any = False
        self._read_at = 0
        self._fields: dict[str, str] = {}  # by a warning's subject, the names that records have instead
        self._private: dict[tuple[str, str], str] = {}  # by a warning's key, the redactor's text for the log

    def examine(self, checkpoint: PartitionCheckpoint, batch: Batch, skip: int, selection: Selection) -> None:
        """Counts a batch's dropped records and keeps a few as examples. The first `skip` records were seen before."""
        drops = [*selection.drops, *self._implausible_times(batch, selection)]
        recent_records.note(
            checkpoint.recent, len(batch) - skip, [(reason, str(path), rows) for reason, path, rows in drops]
        )
        skip_counts.note(self._spec.settings, checkpoint, batch, selection, drops)
        self._read_at = batch.now_ms
        checkpoint.recent.read_at = batch.now_ms if checkpoint.recent.outcomes else 0
        for reason, path, rows in drops:
            if reason != FILTERED or not checkpoint.seen:
                self._keep_examples(batch.only(np.flatnonzero(rows)[-_EXAMPLES:].tolist()), reason, path)
        self._has_used_any |= bool(len(selection.rows))
        for path, examples in list(self._null_groups.items()):
            column = batch.column(path)
            masks = [mask for mask in (column.absent, column.broken) if mask is not None]
            if not masks or not np.logical_or.reduce(masks).all():
                del self._null_groups[path]
            elif examples is None and len(selection.rows):
                used = range(len(batch)) if selection.places is None else selection.places
                self._null_groups[path] = batch.only([int(row) for row in used[:_EXAMPLES]])

    def _keep_examples(self, examples: Batch, reason: str, path: Path) -> None:
        """Large records are kept for only one partition, whose hint then serves the whole topic."""
        key = examples.partition, reason, path
        if examples.size() > _LARGE_EXAMPLES_BYTES:
            self._examples.pop(self._large_examples.get((reason, path), key), None)
            self._large_examples[reason, path] = key
        self._examples[key] = examples

    def _implausible_times(self, batch: Batch, selection: Selection) -> Iterator[tuple[str, Path, Mask]]:
        """Days, or digits such as 202405011200, fall in the 1970s when they are taken for an epoch time."""
        settings, path = self._spec.settings, self._spec.settings.time_path
        form = str(settings.time_format or "")
        if not (path and len(selection.rows)) or form == "epoch_days" or "%" in form:
            return
        times, limit = selection.rows.times, _YEAR_MS if form else 10 * _YEAR_MS
        if times.min() < limit:
            rows = np.zeros(len(batch), np.bool_)
            rows[slice(None) if selection.places is None else selection.places] = np.abs(times) < limit
            rows &= ~np.isnan(batch.column(path).numbers)  # a date that is spelt out means what it says
            if rows.any():
                yield recent_records.IMPLAUSIBLE, path, rows

    def review(self, checkpoints: Mapping[int, PartitionCheckpoint]) -> set[int]:
        """Brings the checkpoints' warnings up to date, before they are stored. Returns the partitions that changed."""
        changed = self._explain(checkpoints)
        judged = self._judged_kinds()
        noted = distinct(self._noted(list(checkpoints.values()), judged))
        for partition, checkpoint in checkpoints.items():
            if checkpoint.recent.outcomes and checkpoint.recent.read_at < self._read_at - _STALE_MS:
                checkpoint.recent = Recent()
                changed.add(partition)
            inherited = (other.judged for other in checkpoints.values() if not checkpoint.judged)
            kinds = sorted(judged.union(checkpoint.judged, *inherited))
            if (checkpoint.warnings, checkpoint.judged) != (noted, kinds):
                checkpoint.warnings, checkpoint.judged = noted, kinds
                changed.add(partition)
        return changed | self._seal(checkpoints)

    def standing(self, checkpoints: Mapping[int, PartitionCheckpoint]) -> list[StandingWarning]:
        """Returns these partitions' current warnings.

        A warning that something was never seen is returned only if other replicas' partitions have not seen it either.
        """
        found = stored_warnings.current(checkpoints)
        if any(warning.kind in (*NEVER_SEEN, "all_filtered") for warning in found):
            others = set(range(self._store.partition_count(self._spec.topic))) - checkpoints.keys()
            everywhere = stored_warnings.current(
                {**stored.read_checkpoints(self._store, self._spec, others), **checkpoints}
            )
            keys = {warning.key for warning in everywhere}
            found = [each for each in found if each.kind not in (*NEVER_SEEN, "all_filtered") or each.key in keys]
        return found

    def private_text(self, warning: StandingWarning) -> str | None:
        """A longer text that names fields found in payloads, for the log and `check` alone."""
        fields = self._fields.get(warning.subject)
        return join(warning.text, fields) if fields else self._private.get(warning.key)

    def _seal(self, checkpoints: Mapping[int, PartitionCheckpoint]) -> set[int]:
        """Fixes the warnings of newly sealed panes. Returns the partitions that have any such panes."""
        settings = self._spec.settings
        if not settings.window:
            return set()
        ends = {p: sealed_through(settings, checkpoint.watermark) for p, checkpoint in checkpoints.items()}
        moved = {partition for partition, end in ends.items() if end > checkpoints[partition].warned_through}
        found = [each for each in self.standing(checkpoints) if each.kind not in recent_records.KINDS] if moved else []
        for partition in moved:
            stored_warnings.seal(checkpoints[partition], ends[partition], found)
            skip_counts.prune(settings, checkpoints[partition])
        return moved

    def _explain(self, checkpoints: Mapping[int, PartitionCheckpoint]) -> set[int]:
        """Turns the examples into hints, but only while a warning needs them."""
        changed = set()
        if self._examples and recent_records.warnings_of(checkpoints.values()):
            for (partition, reason, path), examples in self._examples.items():
                for cause in checkpoints[partition].recent.causes if partition in checkpoints else ():
                    if (cause.reason, cause.path) == (reason, str(path)):
                        cause.hint, fields = explain(self._spec.settings, examples, reason, path)
                        self._fields[recent_records.subject_of(reason, cause.path)] = fields
                        changed.add(partition)
            self._examples = {}
        return changed

    def _judged_kinds(self) -> set[str]:
        """Of the warnings that something was never seen, those for which this process has had records to look at."""
        redactor = self._spec.codec.redactor
        kinds = {"null_group"} if self._has_used_any and self._spec.settings.per else set()
        return kinds | ({"redact_unmatched"} if redactor and redactor.tried else set())

    def _noted(self, checkpoints: list[PartitionCheckpoint], judged: set[str]) -> Iterator[StandingWarning]:
        """What this process has found, and what an earlier one found that is not yet disproved."""
        spec, redactor = self._spec, self._spec.codec.redactor
        if self.start_warning:
            yield StandingWarning("start_ignored", "", self.start_warning)
        if spec.best_log_id and not (has_topic_id(spec.best_log_id) or is_builtin(spec.best_log_id)):
            yield StandingWarning("no_topic_id", "", NO_TOPIC_ID)
        found = [*self._null_group_warnings(), *self._redaction_warnings()]
        for earlier in distinct(warning for checkpoint in checkpoints for warning in checkpoint.warnings):
            if earlier.kind in NEVER_SEEN:
                found += [earlier] if earlier.kind not in judged else []
            elif earlier.kind.startswith("redact_") and redactor and redactor.tried < _CLEAN_RECORDS:
                found.append(earlier)
        yield from (warning for warning in distinct(found) if not stored_warnings.is_disproved(warning, checkpoints))

    def _null_group_warnings(self) -> Iterator[StandingWarning]:
        for path, examples in self._null_groups.items():
            if examples is None:
                continue
            if path not in self._null_hints:
                hint = explain(self._spec.settings, examples, "null_group", path)
                self._null_hints[path], self._fields[str(path)] = hint
            text = f"has put every record so far in the group null, since none has {path}"
            yield StandingWarning("null_group", str(path), join(text, self._null_hints[path]))

    def _redaction_warnings(self) -> Iterator[StandingWarning]:
        redactor = self._spec.codec.redactor
        texts: dict[StandingWarning, list[str]] = {}
        for kind, public, private in redactor.warnings() if redactor else ():
            subject = "" if kind == "redact_unparsed" else public  # that one's text has a count
            texts.setdefault(StandingWarning(kind, subject, public), []).append(private)
        self._private = {warning.key: join(*private) for warning, private in texts.items()}
        yield from texts
