"""Points the usual fixtures at the `cluster` that each test file defines."""

import pytest


@pytest.fixture
def bootstrap(cluster):
    return cluster.bootstrap
