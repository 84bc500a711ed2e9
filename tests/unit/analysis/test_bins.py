from hypothesis import given, settings
from hypothesis import strategies as st

from reservoird.analysis.bins import edges


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.floats(-1e300, 1e300) | st.integers(-1000, 10**19).map(float), min_size=1, max_size=300))
def test_any_numbers_get_a_few_rising_edges(numbers):
    found = edges([(number, 1) for number in numbers])
    assert 1 <= len(found) <= 12
    assert found == sorted(set(found))


def test_edges_are_round_and_follow_a_long_tail_by_powers():
    assert edges([(n / 10, 1) for n in range(1000)]) == [10, 20, 30, 40, 50, 60, 70, 80, 90]
    assert edges([(1.01**n, 1) for n in range(1000)]) == [10, 100, 1000, 10_000]
