"""Marks for tests that need R. Where REQUIRE_R is set, as in CI, a missing R fails instead."""

import os

import pytest

from mgwrsar_py import MgwrsarError
from r_compat.session import versions

try:
    INSTALLED = versions()
except MgwrsarError:
    if os.environ.get("REQUIRE_R"):
        raise
    INSTALLED = {}

needs_r = pytest.mark.skipif("R" not in INSTALLED, reason="R or rpy2 is not installed")
needs_mgwrsar = pytest.mark.skipif("mgwrsar" not in INSTALLED, reason="R has no mgwrsar")
BACKENDS = [pytest.param("base", marks=needs_r), pytest.param("mgwrsar", marks=needs_mgwrsar)]


def r(source):
    from rpy2 import robjects

    with robjects.default_converter.context():  # rpy2 may first have been imported in another context
        return robjects.r(source)
