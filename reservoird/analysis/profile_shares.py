"""Asks the estimator for the figures of a profile."""

from functools import cached_property

import numpy as np
from msgspec import UNSET

from reservoird.analysis import estimator
from reservoird.analysis.estimate import Estimate
from reservoird.analysis.profile_model import Figure, Numbers, Share, Sizes
from reservoird.analysis.sample_design import SampleDesign, Selection
from reservoird.common.arrays import Floats, Ints, Mask


class ProfileShares:
    """Estimates shares and percentiles of all the records that one sample was drawn from."""

    def __init__(self, design: SampleDesign, sizes: Floats | None) -> None:
        self.design = design
        self._sizes = sizes
        self._everything = np.ones(len(design.weights), np.bool_)

    def mask(self, rows: Ints) -> Mask:
        matches = np.zeros_like(self._everything)
        matches[rows] = True
        return matches

    def share(self, label: str, matches: Mask, matching: Selection) -> Share:
        return _share(label, matches, self._of_records(matches, matching, 1), None)

    def with_bytes(self, label: str, matches: Mask, path: str, candidates: int, known: float | None = None) -> Share:
        """Returns the share of the records, and of the bytes, that have one value at the path.

        `candidates` is the number of values among which this one was picked for being common. `known` is the share of
        the records, if the caller has it exactly.
        """
        if known is None:
            of_records = self._of_records(matches, Selection(equal=[path]), candidates)
        else:
            of_records = Estimate(known, known, known, 0, is_exact=True)
        of_bytes = None
        if self._sizes is not None and known in (0, 1):
            of_bytes = of_records
        elif self._sizes is not None:
            of_bytes = estimator.ratio(self.design, self._sizes * matches, self._sizes, Selection(), candidates)
        if of_bytes and of_records.is_exact and not self.design.has_keys:  # only the mean sizes are then uncertain
            by_means = self._bytes_by_means(matches, Selection(equal=[path]), of_records)
            of_bytes = by_means if by_means and _width(by_means) < _width(of_bytes) else of_bytes
        scheme = self.design.scheme
        one_key = Selection([str(scheme.key), *scheme.per], [path])
        if known is not None or not scheme.drops_keys or self.design.of_one_key(matches, one_key) is self.design:
            return _share(label, matches, of_records, of_bytes)

        # The value is in only one sampled key, whose weight also stands for the keys that were not chosen. They may
        # never have this value, as with a user's name. So the estimate counts this key's records and no others.
        own_records = self._of_records(matches, one_key, 1)
        own_bytes = self._bytes_by_means(matches, one_key, own_records)
        if path == scheme.key and not scheme.per:
            return _share(label, matches, own_records, own_bytes)
        of_bytes = own_bytes and of_bytes and _reaching_up_to(own_bytes, of_bytes)
        return _share(label, matches, _reaching_up_to(own_records, of_records), of_bytes)

    def _of_records(self, matches: Mask, matching: Selection, candidates: int) -> Estimate:
        return estimator.share(self.design, matches, self._everything, Selection(), matching, candidates)

    def _bytes_by_means(self, matches: Mask, selection: Selection, of_records: Estimate) -> Estimate | None:
        """Returns their share of the records, times their mean size, over the mean size of all records."""
        if self._sizes is None or not (overall := self._mean_size) or not overall.estimate:
            return None
        own = estimator.mean(self.design, self._sizes, matches, selection)
        ends = zip(of_records[:3], own[:3], (overall.estimate, overall.high, overall.low), strict=True)
        estimate, low, high = (a * b / c if a is not None and b is not None and c else None for a, b, c in ends)
        found = Estimate(estimate, low or 0.0, 1.0 if high is None else high, own.sampled)
        return found.marked(overall.why_rough or own.why_rough or of_records.why_rough)

    @cached_property
    def _mean_size(self) -> Estimate | None:
        return None if self._sizes is None else estimator.mean(self.design, self._sizes, self._everything, Selection())

    def numbers(self, values: Floats) -> Numbers | None:
        """`values` has NaN for a line without a number."""
        finite = values[np.isfinite(values)]
        if not len(finite):
            return None
        median, p99 = (
            estimator.percentile(self.design, values, self._everything, at, Selection()) for at in (0.5, 0.99)
        )
        return Numbers(float(finite.min()), float(finite.max()), Figure.of(median), Figure.of(p99))

    def sizes(self) -> Sizes | None:
        if self._sizes is None or not (mean := self._mean_size) or not (numbers := self.numbers(self._sizes)):
            return None
        total = estimator.total(self.design, self._sizes, self._everything, Selection(), "size")
        extremes = numbers.smallest_sampled, numbers.largest_sampled
        return Sizes(*extremes, numbers.median, numbers.p99, Figure.of(mean), Figure.of(total))


def _width(share: Estimate) -> float:
    """A margin that cannot be trusted counts as wider than any other."""
    return 2.0 if share.rough or share.low is None or share.high is None else share.high - share.low


def _reaching_up_to(own: Estimate, by_weights: Estimate) -> Estimate:
    """Allows for other keys having the value too, up to what the weights suggest."""
    return own._replace(high=max(own.high or 0.0, by_weights.high or 1.0), is_exact=False).marked("few_keys")


def _share(label: str, matches: Mask, of_records: Estimate, of_bytes: Estimate | None) -> Share:
    share, low, high = map(_within_one, of_records[:3])
    found = Share(label, share or 0.0, low, high, of_records.rough, of_records.why_rough, int(matches.sum()))
    if of_bytes:
        share, low, high = map(_within_one, of_bytes[:3])
        found.bytes = Figure.of(of_bytes._replace(estimate=share, low=low, high=high)) or UNSET
    return found


def _within_one(share: float | None) -> float | None:
    return None if share is None else min(1.0, max(0.0, round(share, 12)))
