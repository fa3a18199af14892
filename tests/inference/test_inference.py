import dense
import numpy as np
import pandas as pd
import pytest
from expected_warnings import NO_PART, OUTSIDE, allows
from helpers import FORMULA, GDT, XY, assert_close, design, places, scatter
from scipy import stats

from mgwrsar_py import (
    MGWRSAR,
    MgwrsarError,
    MgwrsarWarning,
    compare_models,
    kernel_matW,
    mgwrsar_bootstrap_test,
    mgwrsar_bootstrap_test_all,
    multiscale_gwr,
)

PAIR, SIZES = ["gauss", "gauss"], [0.25, 250]
MIXED = {"Model": "MGWR", "fixed_vars": "X2"}


def with_operator(kind, data):
    columns, weight = design(data), dense.weights(places(data), PAIR, SIZES, GDT)
    if kind == "multiscale":
        model = multiscale_gwr(
            FORMULA,
            data,
            XY,
            PAIR,
            GDT | {"adaptive": False},
            fixed_vars="X2",
            control_mgwr={"HF": 0.25, "Ht": 250},
        )
        return model, dense.backfit(columns, [weight, weight, None, weight])
    model = MGWRSAR(FORMULA, data, XY, PAIR, SIZES, GDT | {"SE": True}, **(MIXED if kind == "mixed" else {}))
    return model, dense.mixed(columns, [2], weight)[0] if kind == "mixed" else dense.operators(
        columns, weight
    )[0]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "size"), [("GTWR", 1100), ("mixed", 130), ("multiscale", 130)])
def test_leungs_tests_match_their_dense_definitions(kind, size):
    data = scatter(size, noise=4)
    (model, operator), columns, response = with_operator(kind, data), design(data), data["Y"].to_numpy()
    residual, plain = (
        np.eye(size) - dense.hat(columns, operator),
        np.eye(size) - columns @ np.linalg.pinv(columns),
    )
    square = residual.T @ residual
    ssr, ssr_ols, freedom = response @ square @ response, response @ plain @ response, size - 4

    def expected(statistic, matrix, second, tail=stats.f.sf):
        first = np.trace(matrix) ** 2 / (matrix**2).sum()
        return [statistic, first, second, tail(statistic, first, second)]

    table, noise = model.nonstationarity_test(), ssr / np.trace(square)
    first = expected(noise / (ssr_ols / freedom), square, freedom, stats.f.cdf)
    second = expected(
        (ssr_ols - ssr) / np.trace(plain - square) / (ssr_ols / freedom), plain - square, freedom
    )
    np.testing.assert_allclose(
        [list(table.attrs[name].values()) for name in ("F1", "F2")], [first, second], rtol=1e-6
    )
    assert ("X2" in table.index) == (kind == "GTWR")
    for name in table.index:
        centred = operator[:, model.X.columns.get_loc(name)]
        centred = centred - centred.mean(axis=0)
        form = centred.T @ centred / size
        np.testing.assert_allclose(
            table.loc[name],
            expected((centred @ response).var() / (np.trace(form) * noise), form, first[1]),
            rtol=1e-6,
        )


def test_probes_estimate_the_exact_test():
    model = MGWRSAR(FORMULA, scatter(900), XY, PAIR, [0.12, 200], GDT)
    exact, probed = model.nonstationarity_test(), model.nonstationarity_test(probes=256)
    assert (exact.attrs["exact"], probed.attrs["exact"]) == (True, False)
    np.testing.assert_allclose(
        probed[["statistic", "df1", "df2"]], exact[["statistic", "df1", "df2"]], rtol=0.1
    )
    pd.testing.assert_frame_equal(probed, model.nonstationarity_test(probes=256))


@pytest.mark.slow
@pytest.mark.parametrize("test", ["F3", "bootstrap"])
def test_size_and_power_at_a_fixed_bandwidth_on_planes(test):
    def rejects(seed, slope):
        data = scatter(200, seed).eval(f"Y = 1 + x / 2 + (1 + y / 2) * X1 + ({slope} * x - 2) * X2 + X3")
        call = ("Y ~ X1 + X2", data, XY, "gauss", 0.2)
        if test == "F3":
            return MGWRSAR(*call).nonstationarity_test()["p_value"]["X2"] <= 0.05
        return mgwrsar_bootstrap_test(MGWRSAR(*call, **MIXED), MGWRSAR(*call), B=59, seed=seed).p_star <= 0.05

    assert 0.02 <= np.mean([rejects(seed, 0) for seed in range(200)]) <= 0.09
    assert np.mean([rejects(seed, 2) for seed in range(15)]) > 0.9


