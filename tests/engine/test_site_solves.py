"""Windows that share one QR give what each one's own QR does."""

import dense
import numpy as np
import pandas as pd
import pytest
from helpers import GDT, XY, places

from mgwrsar_py import MGWRSAR
from mgwrsar_py.engine.solves import smoother

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
COLUMNS = ["moving", "height", "roads", "people", "later"]
FORMULA = "Y ~ " + " + ".join(COLUMNS)


def stations(seed):
    """Nine of them, with three constant predictors, and a third of the visits missing."""
    random = np.random.default_rng(seed)
    sites = pd.DataFrame(random.random((9, 5)) + np.array([0, 0, 5, 0, 0]), columns=[*XY, *COLUMNS[1:4]])
    data = sites.merge(pd.DataFrame({"time": np.arange(150.0)}), how="cross")
    data[["moving", "later", "Y"]] = random.normal(size=(len(data), 3))
    return data.sample(frac=2 / 3, random_state=seed)


def rounding_bound(design, weights):
    """Wedin's: least squares that leave a residual lose the squared condition number, by QR too."""
    return np.finfo(float).eps * np.linalg.cond(design * np.sqrt(weights)[:, None]) ** 2


@pytest.fixture
def shared_rows(monkeypatch):
    found, real = [], smoother.fits_by_site

    def counting(*arguments):
        for fits in real(*arguments):
            found.extend(fits.rows)
            yield fits

    monkeypatch.setattr(smoother, "fits_by_site", counting)
    return found


@pytest.mark.parametrize(("seed", "space"), [(0, 0.03), (1, 0.06), (2, 0.05)])
def test_coefficients_aliasing_and_hat_values_are_the_dense_twins(seed, space, shared_rows):
    data = stations(seed)
    model = MGWRSAR(FORMULA, data, XY, "gauss", [space, 12], GDT)
    design = np.column_stack([np.ones(len(data)), data[COLUMNS]])
    weights = dense.weights(places(data), ["gauss"] * 2, [space, 12], GDT)
    operator = dense.operators(design, weights)[0]
    expected = operator @ data["Y"].to_numpy()
    assert len(shared_rows) > len(data) / 3
    assert ((model.Betav == 0) == (expected == 0)).all(axis=None)
    errors = np.abs(model.Betav - expected).max(axis=1) / np.abs(expected).max(axis=1)
    bounds = [
        rounding_bound(design[:, row != 0], window) for row, window in zip(expected, weights, strict=True)
    ]
    assert (errors < 1e-9 + np.array(bounds)).all()
    np.testing.assert_allclose(model.fit, (design * expected).sum(axis=1), atol=1e-8)
    np.testing.assert_allclose(model.TS, dense.hat(design, operator).diagonal(), atol=1e-8)


@pytest.mark.parametrize(
    "more",
    [
        {"control": GDT | {"isgcv": True}},
        {"Model": "MGWR", "fixed_vars": "later"},
        {"kernels": ["gauss", "bisq_symmetric_50"]},
        {"kernels": ["gauss", "gauss_past"]},
        {"H": None, "control": GDT | {"criterion": "CV_site"}},
    ],
)
def test_other_kernels_and_models_are_those_of_qr(more, shared_rows, monkeypatch):
    call = {"formula": FORMULA, "data": stations(1), "coords": XY, "H": [0.05, 12], "control": GDT} | more
    found = MGWRSAR(**call)
    assert shared_rows
    monkeypatch.setattr(smoother, "fits_by_site", lambda *_: ())
    np.testing.assert_allclose(found.fit, MGWRSAR(**call).fit, atol=1e-8)
