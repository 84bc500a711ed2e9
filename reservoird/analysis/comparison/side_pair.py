"""The two sides of a comparison together: what makes them comparable, and whether a share differs between them."""

from collections.abc import Iterator, Sequence

import numpy as np

from reservoird.analysis.comparison.share_tests import ShareGroup, ShareTest
from reservoird.analysis.comparison.side import Side
from reservoird.analysis.comparison.significance import z_score
from reservoird.common.arrays import Mask
from reservoird.common.counting import counted

NAMES = ("before", "after")


class NothingToCompare(ValueError):
    """One side has no records that the other could have had."""


class SidePair:
    """Treats each side as a draw from the traffic of its time, even if it holds every record of that time.

    So two complete hours do not differ merely because one has 101 errors and the other 100. Sides that share records
    differ less than independent ones, which makes false alarms rarer still.
    """

    def __init__(self, before: Side, after: Side) -> None:
        self.sides = (before, after)
        self._refuse_empty()
        self.warnings = [*self._leave_out_skipped(), *self._design_warnings()]
        self._refuse_empty()
        self._units_in_other = (before.units_in(after), after.units_in(before))
        self.typical_sizes = [
            min(side.typical_size(side.units), other.typical_size(units) if units else np.inf)
            for side, other, units in zip(self.sides, self.sides[::-1], self._units_in_other, strict=True)
        ]

    def _refuse_empty(self) -> None:
        for name, side in zip(NAMES, self.sides, strict=True):
            if not side.lines:
                raise NothingToCompare(f'the side "{name}" has no records that the other side\'s sampler would take')

    def _leave_out_skipped(self) -> Iterator[str]:
        """A sampler skips the records that lack its weight or its field, so the other side must do without them too."""
        for name, side, other in zip(NAMES[::-1], self.sides, self.sides[::-1], strict=True):
            if not side.lines or not other.lines:
                return
            if path := side.weight_path:
                if path == "size" and any(line.get("size") is None for line in other.lines):
                    continue
                kept, lacking = other.numbers(path) > 0, f"{path} above zero"
                if not (side.numbers(path) > 0).all():  # the field is redacted, so its values cannot be told
                    continue
            elif path := side.field_path:
                kept, lacking = other.has(path), path
                if not side.has(path).all():
                    continue
            else:
                continue
            if not kept.all():
                count = counted(int(np.count_nonzero(~kept)), "record")
                yield f'Left out {count} of "{name}" without {lacking}, since the other side\'s sampler skips those.'
                other.keep(kept)

    def _design_warnings(self) -> Iterator[str]:
        before, after = self.sides
        for name, side in zip(NAMES, self.sides, strict=True):
            if side.favours_recent:
                yield f"{name.capitalize()}: The sample favours recent records, so its shares ignore the weights."
            elif side.kind == "every_nth":
                yield f"{name.capitalize()}: The sample is not random, so a repeating pattern can pass for a change."
        if before.manifest and after.manifest:
            if before.settings.get("where") != after.settings.get("where"):
                yield "The two samplers have different `where` conditions, which can pass for a change."
            if (before.manifest.get("redact") or []) != (after.manifest.get("redact") or []):
                yield "The two samples were redacted by different rules, which can pass for a change."

    def shares(self, group: ShareGroup, test: ShareTest) -> list[float]:
        weights = [side.weights_of(rows) for side, rows in zip(self.sides, group.rows, strict=True)]
        return [float(own[test.hits(data)].sum() / own.sum()) for own, data in zip(weights, group.data, strict=True)]

    def differs(self, group: ShareGroup, test: ShareTest, least_z: float) -> bool:
        shares, hits = self.shares(group, test), [test.hits(data) for data in group.data]
        if not test.is_above and self._one_side_lacks(group, hits, least_z):
            return True
        path = str(group.field.path)
        is_counted = [group.kind == "values" and side.counts_every(path) for side in self.sides]
        sizes = [
            float(side.weights_of(rows).sum() if whole else len(rows))
            for side, rows, whole in zip(self.sides, group.rows, is_counted, strict=True)
        ]
        if z_score(shares, sizes) < least_z:  # most tests end here, before the dearer sizes are needed
            return False
        for own, other in ((0, 1), (1, 0)):
            if not is_counted[own]:
                side = self.sides[own]
                sizes[own] = min(sizes[own], side.effective_size(side.units, group.rows[own], hits[own], True))
                if units := self._units_in_other[own]:
                    predicted = self.sides[other].effective_size(units, group.rows[other], hits[other], False)
                    sizes[own] = min(sizes[own], predicted)
        return z_score(shares, sizes) >= least_z

    def _one_side_lacks(self, group: ShareGroup, hits: Sequence[Mask], least_z: float) -> bool:
        """Counts units and ignores weights, so that a few heavy records cannot hide what is plainly new or gone.

        That is fair if both sides were drawn alike. If not, it takes a difference in all the records.
        """
        if not self.sides[0].is_drawn_like(self.sides[1]):
            if not any(one.all() and not other.any() for one, other in (hits, hits[::-1])):
                return False
        elif all(side.all() for side in hits) or not any(side.any() for side in hits):
            return False
        elif all(side.any() for side in hits):
            if not any(side.all() for side in hits):
                return False
            hits = [~side for side in hits]
        units = [side.units.of_record[rows] for side, rows in zip(self.sides, group.rows, strict=True)]
        sizes = [len(np.unique(own)) for own in units]
        shares = [len(np.unique(own[found])) / size for own, found, size in zip(units, hits, sizes, strict=True)]
        return z_score(shares, sizes) >= least_z
