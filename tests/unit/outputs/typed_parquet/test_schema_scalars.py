"""A decimal or a time is stored exactly or not at all, whatever its digits."""

from decimal import Decimal
from fractions import Fraction

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoird.outputs.typed_parquet.exact_json import parse
from reservoird.outputs.typed_parquet.schema_columns import DECIMAL_TEXT, UUID_BYTES
from reservoird.outputs.typed_parquet.schema_scalars import to_arrow, to_shown

seeded = settings(max_examples=300, derandomize=True, deadline=None)
DECIMAL_TYPES = st.integers(1, 38).flatmap(
    lambda digits: st.builds(pa.decimal128, st.just(digits), st.integers(0, digits))
)
WHOLE_NUMBERS = st.integers(0, 42).flatmap(lambda digits: st.integers(-(10**digits), 10**digits))
DECIMALS = st.builds(lambda number, exponent: Decimal(f"{number}e{exponent}"), WHOLE_NUMBERS, st.integers(-42, 3))


@seeded
@given(DECIMAL_TYPES, st.lists(DECIMALS, min_size=10, max_size=10))
def test_a_decimal_is_stored_if_and_only_if_its_column_holds_it(kind, numbers):
    def fits(number):
        unscaled = Fraction(number) * 10**kind.scale
        return unscaled.denominator == 1 and abs(unscaled) < 10**kind.precision

    parsed = parse([str(number).encode() for number in numbers])
    array, misfits = to_arrow(parsed, kind, "avro")

    assert array.to_pylist() == [number if fits(number) else None for number in numbers]
    assert misfits == [index for index, number in enumerate(numbers) if not fits(number)]
    assert (
        list(map(Decimal, to_arrow(parsed, DECIMAL_TEXT.arrow, "avro", DECIMAL_TEXT.shown_as)[0].to_pylist()))
        == numbers
    )


@seeded
@given(st.integers(-(2**63) + 2, 2**63 - 2), st.sampled_from(["avro", "protobuf"]))
def test_nanoseconds_survive_being_shown(count, encoding):
    for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns"), pa.duration("ns")):
        array = pa.array([count], kind)
        assert to_arrow(to_shown(array, encoding), kind, encoding) == (array, [])


@pytest.mark.parametrize(
    ("kind", "shown_as"),
    [
        *((kind, None) for kind in (pa.float64(), pa.uint64(), pa.binary(), pa.decimal128(9, 2), pa.date32())),
        *((kind, None) for kind in (pa.time32("ms"), pa.timestamp("ms", "UTC"), pa.duration("ns"))),
        DECIMAL_TEXT,
        UUID_BYTES,
    ],
    ids=str,
)
def test_a_value_of_another_version_of_the_schema_is_a_misfit(kind, shown_as):
    others = [True, [], {}, "***", "é", "2020-01-01T00:00:00.000001Z", "2020-01-01T00:00:00.000", "2020-13-01"]
    array, misfits = to_arrow(others, kind, "avro", shown_as)
    assert (array.null_count, misfits) == (len(others), list(range(len(others))))
