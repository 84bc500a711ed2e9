"""Draws the table of docs/performance.md, so that its figures stand in one place."""

import re

from tests.plots.charts import MEASURED
from tests.support import ROOT

PAGE = ROOT / "docs" / "performance.md"
_ROW = re.compile(r"^\| (.+?) \| ([0-9.]+) \| [0-9,]+ \| [0-9]+ \|$", re.MULTILINE)


def speed(figure):
    table = PAGE.read_text().split("\n## ")[0]
    rows = [(re.sub(r"[`*\\]", "", name), float(seconds)) for name, seconds in _ROW.findall(table)]
    names, seconds = zip(*reversed(rows), strict=True)
    figure.set_figheight(0.6 + 0.24 * len(rows))
    axes = figure.subplots()
    bars = axes.barh(names, seconds, color=[MEASURED if name.startswith("reservoird") else "#999999" for name in names])
    axes.bar_label(bars, fmt="%g", padding=2)
    axes.set(xlabel="seconds for the whole process", xlim=(0, 1.1 * max(seconds)))
