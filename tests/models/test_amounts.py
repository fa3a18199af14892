"""The families gamma and tweedie, against statsmodels and against simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import XY, assert_close, scatter

from mgwrsar_py import MGWRSAR, MgwrsarError, auto_gtwr, load, multiscale_gwr
from mgwrsar_py.core import tweedie

LOG = sm.families.links.Log()
FAMILIES = {
    "gamma": ({"family": "gamma"}, sm.families.Gamma(LOG)),
    "tweedie": ({"family": "tweedie", "power": 1.3}, sm.families.Tweedie(LOG, 1.3)),
}


def compound(random, means, dispersion, power):
    counts = random.poisson(means ** (2 - power) / (dispersion * (2 - power)))
    return random.gamma(counts * (2 - power) / (power - 1), dispersion * (power - 1) * means ** (power - 1))


def amounts(family, size=200):
    data = scatter(size)
    means = np.exp(1 + data["x"] * data["X1"] / 2 + np.sin(4 * data["y"])).to_numpy()
    random = np.random.default_rng(0)
    return data.assign(
        Y=random.gamma(3, means / 3) if family == "gamma" else compound(random, means, 1.5, 1.3)
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_each_window_is_a_weighted_glm(family):
    data = amounts(family)
    control, theirs = FAMILIES[family]
    model = MGWRSAR("Y ~ X1", data, XY, H=0.3, control=control, Model="GWR_glm")
    for row in (0, 77, 199):
        weights = np.exp(-((data[XY] - data.loc[row, XY]) ** 2).sum(axis=1) / (2 * 0.3**2))
        expected = sm.GLM(data["Y"], model.X, theirs, var_weights=weights).fit(tol=1e-13)
        assert_close(model.Betav.loc[row], expected.params, 1e-6)
    assert_close(model.deviance, theirs.deviance(data["Y"], model.fit))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_search_scores_a_bandwidth_as_its_fit_does_in_any_unit(family):
    data = amounts(family)
    first, second = (
        MGWRSAR("Y ~ X1", table, XY, control=FAMILIES[family][0], Model="GWR_glm")
        for table in (data, data.eval("Y = 1e5 * Y"))
    )
    assert pytest.approx(first.H, rel=0.02) == second.H
    for factor in (0.9, 1.1):
        other = MGWRSAR("Y ~ X1", data, XY, H=factor * first.H, control=FAMILIES[family][0], Model="GWR_glm")
        assert other.AICc > first.AICc


@pytest.mark.parametrize(
    "fit",
    [
        lambda data, control: auto_gtwr("Y ~ X1", data, XY, control=control),
        lambda data, control: MGWRSAR(
            "Y ~ X1 + X2", data, XY, H=0.15, control=control, Model="MGWR", fixed_vars="X2"
        ),
        lambda data, control: multiscale_gwr(
            "Y ~ X1", data, XY, control=control, control_mgwr={"HF": [80, 200]}
        ),
    ],
)
def test_the_power_is_estimated_and_saved(fit, tmp_path):
    data = amounts("tweedie", 600)
    model = fit(data, {"family": "tweedie"})
    assert model.power == pytest.approx(1.3, abs=0.06)
    model.save(tmp_path / "model.mgwr")
    assert load(tmp_path / "model.mgwr").power == model.power
    assert model.fit.sum() == pytest.approx(data["Y"].sum(), rel=0.05)


@pytest.mark.parametrize(("mean", "dispersion", "power"), [(2, 1.5, 1.3), (300, 0.2, 1.7), (0.2, 3, 1.1)])
def test_the_density_and_the_tail_are_those_of_the_compound_sum(mean, dispersion, power):
    values = compound(np.random.default_rng(0), np.full(200_000, float(mean)), dispersion, power)
    limits = np.quantile(values[values > 0], [0.2, 0.5, 0.9])
    law = (np.full(3, mean), np.full(3, dispersion), power)
    assert tweedie.chances_above(limits, *law) == pytest.approx(
        (values[:, None] > limits).mean(axis=0), abs=0.004
    )
    slopes = (tweedie.chances_above(limits - 1e-5, *law) - tweedie.chances_above(limits + 1e-5, *law)) / 2e-5
    assert_close(np.exp(tweedie.log_densities(limits, *law)) / slopes, np.ones(3), 1e-4)


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"family": "gamma"}, "Use the family 'tweedie'"),
        ({"family": "tweedie", "power": 2}, "between 1 and 2"),
        ({"family": "poisson", "power": 1.5}, "'tweedie' alone"),
    ],
)
def test_what_a_family_cannot_take_is_refused(control, message):
    with pytest.raises(MgwrsarError, match=message):
        auto_gtwr("Y ~ X1", amounts("tweedie"), XY, control=control)