def test_local_measures_match_mgwr(points):
    from mgwr.gwr import GWR

    peer = GWR(
        points[XY].to_numpy(),
        points[["Y"]].to_numpy(),
        design(points)[:, 1:],
        0.2,
        kernel="gaussian",
        fixed=True,
        n_jobs=1,
    ).fit()
    model = MGWRSAR(FORMULA, points, XY, "gauss", 0.2, {"SE": True})
    local = model.local_diagnostics()
    for name, values in (
        ("local_R2", peer.localR2),
        ("cooks_distance", peer.cooksD),
        ("std_residual", peer.std_res),
    ):
        assert_close(local[name], values[:, 0], label=name)
    assert_close(model.t_values, peer.tvalues)
    assert_close(model.corrected_alpha(), [peer.adj_alpha[1]] * 4)
    assert_close(local.filter(like="VIF"), peer.local_collinearity()[1])


def test_p_values_intervals_and_the_mask_agree(points):
    model = MGWRSAR(FORMULA, points, XY, "gauss", 0.2, {"SE": True}, **MIXED)
    assert_close(model.p_values, 2 * stats.t.sf(model.t_values.abs(), model.edf))
    lower, upper = model.conf_int(0.9)
    assert ((lower > 0) | (upper < 0)).equals(model.significant(0.1, corrected=False))
    assert model.significant().equals(model.p_values < model.corrected_alpha())
    assert model.corrected_alpha()["X2"] == 0.05
    assert_close(model.coefficient_table()["significant"], model.significant().mean())


def test_collinearity_matches_its_definitions(points):
    points["X3"] += points["X1"]
    model, columns = MGWRSAR(FORMULA, points, XY, "bisq", 0.5), design(points)
    assert_close(model.vif(), np.diag(np.linalg.inv(np.corrcoef(columns[:, 1:].T))))
    weighted = np.sqrt(dense.weights(places(points), ["bisq"], [0.5], {}))[:, :, None] * columns
    assert_close(
        model.local_diagnostics()["condition_number"],
        np.linalg.cond(weighted / np.linalg.norm(weighted, axis=1, keepdims=True)),
    )


def test_morans_i_matches_esda(points):
    import esda
    import libpysal

    model, weights = (
        MGWRSAR(FORMULA, points, XY, "gauss", 0.3),
        libpysal.weights.KNN(points[XY].to_numpy(), k=6),
    )
    for name, values in (("response", model.Y), ("residuals", model.residuals)):
        peer = esda.Moran(values.to_numpy(), weights, permutations=0)
        for table in (model.moran(k=6), model.moran(weights)):
            np.testing.assert_allclose(
                table.loc[name], [peer.I, peer.EI, peer.z_rand, peer.p_rand, peer.z_norm], rtol=1e-8
            )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["TP", "model", "shepard"])
@pytest.mark.parametrize("kind", ["GTWR", "mixed", "multiscale"])
def test_intervals_are_the_norm_of_the_predictions_weights(kind, method):
    data, new = scatter(40), scatter(6, 1)
    weights = [with_unit_response(kind, data, row).predict(new, method_pred=method) for row in range(40)]
    model, variance = with_unit_response(kind, data, None), np.square(weights).sum(axis=0)
    for interval, noise in (("prediction", 1), ("confidence", 0)):
        found = model.predict(new, method_pred=method, interval=interval, level=0.9)
        half = stats.t.ppf(0.95, model.edf) * np.sqrt(model.SSR / model.edf * (variance + noise))
        assert_close(found[["lwr", "upr"]], np.column_stack([found["fit"] - half, found["fit"] + half]))


def with_unit_response(kind, data, row):
    data = data if row is None else data.assign(Y=np.eye(len(data))[row])
    if kind == "multiscale":
        return multiscale_gwr(FORMULA, data, XY, "gauss", control_mgwr={"HF": [15, 20, np.inf, 25]})
    return MGWRSAR(FORMULA, data, XY, PAIR, [0.4, 400], GDT, **(MIXED if kind == "mixed" else {}))


