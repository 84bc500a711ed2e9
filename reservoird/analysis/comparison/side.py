"""One side of a comparison: its records and weights, and how much its design lets it say about a share."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from reservoird.analysis.line_fields import keys_of, value_at
from reservoird.analysis.sample_design import SampleDesign
from reservoird.analysis.strata import Line
from reservoird.common.arrays import Floats, Ints, Mask, split_by
from reservoird.records import scalars
from reservoird.records.paths import MISSING, Path

_DESIGN_SETTINGS = ("size", "rate", "n", "weight", "field", "per", "max_groups", "records_per_key")


class Units(NamedTuple):
    """Groups a side's records into the units that were drawn independently: single records, or whole keys."""

    of_record: Ints
    variance_factor: Floats | float = 1.0  # for each unit


class Side:
    """A sample, with what a comparison needs to know of how it was drawn."""

    def __init__(self, manifest: Mapping[str, Any] | None, lines: Sequence[Line]) -> None:
        self.manifest, self.lines = manifest, lines
        self.settings: Mapping[str, Any] = manifest["settings"] if manifest else {}
        self.kind: str | None = manifest["type"] if manifest else None
        self.favours_recent = self.kind in ("time_decay", "recency_biased")
        self.weights: Floats = SampleDesign.of(manifest, lines).weights

    def keep(self, kept: Mask) -> None:
        """Leaves out the other records. Call it before any test."""
        self.lines, self.weights = [self.lines[row] for row in np.flatnonzero(kept).tolist()], self.weights[kept]

    def read(self, path: str) -> list[Any]:
        parsed = Path.parse(path)
        return [value_at(line, parsed) for line in self.lines]

    def numbers(self, path: str) -> Floats:
        return np.array([scalars.to_float(value) for value in self.read(path)], np.float64)

    def has(self, path: str) -> Mask:
        return np.array([value is not MISSING for value in self.read(path)], np.bool_)

    def is_drawn_like(self, other: "Side") -> bool:
        if self._is_even and other._is_even:
            return True
        same = all(self.settings.get(name) == other.settings.get(name) for name in _DESIGN_SETTINGS)
        return same and self.kind is not None and self.kind == other.kind

    @property
    def _is_even(self) -> bool:
        return not self.key_path and self.weights.min() == self.weights.max()

    @cached_property
    def weight_path(self) -> str | None:
        """The path that the sampler favoured large values of. Without a manifest, the weights give it away."""
        if self.manifest:
            return self.settings.get("weight")
        if len(set(self.weights.tolist())) < 10 or "group" in self.lines[0]:
            return None
        order = np.argsort(-self.weights)[: np.count_nonzero(self.weights > self.weights.min())]
        first = self.lines[order[0]]
        leaves = _leaves(Path("value"), first.get("value"))
        for path in ("size", *(str(path) for path, value in leaves if scalars.to_float(value) > 0)):
            numbers = self.numbers(path)[order]
            if (np.diff(numbers) >= 0).all() and 0 < numbers[0] < numbers[-1]:
                return path
        return None

    @cached_property
    def field_path(self) -> str | None:
        """The path by whose values the sampler chose records, if that is known."""
        if not self.manifest:
            return self._path_of_capped_keys()
        return self.settings.get("field", "key" if self.kind == "by_key" else None)  # type: ignore[no-any-return]

    def _path_of_capped_keys(self) -> str | None:
        """Recognises `by_key` by its busy keys: each has `records_per_key` lines, of one weight above the others'."""
        is_heavy = self.weights > self.weights.min(initial=np.inf)
        if not is_heavy.any() or "group" in self.lines[0]:
            return None
        heavy = self.lines[int(is_heavy.argmax())]
        for path in ("key", *(str(path) for path, _ in _leaves(Path("value"), heavy.get("value")))):
            keys = codes_of(self.read(path))
            counts, weight_of_key = np.bincount(keys), np.zeros(len(keys))
            weight_of_key[keys] = self.weights
            is_capped = counts[keys] == counts.max()
            has_quiet_keys = 2 * np.count_nonzero(counts < counts.max()) > len(counts)
            if has_quiet_keys and is_capped[is_heavy].all() and (weight_of_key[keys] == self.weights).all():
                return path
        return None

    @cached_property
    def key_path(self) -> str | None:
        """The path whose values were sampled, each with its records. None if records were, or every key was kept."""
        path = self.field_path
        return path if path and self._keys_per_sampled_key(path) > 1 else None

    @property
    def may_hide_keys(self) -> bool:
        """Whether whole keys may have been sampled, though the records are taken to be independent."""
        return not (self.manifest or self.field_path or self.weight_path) and bool(self.weights.min() > 1)

    def _keys(self, path: str) -> Ints:
        return keys_of(self.lines, Path.parse(path), self.weights)[0]

    def _keys_per_sampled_key(self, path: str) -> float:
        """Under `per`, it is that of the group whose keys were sampled most sparsely."""
        if in_topic := self.manifest and self.manifest["estimates"].get("distinct_keys"):
            return float(in_topic / (self._keys(path).max() + 1))
        groups = split_by(codes_of(line.get("group") for line in self.lines))
        return max(float(self.weights[rows].min()) for rows in groups)

    @cached_property
    def units(self) -> Units:
        return Units(self._keys(self.key_path) if self.key_path else np.arange(len(self.lines)))

    def units_in(self, other: "Side") -> Units | None:
        """Describes what this side's sampler would do to the records that `other` stands for.

        A sample cannot show that it missed a busy key, or the light records under a weight. The other side may have
        them, and they would then pass for a change.
        """
        if self.key_path:
            keys, spacing = other._keys(self.key_path), self._keys_per_sampled_key(self.key_path)
            if other.key_path == self.key_path:
                return Units(keys, spacing / other._keys_per_sampled_key(self.key_path))
            return Units(keys, spacing * (1 - 1 / np.bincount(keys)))  # a key that was seen once is not a busy one
        if self.weight_path and (thinned := self.weights > 1).any():
            threshold = np.nanmax((self.weights * self.numbers(self.weight_path))[thinned], initial=0)
            sizes = other.numbers(self.weight_path)
            weights_here = np.maximum(1, threshold / np.where(sizes > 0, sizes, np.inf))
            return Units(np.arange(len(other.lines)), weights_here / other.weights)
        return None

    def counts_every(self, path: str) -> bool:
        """Whether the sampler counted the records of each value of this path, as `per` does."""
        per, manifest = self.settings.get("per") or (), self.manifest
        if not manifest or self.kind != "uniform" or path not in ([per] if isinstance(per, str) else per):
            return False
        return bool(manifest["seen_exact"]) and all(group["group"] != "__other__" for group in manifest["groups"])

    def weights_of(self, rows: Ints) -> Floats:
        """A record's weight is divided among its entries, so that a few long lists cannot outweigh all the others."""
        weights: Floats = self.weights[rows] / np.bincount(rows)[rows]
        return weights

    def effective_size(self, units: Units, rows: Ints, hits: Mask, add_unseen: bool) -> float:
        """Returns how many independent draws would measure the share of `hits` among `rows` as well.

        `add_unseen` allows for two more units as large as the largest: one that is all hits, and one that has none.
        """
        weights, unit, count = self.weights_of(rows), units.of_record[rows], int(units.of_record.max()) + 1
        sizes, found = np.bincount(unit, weights, count), np.bincount(unit, weights * hits, count)
        total, largest = sizes.sum(), sizes.max() if add_unseen else 0.0
        share = (found.sum() + largest) / (total + 2 * largest)
        squares = (units.variance_factor * (found - share * sizes) ** 2).sum()
        squares += largest**2 * (share**2 + (1 - share) ** 2)
        return float(share * (1 - share) * total * (total + 2 * largest) / squares) if squares > 0 else np.inf

    def typical_size(self, units: Units) -> float:
        """Kish's effective size: that of a share which has nothing to do with the weights."""
        sizes = np.bincount(units.of_record, self.weights)
        squares = (units.variance_factor * sizes**2).sum()
        return float(sizes.sum() ** 2 / squares) if squares > 0 else np.inf


def codes_of(values: Iterable[Any]) -> Ints:
    """Numbers the different values from 0, in their order of appearance."""
    codes: dict[Any, int] = {}
    names = (repr(value) if isinstance(value, dict | list) else str(value) for value in values)
    return np.array([codes.setdefault(name, len(codes)) for name in names], np.int64)


def headers_of(line: Line) -> dict[str, Any]:
    return {header["name"]: shown(header["value"], header.get("encoding")) for header in line.get("headers") or ()}


def shown(value: Any, encoding: str | None) -> Any:
    """Tells binary data from text, which a record line writes alike."""
    return value.encode(errors="replace") if encoding == "base64" and isinstance(value, str) else value


def _leaves(path: Path, value: Any) -> Iterable[tuple[Path, Any]]:
    if isinstance(value, dict) and len(path.steps) < 8:
        for name, member in value.items():
            if name.isprintable():
                yield from _leaves(Path(path.root, (*path.steps, name)), member)
    else:
        yield path, value
