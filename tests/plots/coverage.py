"""Draws how often the margin of a sum is wrong, beside the textbook's."""

import numpy as np

from tests.margins import topics
from tests.margins.coverage import Outcomes, Question
from tests.margins.sampling import SETUPS
from tests.plots.charts import MEASURED, OTHER, THEORY

RUNS = 1000
TAME = ("flat", "exponential")
HEAVY = ("lognormal 1.3", "Pareto 2.5", "lognormal 2", "Pareto 1.6", "rare giants", "Pareto 1.2")


def coverage(figure):
    topic = topics.heavy(count=200_000)
    topic.values |= topics.tame(count=200_000).values
    topic.asked_groups = ()
    asked = [Question("sum", column) for column in (*TAME, *HEAVY)]
    outcomes = Outcomes(SETUPS["uniform"], topic, range(RUNS), asked, with_textbook=True)
    scores = [outcomes.score([(question, None)]) for question in asked]
    textbook = 100 * np.array([1 - score.textbook_covered for score in scores])
    unmarked = 100 * np.array([score.wrong_unmarked for score in scores])
    marked = 100 * np.array([1 - score.covered for score in scores]) - unmarked
    axes, x = figure.subplots(), np.arange(len(asked))
    axes.bar(x - 0.2, textbook, 0.38, color=OTHER, label="estimate ± 1.96 standard errors")
    axes.bar(x + 0.2, unmarked, 0.38, color=MEASURED, label="reservoird, not marked")
    axes.bar(x + 0.2, marked, 0.38, bottom=unmarked, color="#b9d7ea", label="reservoird, marked rough")
    axes.axhline(5, color=THEORY, lw=1, ls=":")
    axes.set_xticks(x, [question.column.replace(" ", "\n") for question in asked])
    axes.set(ylabel="margins that miss, %", title="The sum of a field, from a uniform sample of 1,000 records")
    axes.legend(frameon=False, loc="upper left")
