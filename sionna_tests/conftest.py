"""These tests need the real Sionna, and so run in its own venv: `make test-sionna`."""

import pytest
from sionna.phy import config


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1
