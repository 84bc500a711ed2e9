"""Finds the type of the column `value` for records that have no schema."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from reservoird.outputs.typed_parquet.columns import is_json
from reservoird.outputs.typed_parquet.field_tally import MOST_ODD, FieldTally
from reservoird.outputs.typed_parquet.id_keys import MOST_KEYS

Batches: TypeAlias = Iterable[list[dict[str, Any]]]


def infer(read: Callable[[], Batches]) -> tuple[pa.DataType, int]:
    """Returns the type, and the number of objects. Each call of `read` yields the values that are objects anew."""
    kind, objects = _type_of(read())
    if is_json(kind):  # a few records with odd keys must not cost all the others their types
        common = _common_keys(read(), objects)
        narrower, fitting = _type_of([each for each in batch if each.keys() <= common] for batch in read())
        if objects - fitting <= MOST_ODD * objects:
            return narrower, objects
    return kind, objects


def _type_of(batches: Batches) -> tuple[pa.DataType, int]:
    tally = FieldTally()
    for objects in batches:
        tally.add(objects, np.arange(len(objects)))
    return tally.arrow_type(), tally.records.total()


def _common_keys(batches: Batches, objects: int) -> set[str]:
    """Returns the keys that more than one object has, and at least one in a hundred."""
    counts = Counter[str]()
    for batch in batches:
        counts.update(chain.from_iterable(batch))
        if len(counts) > 20 * MOST_KEYS:
            counts = Counter(dict(counts.most_common(2 * MOST_KEYS)))
    return {key for key, count in counts.items() if count > max(1, objects // 100)}
