"""The HTML pages. The templates escape everything."""

from collections.abc import Mapping
from typing import Any

import msgspec
from jinja2 import Environment, PackageLoader, StrictUndefined

from reservoird.analysis import profile_text
from reservoird.analysis.profile_text import margin, percent
from reservoird.engine.snapshot import Snapshot
from reservoird.outputs import jsonl
from reservoird.web import measure_chart
from reservoird.web.overview import guarantee
from reservoird.web.sample_cache import ServedSnapshot

_RECORDS_PER_PAGE = 50
_MOST_GROUPS = 100
_LONGEST_SHOWN = 2000


def _span(seconds: float) -> str:
    size, unit = next((each for each in ((86_400, "d"), (3600, "h"), (60, "min")) if seconds >= 2 * each[0]), (1, "s"))
    return f"{seconds // size:.0f} {unit}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _raw(value: Any) -> str:
    """JSON as it is stored, so that numbers keep their digits."""
    text = bytes(value)[: 4 * _LONGEST_SHOWN].decode(errors="replace")
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "…"


_templates = Environment(
    loader=PackageLoader("reservoird.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(percent=percent, margin=margin, span=_span, number=_number, raw=_raw)
_templates.filters.update(figure=measure_chart.figure, chart=measure_chart.chart, short_time=measure_chart.short_time)
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def status_page(overview: Mapping[str, Any], serves_samples: bool) -> bytes:
    return _templates.get_template("status.html").render(overview, serves_samples=serves_samples, root="").encode()


def sample_page(served: ServedSnapshot, page: int, closed: bool, other: Snapshot | None) -> bytes:
    """`closed` is whether the newest closed window was asked for. `other` is what the opposite choice would show."""
    pages = max(1, -(-len(served.lines) // _RECORDS_PER_PAGE))
    page, manifest = max(1, min(page, pages)), served.snapshot.manifest
    html = _templates.get_template("sample.html").render(
        root="../../",
        manifest=manifest,
        guarantee=guarantee(served.snapshot.spec.settings),
        groups=sorted(manifest["groups"], key=lambda group: -group["seen"])[:_MOST_GROUPS],
        measured=jsonl.measures(served.snapshot),
        profile=served.profile,
        profile_text=profile_text,
        records=list(map(_members, served.lines[(page - 1) * _RECORDS_PER_PAGE : page * _RECORDS_PER_PAGE])),
        page=page,
        pages=pages,
        closed=closed,
        other=other.manifest["window"] if other and other.id != served.snapshot.id else None,
    )
    return html.encode(errors="backslashreplace")
