import os

os.environ["MGWRSAR_COMPILE"] = "1"  # test_first_use.py covers the route without the compiler

import pytest
from helpers import table
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
    database=None,
)
settings.load_profile("seeded")


@pytest.fixture
def points():
    return table("points")


@pytest.fixture
def panel():
    return table("panel")


@pytest.fixture
def new():
    return table("new")
