"""Asks the same questions of many samples, and counts how often the margins hold."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from reservoird.analysis import estimator
from reservoird.analysis.sample_design import SampleDesign, Selection
from tests.margins.sampling import AMOUNT, Sampling

BY_GROUP = Selection(equal=["value.group"])
PERCENTILES = {"median": 0.5, "p90": 0.9}


class Question(NamedTuple):
    kind: str
    column: str


class Score(NamedTuple):
    """Shares of all answers, but for `width`."""

    covered: float
    rough: float
    wrong_unmarked: float
    width: float  # over the textbook's, which is 1.96 standard deviations of the estimates on each side
    textbook_covered: float
    answers: int


def questions(topic, percentiles=PERCENTILES):
    yield Question("count", "")
    yield Question("sum", "amount")
    for column in topic.conditions:
        yield from (Question(kind, column) for kind in ("count", "share"))
    for column in topic.values:
        yield from (Question(kind, column) for kind in ("sum", "mean", *percentiles))


def _column(topic, question):
    if question.kind in ("count", "share"):
        return topic.conditions.get(question.column, np.ones(len(topic.amounts), bool))
    return topic.values.get(question.column, topic.amounts)


def _truth(kind, values):
    if kind in ("count", "sum", "share", "mean"):
        return values.sum() if kind in ("count", "sum") else values.mean()
    return np.quantile(values, _fraction(kind), method="inverted_cdf")


def _fraction(kind):
    return PERCENTILES.get(kind) or float(kind[1:]) / 100


def _ask(design, question, values, selection):
    everything = np.ones(len(values), bool)
    if question.kind == "count":
        tested = Selection(tested=["value.condition"] if question.column else [])
        return estimator.count(design, values, selection.both(tested))
    if question.kind == "share":
        return estimator.share(design, values, everything, selection, Selection(tested=["value.condition"]))
    if question.kind == "sum":
        field = AMOUNT if question.column == "amount" else "value.other"
        return estimator.total(design, values, everything, selection, field)
    if question.kind == "mean":
        return estimator.mean(design, values, everything, selection)
    return estimator.percentile(design, values, everything, _fraction(question.kind), selection)


def _textbook_covers(design, question, values, found, truth):
    """Whether the estimate is within 1.96 of its own standard errors of the truth."""
    if found.estimate is None or question.kind not in ("count", "sum", "share", "mean"):
        return np.nan
    terms = design.weights * values
    if question.kind in ("share", "mean"):
        terms = (terms - design.weights * found.estimate) / design.weights.sum()
    return abs(found.estimate - truth) <= 1.96 * design.variance.of(terms).variance ** 0.5 + 1e-9 * abs(truth)


class Outcomes:
    """The answers of many samples, by question and group. The group None is the whole topic."""

    def __init__(self, setup, topic, seeds, asked=None, with_textbook=False):
        columns = {question: _column(topic, question) for question in asked or questions(topic)}
        self._truths = {
            (question, group): _truth(question.kind, values if group is None else values[topic.groups == group])
            for question, values in columns.items()
            for group in (None, *topic.asked_groups)
        }
        self._answers, self._textbook = defaultdict(list), defaultdict(list)
        sampling = Sampling(setup, topic)
        for seed in seeds:
            manifest, lines, numbers = sampling.take(seed)
            whole = SampleDesign.of(manifest, lines)
            rows = [np.flatnonzero(topic.groups[numbers] == group) for group in topic.asked_groups]
            parts = [(whole, numbers, Selection()), *((whole.only(own), numbers[own], BY_GROUP) for own in rows)]
            for question, values in columns.items():
                overall, *by_group = (_ask(design, question, values[own], how) for design, own, how in parts)
                found = [overall, *estimator.judge_together(by_group)]
                for group, each, (design, own, _) in zip((None, *topic.asked_groups), found, parts, strict=True):
                    self._answers[question, group].append(each)
                    if with_textbook:
                        truth = self._truths[question, group]
                        self._textbook[question, group].append(
                            _textbook_covers(design, question, values[own], each, truth)
                        )

    @property
    def cells(self):
        return list(self._answers)

    def score(self, cells):
        covered, rough, widths, textbook = [], [], [], []
        for cell in cells:
            truth = self._truths[cell]
            answers = [each for each in self._answers[cell] if each.estimate is not None]
            if not answers:
                continue
            estimates, lows, highs = np.array([each[:3] for each in answers], float).T
            slack = 1e-9 * abs(truth)
            covered += list((lows - slack <= truth) & (truth <= highs + slack))
            rough += [each.rough for each in answers]
            textbook += [each for each in self._textbook[cell] if each == each]
            is_stepped = cell[0].kind not in ("count", "sum", "share", "mean") and len(set(estimates)) < 6
            if np.std(estimates) > slack and not is_stepped:
                widths.append(np.mean((estimates - truth) ** 2) / np.mean((highs - lows) / (2 * 1.96)) ** 2)
        covered, rough = np.array(covered, bool), np.array(rough, bool)
        width = np.mean(widths) ** -0.5 if widths else np.nan  # pooled as variances, which few runs do not bias
        by_textbook = np.mean(textbook) if textbook else np.nan
        return Score(covered.mean(), rough.mean(), (~covered & ~rough).mean(), width, by_textbook, len(covered))

    def scores(self, key):
        """Pools the cells for which `key(question, group)` is equal."""
        pooled = defaultdict(list)
        for cell in self.cells:
            pooled[key(*cell)].append(cell)
        return {name: self.score(cells) for name, cells in pooled.items()}
