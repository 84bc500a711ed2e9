"""Finds a struct for a snapshot in which a few records have so many keys that every value would become JSON."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, TypeAlias

import pyarrow as pa

from reservoird.outputs.typed_parquet.field_tally import MOST_ODD, FieldTally
from reservoird.outputs.typed_parquet.id_keys import MOST_KEYS
from reservoird.outputs.typed_parquet.json_column import JsonColumn

Batches: TypeAlias = Iterable[list[dict[str, Any]]]


def type_without_odd_keys(read: Callable[[], Batches], objects: int) -> pa.DataType:
    """Returns the type of the objects that have only common keys, or JSON if too few do. `read` is called twice."""
    common, tally = _common_keys(read(), objects), FieldTally()
    for batch in read():
        tally.add(JsonColumn([each for each in batch if each.keys() <= common]))
    return tally.arrow_type() if objects - tally.records.total() <= MOST_ODD * objects else pa.json_()


def _common_keys(batches: Batches, objects: int) -> set[str]:
    """Returns the keys that more than one object has, and more than one in a hundred."""
    counts = Counter[str]()
    for batch in batches:
        counts.update(chain.from_iterable(batch))
        if len(counts) > 20 * MOST_KEYS:
            counts = Counter(dict(counts.most_common(2 * MOST_KEYS)))
    return {key for key, count in counts.items() if count > max(1, objects // 100)}
