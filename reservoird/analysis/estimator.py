"""Estimates totals, means, shares and percentiles from a sample, each with a 95% margin."""

import numpy as np

from reservoird.analysis.estimate import Estimate
from reservoird.analysis.sample_design import SampleDesign, Selection
from reservoird.common.arrays import Floats, Mask


def _around(design: SampleDesign, estimate: float, terms: Floats, sampled: int) -> Estimate:
    if design.why_no_margins:
        return Estimate(estimate, None, None, sampled)
    margin = 1.96 * float(np.sqrt((terms**2 * (1 - 1 / design.weights)).sum()))
    return Estimate(estimate, estimate - margin, estimate + margin, sampled)


def count(design: SampleDesign, among: Mask, selection: Selection | None = None) -> Estimate:
    return total(design, among.astype(np.float64), among, selection)


def total(
    design: SampleDesign,
    values: Floats,
    among: Mask | None = None,
    selection: Selection | None = None,
    field: str | None = None,
) -> Estimate:
    among = np.isfinite(values) & (values != 0 if among is None else among)
    if design.why_no_totals:
        return Estimate(None, None, None, int(among.sum()))
    terms = np.where(among, values, 0) * design.weights
    return _around(design, float(terms.sum()), terms, int(among.sum()))


def ratio(
    design: SampleDesign, numerators: Floats, denominators: Floats, selection: Selection | None = None
) -> Estimate:
    among = np.isfinite(numerators) & np.isfinite(denominators) & (denominators != 0)
    if not among.any():
        return Estimate(None, None, None, 0)
    above, below = (np.where(among, each, 0) * design.weights for each in (numerators, denominators))
    estimate = float(above.sum() / below.sum())
    return _around(design, estimate, (above - estimate * below) / below.sum(), int(among.sum()))


def mean(design: SampleDesign, values: Floats, among: Mask, selection: Selection | None = None) -> Estimate:
    return ratio(design, values, among.astype(np.float64), selection)


def share(
    design: SampleDesign,
    matches: Mask,
    among: Mask,
    selection: Selection | None = None,
    matching: Selection | None = None,
    candidates: int = 1,
) -> Estimate:
    return mean(design, matches.astype(np.float64), among, selection)


def percentile(
    design: SampleDesign, values: Floats, among: Mask, fraction: float, selection: Selection | None = None
) -> Estimate:
    among = among & np.isfinite(values)
    if not among.any():
        return Estimate(None, None, None, 0)
    order = np.argsort(values[among])
    ordered, below = values[among][order], np.cumsum(design.weights[among][order])
    margin = 1.96 * (fraction * (1 - fraction) / len(order)) ** 0.5 * bool((design.weights > 1).any())
    places = below.searchsorted(np.array([fraction, fraction - margin, fraction + margin]) * below[-1])
    estimate, low, high = ordered[np.minimum(places, len(order) - 1)].tolist()
    return Estimate(estimate, *((None, None) if design.why_no_margins else (low, high)), len(order))
