"""Hints that list the fields which records do have. A name can be private, so only the log and `check` show these."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

from reservoird.common.suggest import nearest
from reservoird.decoding.batch import Batch
from reservoird.formats.json.fields import decode_leniently
from reservoird.records.paths import PAYLOADS, Path, Steps

_MOST_FIELDS = 500  # of one record
_MOST_LISTED = 30
_LONGEST_NAME = 60


def fields_of(batch: Batch, root: str) -> list[Path]:
    """Returns the records' paths, after redaction since a map's keys may be private. Lists give only element 0."""
    found: dict[Steps, None] = {}
    for row in range(len(batch)):
        if root == "headers":
            found.update(((name[:_LONGEST_NAME],), None) for name, _ in batch.record(row).headers)
        elif root in PAYLOADS:
            found.update(dict.fromkeys(islice(steps_in(batch.decode(root, row)), _MOST_FIELDS)))
    return [Path(root, steps) for steps in found]


def steps_in(payload: Any) -> Iterator[Steps]:
    """Yields the steps to each field of a payload, the shallowest first."""
    waiting: deque[tuple[Steps, Any]] = deque([((), payload)])
    while waiting:
        steps, value = waiting.popleft()
        if isinstance(value, str) and value.startswith(("{", "[")):
            value = decode_leniently(value.encode(errors="replace"))
        if isinstance(value, list) and value:
            waiting.append(((*steps, 0), value[0]))
        elif isinstance(value, dict):
            for name, child in value.items():
                below = (*steps, str(name)[:_LONGEST_NAME].encode(errors="replace").decode())
                waiting.append((below, child))
                yield below


def _names(path: Path) -> list[str]:
    return [step for step in path.steps if isinstance(step, str)]


def near_name(path: Path, fields: list[Path]) -> str | None:
    """A field of the same name in another place, as inside an envelope, or else one that is spelt nearly alike."""
    names = _names(path)
    if not names or str(path) in map(str, fields):
        return None
    moved = [field for field in fields if _names(field)[-len(names) :] == names]
    spelt = {".".join(_names(field)): field for field in reversed(fields)}
    if moved:
        return str(moved[0])
    close = nearest(".".join(names), spelt, cutoff=0.7)
    if close and nearest(names[-1], [close.rpartition(".")[2], close]):
        return str(spelt[close])
    last = {_names(field)[-1]: field for field in reversed(fields)}
    close = nearest(names[-1], last, cutoff=0.8)
    return str(last[close]) if close else None


def fields_hint(path: Path, fields: list[Path]) -> str:
    """Lists the fields of the deepest object that the path reaches."""
    for depth in reversed(range(len(path.steps))):
        beside = [str(field) for field in fields if field.steps[:-1] == path.steps[:depth]]
        if beside:
            break
    else:
        beside = list(map(str, fields))
    if not beside:
        return ""
    listed = ", ".join(beside[:_MOST_LISTED]) + (", ..." if len(beside) > _MOST_LISTED else "")
    close = near_name(path, fields)
    return f"The records have {listed}" + (f"; did you mean {close}?" if close else "")
