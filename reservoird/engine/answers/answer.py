"""Answers a question from a sample: each measure, for each group, among the records that meet the conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import UNSET

from reservoird.analysis import estimator
from reservoird.analysis.estimate import Estimate, WhyRough
from reservoird.analysis.sample_design import SampleDesign, Selection
from reservoird.common.arrays import Floats, Mask
from reservoird.common.counting import counted
from reservoird.decoding.conditions import Condition, Filter
from reservoird.decoding.question_syntax import Measure
from reservoird.engine.answers import scope
from reservoird.engine.answers.grouping import Ranking, groups_of
from reservoird.engine.answers.line_columns import Line, LineColumns, Manifest
from reservoird.records.paths import MISSING, Path

Where = Sequence[tuple[Path, Condition]]


@dataclass(frozen=True)
class Row:
    """One measure of one group. A number that the sample cannot give is None."""

    group: Any  # as under `per`: the value, or the list of values; None without `by`
    measure: Measure
    estimate: float | None
    low: float | None
    high: float | None
    sampled: int  # the records behind the row
    rough: bool
    why_rough: WhyRough | None
    exact: bool
    missing: int  # sampled records of the group that lack the measured field, or have no number there


@dataclass(frozen=True)
class Answer:
    """The rows are by group, the largest first, and within a group in the order of the measures."""

    rows: list[Row]
    warnings: list[str]
    covers: list[str]  # sentences that say which records the answer is about


def answer(
    manifest: Manifest | None,
    lines: Sequence[Line],
    measures: Sequence[Measure],
    by: Sequence[Path] = (),
    where: Where = (),
    top: int = 20,
) -> Answer:
    """A path that no record has is not an error here; `path_check` finds those."""
    return answer_from(manifest, LineColumns(manifest, lines), measures, by, where, top)


def answer_from(
    manifest: Manifest | None,
    columns: LineColumns,
    measures: Sequence[Measure],
    by: Sequence[Path] = (),
    where: Where = (),
    top: int = 20,
) -> Answer:
    """Like `answer`, for a caller that has read some columns already."""
    design = SampleDesign.of(manifest, columns.lines)
    selected, undecodable = _select(columns, by, where)
    selection = _selection(by, where)
    readings = [_Reading(measure, columns) for measure in measures]
    ranking = None
    if by:
        summed = readings[0] if readings and readings[0].measure.kind == "sum" else None
        order = (summed.measure, summed.values) if summed else None
        ranking = Ranking(groups_of(columns, by, selected), design.weights, order, top)
    by_group = list(zip(*(reading.rows(design, selected, selection, ranking) for reading in readings), strict=True))
    if readings and readings[0].measure.kind not in ("count", "sum"):
        by_group.sort(key=lambda rows: np.inf if rows[0].estimate is None else -rows[0].estimate)
    warnings = [*scope.warnings(manifest), *design.notes]
    if undecodable:
        warnings.append(f"The answer leaves out {counted(undecodable, 'sampled record')} that cannot be decoded.")
    warnings += dict.fromkeys(filter(None, (reading.describe_missing(design, selected) for reading in readings)))
    if design.why_no_totals and any(measure.kind in ("count", "sum") for measure in measures):
        warnings.append(f"There are no counts or sums, since {design.why_no_totals}.")
    if design.why_no_margins:
        warnings.append(f"There are no margins, since {design.why_no_margins}.")
    covers = [
        *scope.covers(manifest, columns.lines, where),
        *(ranking.describe() if ranking else ()),
    ]
    return Answer([row for rows in by_group for row in rows], warnings, covers)


def _select(columns: LineColumns, by: Sequence[Path], where: Where) -> tuple[Mask, int]:
    """Returns the lines that count, and how many are skipped as `where` and `per` skip what cannot be decoded."""
    selected, undecodable = np.ones(len(columns.lines), np.bool_), 0
    for path, condition in (*where, *((path, None) for path in by)):
        if (broken := columns.column(path).broken) is not None:
            undecodable += int((selected & broken).sum())
            selected &= ~broken
        if condition is not None:
            selected &= columns.matches(path, condition)
    return selected, undecodable


def _selection(by: Sequence[Path], where: Where) -> Selection:
    equal = [str(path) for path, condition in where if condition.eq is not UNSET]
    tested = [str(path) for path, condition in where if condition.eq is UNSET]
    return Selection([*map(str, by), *equal], tested)


def _without_rounding_error(exact: Estimate) -> Estimate:
    """A sum that is exact by way of fractional weights is good for 12 digits: 9,385,573, not 9,385,572.99999986."""
    number = None if exact.estimate is None else float(f"{exact.estimate:.12g}")
    return exact._replace(estimate=number, low=number, high=number)


class _Reading:
    """What one measure reads from each line: a number, or whether it meets the condition."""

    def __init__(self, measure: Measure, columns: LineColumns) -> None:
        self.measure = measure
        self.values = np.ones(len(columns.lines))
        self.lacking = np.zeros(len(columns.lines), np.bool_)
        if measure.path is None:
            return
        column = columns.column(measure.path)
        if (condition := measure.condition) is None:
            self.values = column.numbers
            self.lacking = ~np.isfinite(self.values)
            return
        self.values = columns.matches(measure.path, condition).astype(np.float64)
        is_about_absence = condition.exists is not UNSET or Filter(condition).holds(MISSING) or condition.ne is None
        for lacking in (column.broken, None if is_about_absence else column.absent):
            if lacking is not None:
                self.lacking |= lacking & (self.values == 0)

    def rows(self, design: SampleDesign, selected: Mask, selection: Selection, ranking: Ranking | None) -> list[Row]:
        """Returns a row for each group that is shown or, without a ranking, one for all the selected lines."""
        if ranking is None:
            found = self._estimate(design, self.values, selected, selection)
            return [self._row(None, found, self.lacking[selected])]
        estimates = (
            self._estimate(
                design.only(group.rows),
                self.values[group.rows],
                selected[group.rows],
                selection,
                ranking.candidates(group),
            )
            for group in ranking.shown
        )
        judged = zip(ranking.shown, estimator.judge_together(list(estimates)), strict=True)
        return [self._row(group.value, found, self.lacking[group.rows]) for group, found in judged]

    def _estimate(
        self, design: SampleDesign, values: Floats, among: Mask, selection: Selection, candidates: float = 1
    ) -> Estimate:
        measure = self.measure
        if measure.kind == "count":
            return estimator.count(design, among, selection, candidates)
        if measure.kind == "sum":
            found = estimator.total(design, values, among, selection, str(measure.path), candidates)
            return _without_rounding_error(found) if found.is_exact and (design.weights[among] != 1).any() else found
        if measure.kind == "mean":
            return estimator.mean(design, values, among, selection)
        if measure.kind == "percentile":
            return estimator.percentile(design, values, among, measure.fraction, selection)
        assert measure.path and measure.condition is not None
        matching = _selection((), [(measure.path, measure.condition)])
        return estimator.share(design, (values > 0) & among, among, selection, matching)

    def _row(self, group: Any, found: Estimate, lacking: Mask) -> Row:
        numbers = (found.estimate, found.low, found.high, found.sampled)
        return Row(group, self.measure, *numbers, found.rough, found.why_rough, found.is_exact, int(lacking.sum()))

    def describe_missing(self, design: SampleDesign, selected: Mask) -> str | None:
        lacking = self.lacking & selected
        if not (count := int(lacking.sum())):
            return None
        share = design.weights[lacking].sum() / design.weights[selected].sum()
        some = f"{count:,} of {counted(int(selected.sum()), 'sampled record')} ({scope.rounded_percent(share)})"
        have, they = ("has", "It is") if count == 1 else ("have", "They are")
        if self.measure.kind == "share":
            return f"{some} {have} no {self.measure.path}. {they} counted as not meeting the condition."
        return f"{some} {have} no number at {self.measure.path}. {they} left out of its measures."
