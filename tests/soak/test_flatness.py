import pytest

from tests.soak.flatness import Allowance, judge

MINUTES = range(60)


@pytest.mark.parametrize(
    ("series", "is_flat"),
    [
        pytest.param([min(100, 10 * minute) for minute in MINUTES], True, id="warm-up"),
        pytest.param([100 + 20 * (minute % 3) for minute in MINUTES], True, id="sawtooth"),
        pytest.param([500 if minute == 58 else 100 for minute in MINUTES], True, id="spike"),
        pytest.param([100 + minute / 8 for minute in MINUTES], False, id="slow leak"),
        pytest.param([100 + 20 * (minute % 3) + minute / 4 for minute in MINUTES], False, id="leak under a sawtooth"),
        pytest.param([110 if minute > 40 else 100 for minute in MINUTES], False, id="step"),
    ],
)
def test_growth_after_the_warm_up_fails_and_nothing_else_does(series, is_flat):
    assert judge(series, Allowance(share=0.03)).is_flat == is_flat