def test_ols_intervals_are_the_textbook_ones(points, new):
    model, old, fresh = MGWRSAR(FORMULA, points, Model="OLS"), design(points), design(new)
    spread = np.sqrt(model.SSR / 116 * (1 + np.diag(fresh @ np.linalg.inv(old.T @ old) @ fresh.T)))
    found = model.predict(new, interval="prediction")
    assert_close(found["upr"] - found["fit"], stats.t.ppf(0.975, 116) * spread)


def test_a_model_that_is_not_linear_says_why_it_has_no_interval(points):
    model = MGWRSAR("N ~ X1", points, XY, "gauss", 0.4, {"family": "poisson"}, Model="GWR_glm")
    with pytest.raises(MgwrsarError, match="linear in the response"):
        model.predict(points, interval="prediction")


def test_the_bootstrap_statistic_and_its_seed(points):
    full, null = (
        MGWRSAR(FORMULA, points, XY, "gauss", 0.25),
        MGWRSAR(FORMULA, points, XY, "gauss", 0.25, **MIXED),
    )
    found = mgwrsar_bootstrap_test(null, full, B=199, type="wild", seed=3)
    assert_close(found.T, (null.SSR - full.SSR) / (null.edf - full.edf) / (full.SSR / full.edf))
    assert found == mgwrsar_bootstrap_test(null, full, B=199, type="wild", seed=3)
    assert mgwrsar_bootstrap_test(MGWRSAR(FORMULA, points, Model="OLS"), full, B=19).p_star == 1 / 20
    with pytest.raises(MgwrsarError, match="simpler"):
        mgwrsar_bootstrap_test(full, null)


@pytest.mark.parametrize("model", ["GWR", "MGWRSAR_0_0_kv"])
@allows(NO_PART)
def test_the_bootstrap_drops_one_term_at_a_time(model, points):
    control = {"W": kernel_matW(4, "rectangle", points[XY], adaptive=True)}
    full, without = (
        MGWRSAR(f, points, XY, "gauss", 0.3, control, Model=model) for f in ("Y ~ X1 + X2 + g", "Y ~ X1 + X2")
    )
    table = mgwrsar_bootstrap_test_all(full, B=19)
    assert list(table.index) == ["X1", "X2", "g"]
    assert table["Pratio"]["X1"] == 1 / 20
    assert_close(table.loc["g"], list(mgwrsar_bootstrap_test(without, full, B=19, eps="H0", df="H0")))


def test_holding_out_sites_exposes_what_leave_one_out_flatters():
    random = np.random.default_rng(0)
    sites = scatter(30).assign(Y=3 * random.normal(size=30))
    data = sites.loc[np.tile(sites.index, 8)].assign(
        time=np.repeat(np.arange(8), 30), X1=random.normal(size=240)
    )
    data["Y"] += 0.1 * random.normal(size=240)
    model = MGWRSAR("Y ~ X1", data, XY, "gauss", 0.02, {"isgcv": True})
    table = model.cross_validate("site")
    assert table["n"].tolist() == [48] * 5 + [240]
    assert table["RMSE"]["all"] > 5 * model.CV


@allows(OUTSIDE)
def test_holding_out_later_periods_equals_forecasting_by_hand(panel):
    table = MGWRSAR(FORMULA, panel, XY, PAIR, SIZES, GDT).cross_validate("time", folds=1)
    moments = np.unique(panel["time"])
    late = panel["time"] >= moments[(len(moments) + 1) // 2]
    errors = MGWRSAR(FORMULA, panel[~late], XY, PAIR, SIZES, GDT).predict(panel[late]) - panel["Y"][late]
    explained = 1 - (errors**2).mean() / panel["Y"][late].var(ddof=0)
    assert_close(table.loc["all"], [late.sum(), np.sqrt((errors**2).mean()), errors.abs().mean(), explained])


def test_models_side_by_side(points):
    models = {"OLS": MGWRSAR(FORMULA, points, Model="OLS"), "GWR": MGWRSAR(FORMULA, points, XY, "gauss", 0.2)}
    table = compare_models(models)
    assert_close(
        table.loc["GWR", ["AICc", "MAE"]], [models["GWR"].AICc, models["GWR"].residuals.abs().mean()]
    )
    with pytest.warns(MgwrsarWarning, match="not comparable"):
        compare_models([models["OLS"], MGWRSAR(FORMULA, points[1:], Model="OLS")])
