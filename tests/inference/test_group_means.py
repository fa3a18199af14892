import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import FORMULA, XY, assert_close, repeated_sites, scatter
from interval_studies import coefficients, period_panel, periods, study

from mgwrsar_py import MGWRSAR, MgwrsarWarning, auto_gtwr
from mgwrsar_py.gp.model import solvers


def test_under_ols_each_group_has_the_global_interval():
    data = repeated_sites(20, 3)
    table = MGWRSAR(FORMULA, data, XY, control={"Z": "time"}, Model="OLS").coefficient_table(by="time")
    peer = smf.ols(FORMULA, data).fit()
    expected = np.column_stack([peer.params, peer.bse, peer.conf_int(), peer.pvalues])
    assert list(table.index.levels[0]) == [2000, 2001, 2002]
    assert_close(table.loc[2001, ["mean", "se", "lwr", "upr", "p_value"]], expected)


@pytest.mark.parametrize("iterative", [False, True])
def test_a_mean_has_the_error_of_the_dense_posterior(iterative, monkeypatch):
    data = scatter(300)
    model = auto_gtwr(
        "Y ~ X1 + X2", data, XY, control={"curves": False, "noise": "equal", "confounding": False}
    )
    plan = model._record.plan
    layers = plan.layers + plan.validation.faint
    assert not any(layer.rough for layer in layers)
    X = model.X.to_numpy()
    units = np.diag(1 / np.append(1, X[:, 1:].std(axis=0)))
    units[0, 1:] = -X[:, 1:].mean(axis=0) * units.diagonal()[1:]
    squares = ((data[XY].to_numpy()[:, None] - data[XY].to_numpy()) ** 2).sum(axis=2)
    prior = np.zeros((3, 300, 3, 300))
    for k in range(3):
        own = [layer for layer in layers if layer.columns == (k,)]
        prior[k, :, k] = 1e6 + sum(one.variance * np.exp(-squares / 2 / one.space**2) for one in own)
    prior = prior.reshape(900, 900)
    loading = np.hstack([np.diag(column) for column in (X @ units).T])
    cross = loading @ prior
    posterior = prior - cross.T @ np.linalg.solve(cross @ loading.T + np.eye(300), cross)
    east = (data["x"] > 0.5).to_numpy()
    weights = np.kron(units, east / east.sum())
    gain = np.linalg.solve(cross @ loading.T + np.eye(300), cross).T
    pilot = gain @ data["Y"].to_numpy()
    noise = ((data["Y"] - loading @ pilot) ** 2).sum() / (300 - np.trace(loading @ gain))
    bias = model.Betav[east].mean().to_numpy() - weights @ pilot
    expected = np.sqrt(noise * np.diag(weights @ posterior @ weights.T) + bias**2)
    if iterative:
        monkeypatch.setattr(solvers, "DIRECT_UP_TO", 10)
    table = model.coefficient_table(by=east).loc[True]
    assert_close(table["mean"], model.Betav[east].mean())
    assert_close(table["se"] / expected, np.ones(3), 0.02 if iterative else 0.003)


def test_a_predictor_of_periods_has_the_error_of_a_regression_on_periods():
    data = period_panel(0)
    peer = smf.ols("v ~ climate", data.groupby("year").mean()).fit()
    model = MGWRSAR("v ~ climate", data, XY, control={"Z": "year"}, Model="OLS")
    with pytest.warns(MgwrsarWarning, match="'climate' varies only by period"):
        lower, upper = model.conf_int(bias_corrected=True)
    assert_close([lower["climate"][0], upper["climate"][0]], peer.conf_int().loc["climate"])


@pytest.mark.slow
def test_a_predictor_of_periods_is_marked_only_where_it_has_an_effect():
    """The regression on the periods' means is exact here, so it says which panels mislead by chance."""
    means = (period_panel(seed).eval("v = v - a").groupby("year").mean() for seed in range(12))
    by_chance = sum(smf.ols("v ~ climate", table).fit().pvalues["climate"] < 0.05 for table in means)
    marked = (12 * study(periods, range(12))).round()
    assert marked[0].max() <= by_chance + 1
    assert marked[1].min() >= 6


@pytest.mark.slow
def test_coefficients_and_their_group_means_are_covered_in_every_family():
    covered = study(coefficients, range(4))
    assert covered.mean().min() >= 0.88
