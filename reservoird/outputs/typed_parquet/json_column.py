"""The values that a batch of parsed JSON records has in one place, such as `value.items[].price`."""

from collections import Counter
from functools import cached_property
from itertools import chain, repeat
from operator import is_
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

from reservoird.common.arrays import Ints, Mask


class Containers(NamedTuple):
    """A column's objects or lists."""

    padded: list[Any]  # with an empty one in place of each other value
    is_other: Mask | None  # None if there is no other value


class JsonColumn:
    """Takes its values apart with C-level iterators, so that Python does little for each.

    It remembers the results, since choosing a type and converting to it need the same ones.
    """

    def __init__(self, values: list[Any]) -> None:
        self.values = values
        all_types = set(map(type, values))
        self.types = all_types - {NoneType}
        self._is_uniform = len(all_types) <= 1
        self._members: dict[str, JsonColumn] = {}

    def has_only(self, wanted: type) -> bool:
        """Whether every value has this type, and none is null."""
        return self._is_uniform and wanted in self.types

    def where(self, wanted: type) -> Mask:
        if self.has_only(wanted):
            return np.ones(len(self.values), bool)
        return np.frombuffer(bytes(map(is_, map(type, self.values), repeat(wanted))), bool)

    def _containers(self, wanted: type) -> Containers:
        if self.has_only(wanted):
            return Containers(self.values, None)
        empty = wanted()
        return Containers([each if type(each) is wanted else empty for each in self.values], ~self.where(wanted))

    @cached_property
    def objects(self) -> Containers:
        return self._containers(dict)

    @cached_property
    def lists(self) -> Containers:
        return self._containers(list)

    @cached_property
    def shape_of(self) -> list[tuple[str, ...]]:
        """The keys of each value that is an object."""
        return list(map(tuple, self.values if self.has_only(dict) else (v for v in self.values if type(v) is dict)))

    @cached_property
    def shapes(self) -> Counter[tuple[str, ...]]:
        """How many objects have each sequence of keys."""
        shape_of = self.shape_of
        if shape_of and shape_of[-1] == shape_of[0] and shape_of.count(shape_of[0]) == len(shape_of):  # quicker
            return Counter({shape_of[0]: len(shape_of)})
        return Counter(shape_of)

    @cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(chain.from_iterable(self.shapes)))

    def member(self, key: str) -> "JsonColumn":
        """Has None for a value that lacks the key, or is no object."""
        if key not in self._members:
            self._members[key] = JsonColumn(list(map(dict.get, self.objects.padded, repeat(key))))
        return self._members[key]

    @cached_property
    def lengths(self) -> Ints:
        """Of the lists. It is 0 for any other value."""
        return np.fromiter(map(len, self.lists.padded), np.int64, len(self.values))

    @cached_property
    def items(self) -> "JsonColumn":
        """Those of all the lists, one after another."""
        return JsonColumn(list(chain.from_iterable(self.lists.padded)))
