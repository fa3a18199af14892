"""Deflation on systems with slow directions, against a direct solve."""

import numpy as np
import pytest
from expected_warnings import UNCENTRED, allows
from helpers import FORMULA, XY, assert_close, scatter

import mgwrsar_py as gw
from mgwrsar_py.models.multiscale import backfitting, terms
from mgwrsar_py.models.multiscale.krylov import Deflation, gmres


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 3, 16])
def test_deflation_solves_where_plain_steps_stall(width):
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.normal(size=(600, 600)))[0]
    matrix = axes * np.r_[np.geomspace(1e-6, 0.3, 60), random.uniform(0.8, 1.2, 540)] @ axes.T
    right = random.normal(size=(600, 4))
    deflate = Deflation(matrix.__matmul__, random.normal(size=(600, width)), 2)
    found, done = gmres(lambda columns: matrix @ deflate(columns), right, 1e-8, 60)
    assert done
    assert not gmres(matrix.__matmul__, right, 1e-8, 60)[1]
    assert_close(deflate(found), np.linalg.solve(matrix, right), 1e-7)


@allows(UNCENTRED)
def test_the_route_for_large_uncentred_data_gives_the_same_fit_and_errors(monkeypatch):
    data = scatter(700).eval("X1 = X1 + 12\nX3 = X3 + 30")

    def fitted():
        model = gw.multiscale_gwr(FORMULA, data, XY, control_mgwr={"HF": [40, 90, np.inf, 200], "probes": 32})
        return model.Betav, model.sev

    plain = fitted()
    monkeypatch.setattr(terms, "MANY_ROWS", 100)
    monkeypatch.setattr(backfitting, "_ROWS_PER_COLUMN", 100)

    in_blocks = fitted()
    assert_close(in_blocks[0], plain[0], 1e-7)
    assert_close(in_blocks[1], plain[1], 1e-3)


@allows(UNCENTRED)
def test_a_deflated_fit_does_not_depend_on_earlier_fits():
    data = scatter(700).eval("X1 = X1 + 12\nX3 = X3 + 30")
    own = {"HF": [40, 90, np.inf, 200], "probes": 32}
    first, second = (gw.multiscale_gwr(FORMULA, data, XY, control_mgwr=own) for _ in range(2))
    assert_close(first.sev, second.sev, 0)
