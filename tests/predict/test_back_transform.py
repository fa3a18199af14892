"""Any chain of steps that can be undone is undone, and an interval holds its prediction."""

import numpy as np
import pytest
from helpers import XY, scatter

from mgwrsar_py import MGWRSAR, MgwrsarError

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
DATA = scatter(200).eval("rain = 60 + exp(2 + 0.4 * X1 + 0.1 * X2)").eval("people = 1 + x")
shift = 10


@pytest.mark.parametrize(
    "response",
    [
        *("log(rain - 50)", "log(rain + shift)", "log(rain / 1000)", "log(2 * rain + 1, base = 3)"),
        *("I(rain^0.25)", "I(1 / rain)", "I((rain^-0.5 - 1) / -0.5)", "sqrt(500 - rain)", "I(-rain)"),
        *("scale(log(rain))", "log(rain - min(rain) + 1)", "asinh(rain / 9)", "I((-rain)^2)"),
    ],
)
def test_an_exact_fit_gives_back_the_column(response):
    transformed = MGWRSAR(f"{response} ~ 1", DATA, Model="OLS").Y
    exact = DATA.assign(z=transformed + 1e-7 * transformed.std() * DATA["X3"])
    found = MGWRSAR(f"{response} ~ z", exact, XY, Model="OLS").predict(exact, back_transform=True)
    np.testing.assert_allclose(found, DATA["rain"], rtol=1e-5)
    band = MGWRSAR(f"{response} ~ X1", DATA, XY, H=0.5).predict(
        DATA, back_transform=True, interval="conformal"
    )
    assert band["fit"].between(band["lwr"], band["upr"]).all()
    assert DATA["rain"].between(band["lwr"], band["upr"]).mean() > 0.9


@pytest.mark.parametrize(
    "response", ["log(rain / people)", "log(rain / (500 - rain))", "I(X2^2)", "round(rain)"]
)
def test_anything_else_is_refused(response):
    with pytest.raises(MgwrsarError, match="cannot undo"):
        MGWRSAR(f"{response} ~ X1", DATA, XY, H=0.5).predict(DATA, back_transform=True)


def test_a_prediction_below_a_pile_of_zeros_lies_in_its_interval():
    data = DATA.assign(v=np.maximum(0, 3 * DATA["X1"]))
    band = MGWRSAR("v ~ X1", data, XY, H=0.5).predict(data, interval="conformal")
    assert (band["fit"] < 0).any()
    assert band["fit"].between(band["lwr"], band["upr"]).all()
