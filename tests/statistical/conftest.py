import pytest

from tests.statistical.variants import VARIANTS


@pytest.fixture(params=VARIANTS, ids=str)
def variant(request):
    """A test that asks for this runs on every registered sampler."""
    return request.param
