"""A sampler's measures and its `distinct` estimate as plain values, for the metrics, the page and the API."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from reservoird.common.units import iso
from reservoird.engine.measures.figures import Figures
from reservoird.engine.measures.shown import ShownMeasures, SnapshotFigures
from reservoird.engine.status import SamplerStatus
from reservoird.outputs.measure_tracker import distinct_figures

_iso = lru_cache(4096)(iso)  # all the measures of a window, at every refresh, have the same times
_NOT_YET = Figures(None, None, None, 0, False)


def current_figures(status: SamplerStatus) -> dict[str, Figures]:
    """By name, what the gauges show."""
    current = status.measures.current
    texts = {str(name): str(measure) for name, measure in status.settings.measures.items()}
    return {name: current.figures[text] for name, text in texts.items() if current and text in current.figures}


def measures_overview(status: SamplerStatus, publishes: bool) -> dict[str, dict[str, Any]]:
    shown = status.measures if publishes else ShownMeasures()

    def of(name: str, text: str) -> dict[str, Any]:
        return {"measure": status.measure_texts.get(name)} | _over_time(shown, lambda each: each.figures.get(text))

    return {str(name): of(str(name), str(measure)) for name, measure in status.settings.measures.items()}


def distinct_overview(status: SamplerStatus, publishes: bool) -> dict[str, Any] | None:
    """Until a window has closed, it has the open one's estimate."""
    settings, shown, latest = status.settings, status.measures if publishes else ShownMeasures(), status.latest
    if settings.kind != "distinct" or settings.per:
        return None
    if not shown.current and latest and latest.window and not latest.window.complete:
        partial = latest.manifest["window"]["partial"]
        shown = shown._replace(current=SnapshotFigures(latest.window, partial, {}, distinct_figures(latest)))
    return {"field": str(settings.field_path)} | _over_time(shown, lambda each: each.distinct)


def _over_time(shown: ShownMeasures, pick: Callable[[SnapshotFigures], Figures | None]) -> dict[str, Any]:
    current = shown.current
    figures = pick(current) if current else None
    recent = [each._asdict() | {"window": _window(of)} for of in shown.recent if (each := pick(of))]
    return (figures or _NOT_YET)._asdict() | {"window": _window(current) if current else None, "recent": recent}


def _window(figures: SnapshotFigures) -> dict[str, Any] | None:
    if not (window := figures.window):
        return None
    return {
        "start": _iso(window.start),
        "end": _iso(window.end),
        "complete": window.complete,
        "partial": figures.partial,
    }
