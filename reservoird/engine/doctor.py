"""Notices the commonest mistake: a path that never matches."""

from collections import Counter

from reservoird.engine.job import Job
from reservoird.engine.select import FILTERED, Selection
from reservoird.records.batch import Batch
from reservoird.records.framing import unframe
from reservoird.records.paths import PAYLOADS, Path, walk
from reservoird.suggest import nearest

_EXAMPLES = 20
_MOST_NAMES = 30


class Doctor:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._dropped: Counter[tuple[str, Path]] = Counter()
        self._null_groups = set(job.settings.per)
        self._fields: dict[Path, list[str]] = {}
        self._used = False
        self._lacks_registry = False
        self._found_none_used = False
        self.watching = bool(job.settings.paths)

    def examine(self, batch: Batch, selection: Selection) -> None:
        self._used |= bool(len(selection.rows))
        self._dropped.update(selection.dropped)
        for path in list(self._null_groups):
            absent = batch.column(path).absent
            if absent is None or not absent.all():
                self._null_groups.discard(path)
        for path in self._null_groups if self._used else {path for _, path in selection.dropped}:
            if not self._fields.get(path):
                self._fields[path] = _fields_near(batch, path)
                self._lacks_registry |= _lacks_registry(batch, path)
        self.watching = not self._used or bool(self._null_groups)

    def is_cured(self, seen: int) -> bool:
        """Whether the sampler, found to have used no record, has used one since."""
        return self._found_none_used and seen > 0

    def diagnosis(self, seen: int) -> tuple[str, str] | None:
        """Given once: what is wrong, and then the fields that records do have, which only the log may show."""
        if not self.watching:
            return None
        if self._dropped and not seen:
            (reason, path), _ = self._dropped.most_common(1)[0]
            verb = f"filtered out by {path}" if reason == FILTERED else f"skipped as {reason} at {path}"
            finding = f"has used none of {self._dropped.total():,} records so far: they were {verb}"
            self._found_none_used = True
        elif self._used and self._null_groups:
            path = min(self._null_groups, key=str)
            finding = f"has put every record so far in the group null, since none has {path}"
        else:
            return None
        self.watching = False
        fields = self._fields.get(path)
        if not fields and self._lacks_registry:
            return f"{finding}. They seem to have a schema id; set schema_registry", ""
        if not fields:
            return finding, f". The records have no fields under {path.root}" if path.steps else ""
        close = None if str(path) in fields else nearest(str(path), fields, cutoff=0.8)
        listed = ", ".join(fields[:_MOST_NAMES]) + (", ..." if len(fields) > _MOST_NAMES else "")
        return finding, f". The records have {listed}" + (f"; did you mean {close}?" if close else "")


def _lacks_registry(batch: Batch, path: Path) -> bool:
    if batch.codec.library or path.root not in PAYLOADS:
        return False
    return unframe(path.root, batch.payloads(path.root)[0], batch.headers(0)) is not None


def _fields_near(batch: Batch, path: Path) -> list[str]:
    """The fields of the deepest object that the path reaches in a few records."""
    found: dict[str, None] = {}
    for row in range(min(len(batch), _EXAMPLES)):
        record = batch.record(row)  # redacted, since the keys of a map may be private too
        if path.root == "headers":
            found.update((f"headers.{name}", None) for name, _ in record.headers)
        elif path.root in PAYLOADS and path.steps:
            payload = batch.decode(path.root, row)
            for depth in reversed(range(len(path.steps))):
                if isinstance(parent := walk(payload, path.steps[:depth]), dict):
                    names = (Path(path.root, (*path.steps[:depth], str(name)[:60])) for name in parent)
                    found.update((str(name), None) for name in names)
                    break
    return list(found)
