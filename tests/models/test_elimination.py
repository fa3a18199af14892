"""The dense solve behind backfitting in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgwrsar_py.models.multiscale.elimination import solve_if_conditioned


@given(st.integers(1, 300), st.integers(1, 40), st.integers(0, 99))
def test_a_dense_solve_is_lapacks_whatever_the_threads(size, width, seed):
    random = np.random.default_rng(seed)
    matrix, right = random.normal(size=(size, size)), random.normal(size=(size, width))
    found = solve_if_conditioned(matrix, right, 2)
    exact = np.linalg.solve(matrix, right)
    assert np.abs(found - exact).max() <= 1e-13 * np.linalg.cond(matrix) * np.abs(exact).max()
    assert (found == solve_if_conditioned(matrix, right, 1)).all()


@pytest.mark.parametrize(("least", "solved"), [(1e-8, True), (1e-12, False), (0, False)])
def test_a_dense_solve_refuses_an_ill_conditioned_system(least, solved):
    left, right = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 200, 200)))[0]
    for matrix in (left * np.append(np.ones(199), least) @ right, np.diag(np.append(least, np.ones(199)))):
        assert (solve_if_conditioned(matrix, np.eye(200), 2) is not None) == solved
