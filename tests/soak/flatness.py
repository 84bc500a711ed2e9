"""The rule that tells a flat series from one that grows."""

from statistics import median
from typing import NamedTuple

RULE = (
    "The first quarter of the run is warm-up. A series is flat if its median in the last quarter exceeds its median "
    "in the second by no more than the allowance."
)
HEADER = "| series | second quarter | last quarter | peak | allowance | result |\n| --- |" + " ---: |" * 5


class Allowance(NamedTuple):
    """Whichever is more."""

    share: float = 0
    amount: float = 0


class Verdict(NamedTuple):
    early: float
    late: float
    peak: float
    allowed: float

    @property
    def is_flat(self):
        return self.late - self.early <= self.allowed

    def row(self, name):
        figures = (f"{figure:,.1f}".removesuffix(".0") for figure in self)
        return f"| {name} | {' | '.join(figures)} | {'flat' if self.is_flat else '**GROWS**'} |"


def judge(series, allowance):
    """Medians, since state rises and falls with every window, and a client may be open for a moment."""
    quarter = len(series) // 4
    early, late = median(series[quarter : 2 * quarter]), median(series[-quarter:])
    return Verdict(early, late, max(series), max(allowance.share * early, allowance.amount))
