"""`python -m tests.plots [NAME...]`"""

import io
import sys

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

from tests.plots.charts import CHARTS
from tests.plots.coverage import coverage
from tests.plots.speed import speed
from tests.support import ROOT

FOLDER = ROOT / "docs" / "plots"
STYLE = {"font.size": 9, "axes.titlesize": 9, "axes.spines.top": False, "axes.spines.right": False}


def main():
    matplotlib.rcParams.update(STYLE)
    FOLDER.mkdir(exist_ok=True)
    for chart in (*CHARTS, coverage, speed):
        if sys.argv[1:] and chart.__name__ not in sys.argv[1:]:
            continue
        figure, drawn, path = Figure((7, 2.3), layout="constrained"), io.BytesIO(), FOLDER / f"{chart.__name__}.png"
        chart(figure)
        figure.savefig(drawn, format="png", dpi=100)
        Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        print(path)


if __name__ == "__main__":
    main()
