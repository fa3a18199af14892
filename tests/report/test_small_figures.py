"""Figures and messages that are easily a little wrong."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FORMULA, GDT, XY, repeated_sites, scatter

from mgwrsar_py import (
    MGWRSAR,
    MgwrsarError,
    MgwrsarWarning,
    auto_gtwr,
    compare_models,
    kernel_matW,
    multiscale_gwr,
)

matplotlib.use("agg")


def test_ols_has_the_usual_adjusted_r2_in_a_comparison(points):
    table = compare_models([MGWRSAR(FORMULA, points, Model="OLS")], by=False)
    assert table["R2_adj"].iloc[0] == pytest.approx(smf.ols(FORMULA, points).fit().rsquared_adj)


def test_every_period_of_a_panel_has_its_point_in_time():
    data = repeated_sites(12, 30)
    model = MGWRSAR("Y ~ X1", data, XY, H=[0.5, 100], control=GDT)
    times, medians = model.plot("time", "X1").lines[0].get_data()
    expected = model.Betav["X1"].groupby(data["time"]).median()
    np.testing.assert_allclose([times, medians], [expected.index, expected])


def test_effects_do_not_depend_on_the_unit_under_a_logarithm(points):
    def drawn(unit):
        ax = MGWRSAR("Y ~ X1 + log(z)", points.assign(z=unit * np.exp(points["X2"])), XY, H=0.3).plot(
            "effect"
        )
        return np.asarray(ax.collections[0].get_offsets())

    np.testing.assert_allclose(drawn(1), drawn(1e6), atol=1e-8)


@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
def test_panels_have_a_figure(points):
    model = multiscale_gwr("Y ~ X1", points, XY, control=GDT, control_mgwr={"HF": 60, "Ht": 400})
    assert len(model.plot("bandwidths").figure.axes) == 2


def test_moran_takes_weights_between_the_sites_of_a_panel():
    data = repeated_sites(30, 4).sample(frac=1, random_state=0).eval("name = site + 100")
    model = MGWRSAR("Y ~ X1", data, XY, Model="OLS", control={"site": "name", "Z": "time"})
    sites = data.drop_duplicates("name")
    weights = kernel_matW(8, "rectangle", sites[XY], adaptive=True)
    labelled = pd.DataFrame(weights.toarray(), sites["name"], sites["name"]).sort_index().sort_index(axis=1)
    for given in (weights, labelled):
        for by in (None, "period"):
            pd.testing.assert_frame_equal(model.moran(W=given, by=by), model.moran(k=8, by=by))


def test_a_constant_response_is_named(points):
    with pytest.warns(MgwrsarWarning, match="Y is 3 in every row"):
        auto_gtwr(FORMULA, points.assign(Y=3.0), XY)


def test_too_many_columns_are_refused_at_once():
    data = scatter(200_000).assign(g=lambda table: table.index % 400)
    with pytest.raises(MgwrsarError, match="Use fewer columns"):
        auto_gtwr("Y ~ X1 + factor(g)", data, XY)
