"""Computes a sampler's measures from a snapshot's manifest and record lines, as `reservoird estimate` would."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import msgspec
import numpy as np

from reservoird.analysis.estimate import reason
from reservoird.analysis.field_profile import parse_line
from reservoird.common.errors import Unavailable
from reservoird.common.logs import Throttle
from reservoird.common.out_of_memory import exit_if_out_of_memory
from reservoird.decoding.column import Column
from reservoird.decoding.question_syntax import Measure
from reservoird.engine.answers.answer import Row, answer_from
from reservoird.engine.answers.line_columns import LineColumns
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.measures.figures import Figures, Measured
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path

log = logging.getLogger(__name__)
_throttle = Throttle(600)
_NO_FIGURES = Figures(None, None, None, 0, True, "It could not be computed.")


def compute(spec: SamplerSpec, manifest: Mapping[str, Any], lines: Iterable[bytes]) -> Measured:
    """A measure that fails gets no figures, and a warning.

    Raises Unavailable if `lines` does, as while the schema registry is down. No output could write them then either.
    """
    measures = {str(name): measure for name, measure in spec.settings.measures.items()}
    try:
        described = parse_line(msgspec.json.encode(manifest))
        slim = partial(_without_unused_fields, _fields_by_side([*spec.settings.paths, *spec.settings.measured_paths]))
        columns = LineColumns(described, [slim(_parse(line)) for line in lines])
    except Unavailable:
        raise
    except Exception as error:
        return Measured(dict.fromkeys(measures, _NO_FIGURES), tuple(_failed(spec, name, error) for name in measures))
    figures, warnings = {}, list[StandingWarning]()
    for name, measure in measures.items():
        try:
            with np.errstate(all="ignore"):  # a sum that overflows has no figure
                (row,) = answer_from(described, columns, [measure]).rows
            figures[name] = _figures_of(row, spec)
            warnings += _path_warnings(name, measure, columns)
        except Exception as error:
            figures[name] = _NO_FIGURES
            warnings.append(_failed(spec, name, error))
    return Measured(figures, tuple(warnings))


def _parse(line: bytes) -> Any:
    """msgspec is several times as quick, but refuses some JSON that a line may have, such as 1e999."""
    try:
        return msgspec.json.decode(line)
    except ValueError:
        return parse_line(line)


def _fields_by_side(paths: list[Path]) -> dict[str, tuple[str, ...]]:
    """For the key and the value, the top-level fields that the paths need. A side that is needed whole is left out."""
    firsts = {side: [path.steps[0] if path.steps else None for path in paths if path.root == side] for side in PAYLOADS}
    return {
        side: tuple(map(str, names)) for side, names in firsts.items() if all(isinstance(name, str) for name in names)
    }


def _without_unused_fields(fields: dict[str, tuple[str, ...]], line: dict[str, Any]) -> dict[str, Any]:
    """Parsed payloads take many times the memory of the sample. `value.a.b` may be a field that is named "a.b"."""
    for side, names in fields.items():
        if isinstance(payload := line[side], dict):
            line[side] = {name: value for name, value in payload.items() if name.startswith(names)}
    return line


def _figures_of(row: Row, spec: SamplerSpec) -> Figures:
    numbers = (each if each is not None and math.isfinite(each) else None for each in (row.estimate, row.low, row.high))
    estimate, low, high = (None if each is None else float(each) for each in numbers)
    why = f"It is rough, since {reason(row.why_rough)}. {_cure(row, spec)}." if row.why_rough else None
    return Figures(estimate, low, high, int(row.sampled), bool(row.rough), why, bool(row.exact))


def _cure(row: Row, spec: SamplerSpec) -> str:
    measure = row.measure
    if row.why_rough == "heavy_tail" and measure.kind == "sum" and measure.path != spec.settings.weight_path:
        return f"Measure it in a proportional sampler with weight: {measure.path}"
    if row.why_rough in ("uneven_weights", "busy_keys"):
        return "Measure it in a uniform sampler"
    return "A larger sample would help"


def what_is_lacking(measure: Measure, column: Column) -> str | None:
    """What the measure needs and no record of the column has, as words to follow "none has"."""
    if all(value is MISSING or value is BROKEN for value in column.values):
        return str(measure.path)
    if measure.kind != "share" and not np.isfinite(column.numbers).any():
        return f"a number at {measure.path}"
    return None


def _path_warnings(name: str, measure: Measure, columns: LineColumns) -> Iterator[StandingWarning]:
    if measure.path and columns.lines and (lacking := what_is_lacking(measure, columns.column(measure.path))):
        text = f'has the measure "{name}", but no sampled record has {lacking}. Try the path with check --connect'
        yield StandingWarning("measure_unmatched", name, text)


def _failed(spec: SamplerSpec, name: str, error: Exception) -> StandingWarning:
    """Only the error's type is in the warning, since its text may quote a payload."""
    exit_if_out_of_memory(error)
    if _throttle.allows(str(spec)):
        log.error('%s: computing the measure "%s" failed unexpectedly', spec, name, exc_info=error)
    return StandingWarning("measure_failed", name, f'could not compute the measure "{name}" ({type(error).__name__})')
