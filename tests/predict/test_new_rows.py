import numpy as np
import pandas as pd
import pytest
from expected_warnings import OUTSIDE, allows
from helpers import FORMULA, GDT, XY, assert_close, repeated_sites, scatter
from interval_studies import exposures, leads, study, trials

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, auto_gtwr


@pytest.mark.slow
@pytest.mark.parametrize("function", [leads, trials, exposures])
def test_intervals_cover_at_every_lead_number_of_trials_and_exposure(function):
    covered = study(function, range(5))
    assert covered.min(axis=None) >= 0.9
    assert covered.mean(axis=None) < 0.985


def test_fewer_trials_give_wider_intervals_and_missing_ones_are_named():
    random = np.random.default_rng(0)
    data = scatter(300).assign(n=random.choice([5, 500], 300))
    data["yes"] = random.binomial(data["n"], 0.4)
    model = MGWRSAR(
        "cbind(yes, n - yes) ~ X1", data, XY, H=2, control={"family": "binomial"}, Model="GWR_glm"
    )
    band = model.predict(data.assign(yes=np.nan), interval="conformal")
    width = (band["upr"] - band["lwr"]).groupby(data["n"]).median()
    assert_close(width / (2 * 1.96 * np.sqrt(0.24 / width.index)), [1, 1], 0.2)
    with pytest.warns(MgwrsarWarning, match="do not give their trials.*'n'"):
        model.predict(data.drop(columns=["yes", "n"]), interval="conformal")


@allows(OUTSIDE)
def test_an_interval_widens_away_from_the_data_and_ignores_the_rows_beside_it():
    data = scatter(400, noise=0.1).eval("Y = Y + 2 * sin(9 * x) * cos(7 * y)")
    model = auto_gtwr(FORMULA, data, XY)
    new = pd.DataFrame({"x": [0.5, 1.15, 1.6], "y": 0.5, "X1": 0.0, "X2": 0.0, "X3": 0.0})
    band = model.predict(new, interval="conformal")
    width = (band["upr"] - band["lwr"]).to_numpy()
    assert width[2] > width[1] > 2 * width[0]
    assert_close(pd.concat([model.predict(new[k : k + 1], interval="conformal") for k in range(3)]), band)


def test_a_response_that_is_never_negative_has_no_negative_bound():
    data = scatter(300).eval("Y = Y * (Y > 1)")
    band = MGWRSAR(FORMULA, data, XY, H=0.4).predict(data, interval="conformal")
    assert band.query("fit >= 0")["lwr"].min() == 0
    assert (band.query("fit < 0").eval("lwr == fit")).all()  # an interval always holds its prediction


def test_one_warning_and_a_flag_mark_rows_outside_the_data():
    data = repeated_sites(60, 6)
    model = MGWRSAR(FORMULA, data, XY, H=[1, 9], control=GDT)
    new = data[:5].copy()
    new.loc[1, "x"] = 1.9
    new.loc[2, "time"] = 2012
    new.loc[3, "X3"] = 9
    new.loc[4, "time"] = 2006
    with pytest.warns(MgwrsarWarning, match=r"3 of 5 .*1 in 'X3', 1 in space, 1 in time") as caught:
        found = model.predict(new, extrapolated=True)
    assert len(caught) == 1
    assert list(found["extrapolated"]) == [False, True, True, True, False]


@pytest.mark.parametrize(
    ("response", "inverse", "mean"),
    [
        ("log(v)", np.exp, lambda fit: np.exp(fit + 0.32)),
        ("log1p(v)", np.expm1, lambda fit: np.expm1(fit + 0.32)),
        ("log(v + 2)", lambda fit: np.exp(fit) - 2, lambda fit: np.exp(fit + 0.32) - 2),
        ("sqrt(v)", np.square, lambda fit: fit**2 + 0.64),
    ],
)
def test_the_way_back_has_the_mean_of_normal_errors(response, inverse, mean):
    data = scatter(3000)
    data["v"] = inverse(4 + 0.2 * data["X1"] + np.random.default_rng(1).normal(0, 0.8, 3000))
    model = MGWRSAR(f"{response} ~ X1", data, XY, Model="OLS")
    plain, back = (
        model.predict(data[:50], interval="conformal", back_transform=way) for way in (False, True)
    )
    assert_close(back["fit"] / mean(plain["fit"]), np.ones(50), 0.02 if "log" in response else 0.005)
    assert_close(back[["lwr", "upr"]], inverse(plain[["lwr", "upr"]]))


def test_an_unknown_transform_is_refused(points):
    with pytest.raises(MgwrsarError, match="cannot undo"):
        MGWRSAR("I(Y^2) ~ X1", points, XY, Model="OLS").predict(points, back_transform=True)
