import dense
import numpy as np
import pandas as pd
import pytest
from expected_warnings import MISSING, ON_BOUND, UNSTABLE_LAG, allows
from helpers import COMPAT, FORMULA, GDT, XY, assert_close, design, places, scatter
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, find_TP, kernel_matW, normW, search_bandwidths

MODELS = ["SAR", "MGWRSAR_0_0_kv", "MGWRSAR_0_kc_kv", "MGWRSAR_1_0_kv", "MGWRSAR_1_kc_kv", "MGWRSAR_1_kc_0"]


def nearest(data):
    return kernel_matW(4, "rectangle", data[XY], adaptive=True)


def fit(model, data, weights, size=0.3, formula=FORMULA, **control):
    fixed = "X2" if "kc_kv" in model else None
    return MGWRSAR(formula, data, XY, "gauss", size, {"W": weights} | control, fixed_vars=fixed, Model=model)


def lagged(seed, size=500):
    data = scatter(size, seed)
    trend = 1 + design(data)[:, 1:] @ [1, -1, 1] + 2 * np.random.default_rng([seed, 1]).normal(size=size)
    weights = nearest(data)
    return data.assign(Y=spsolve(sparse.csc_array(sparse.identity(size) - 0.4 * weights), trend)), weights


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@allows(UNSTABLE_LAG)
def test_lambda_is_recovered_without_upward_bias(model):
    def mean_lambda(**control):
        return np.mean(
            [fit(model, *lagged(seed), **control).to_frame()["lambda"].mean() for seed in range(20)]
        )

    assert mean_lambda() == pytest.approx(0.4, abs=0.04)
    if model in ("MGWRSAR_1_kc_kv", "MGWRSAR_1_kc_0"):
        assert mean_lambda(**COMPAT) > 0.5


def test_sar_errors_are_the_two_stage_ones(points):
    weights, columns, response = nearest(points).toarray(), design(points), points["Y"].to_numpy()
    instruments = np.hstack(
        [columns, *(np.linalg.matrix_power(weights, k) @ columns[:, 1:] for k in (1, 2, 3))]
    )
    observed = np.column_stack([columns, weights @ response])
    projected = instruments @ np.linalg.pinv(instruments) @ observed
    estimate = np.linalg.solve(projected.T @ projected, projected.T @ response)
    noise = ((response - observed @ estimate) ** 2).sum() / 115
    model = fit("SAR", points, weights, SE=True)
    assert_close(model.Betac, estimate)
    assert_close(model.se, np.sqrt(noise * np.diag(np.linalg.inv(projected.T @ projected))))


def test_predictors_with_a_varying_lambda_match_their_definitions(points, new):
    model, both = fit("MGWRSAR_1_kc_kv", points, nearest(points)), pd.concat([points, new])
    coefficients = pd.concat([model.to_frame(), model.predict(new, beta_proj=True).Beta_proj_out])
    system = np.eye(165) - coefficients[["lambda"]].to_numpy() * nearest(both).toarray()
    mean = np.linalg.solve(system, (design(both) * coefficients[model.X.columns]).sum(axis=1))
    precision = system.T @ system
    update = np.linalg.solve(precision[120:, 120:], precision[120:, :120] @ (points["Y"] - mean[:120]))
    assert_close(model.predict(new, type="TC"), mean[120:])
    assert_close(model.predict(new), mean[120:] - update)


@pytest.mark.parametrize("model", MODELS[1:])
@allows(ON_BOUND)
def test_a_lag_model_searches_and_predicts_in_space_and_time(model, points, new):
    control, more = (
        GDT | {"W": nearest(points), "SE": True},
        {"Model": model, "fixed_vars": "X2" if "kc_kv" in model else None},
    )
    found = search_bandwidths("Ysar ~ X1 + X2 + X3", points, XY, "gauss", control, **more)
    assert_close(found.objective, found.best_model.AICc)
    assert (
        found.objective
        <= MGWRSAR("Ysar ~ X1 + X2 + X3", points, XY, "gauss", [0.3, 300], control, **more).AICc
    )
    assert np.isfinite(found.best_model.predict(new)).all()
    assert found.best_model.cross_validate()["n"]["all"] == 120


def test_w_may_be_sparse_dense_or_from_libpysal(points):
    import libpysal

    expected, graph = (
        fit("SAR", points, nearest(points)).Betac,
        libpysal.graph.Graph.build_knn(points[XY].to_numpy(), 4).transform("r"),
    )
    for weights in (nearest(points).toarray(), sparse.coo_matrix(nearest(points)), graph, graph.to_W()):
        assert_close(fit("SAR", points, weights).Betac, expected)


def test_a_labelled_w_follows_its_labels(points):
    points.index = [f"row {k}" for k in range(120)]
    labelled = pd.DataFrame(nearest(points).toarray(), points.index, points.index)
    assert_close(
        fit("SAR", points.sample(frac=1, random_state=0), labelled).Betac, fit("SAR", points, labelled).Betac
    )


def test_bad_weights(points):
    weights = nearest(points).toarray()
    for bad, message in (
        (weights[1:], "shape"),
        (weights + np.eye(120), "diagonal"),
        (np.where(weights > 0, np.nan, 0), "missing"),
        ("W", "must be"),
        (None, "needs control"),
    ):
        with pytest.raises(MgwrsarError, match=message):
            fit("SAR", points, bad)
    with pytest.warns(MgwrsarWarning, match="not row-standardised"):
        fit("SAR", points, 4 * weights)
    with pytest.warns(MgwrsarWarning, match="lambda"):
        fit("MGWRSAR_1_0_kv", points, weights, 0.08, "Ysar ~ X1")
    with pytest.raises(MgwrsarError, match="lambda cannot be estimated"):
        fit("SAR", points, weights, formula="Y ~ 1")


@allows(MISSING)
def test_a_dropped_row_leaves_w_too(points):
    weights, kept = nearest(points).toarray(), np.arange(120) != 7
    expected = fit("SAR", points[kept], normW(weights[kept][:, kept]))
    points.loc[7, "X1"] = np.nan
    assert_close(fit("SAR", points, weights).Betac, expected.Betac)


def test_a_prediction_warns_when_it_must_guess_w(points, new):
    with pytest.warns(MgwrsarWarning, match="unlike the fit's"):
        fit("SAR", points, kernel_matW(0.3, "bisq", points[XY])).predict(new)


def test_kernel_matrices_in_space_and_time(points):
    kernels, sizes = ["bisq", "gauss_past_365"], [0.5, 60]
    found = kernel_matW(sizes, kernels, points[[*XY, "time"]], TP=[5, 2], Type="GDT", alpha=0.5)
    assert sparse.issparse(found)
    assert_close(
        found.toarray(),
        dense.weights(places(points), kernels, sizes, GDT | {"alpha": 0.5, "isgcv": True})[[5, 2]],
    )
    assert_close(normW(sparse.csr_array([[0, 0], [3, 1]])).toarray(), [[0, 0], [0.75, 0.25]])


@allows(MISSING)
def test_target_points_are_positions_in_the_data_as_given(points):
    complete = find_TP(FORMULA, points[1:], XY)
    points.loc[0, "Y"] = np.nan
    assert find_TP(FORMULA, points, XY).tolist() == (complete + 1).tolist()
    assert MGWRSAR(FORMULA, points, XY, "gauss", 0.2, {"TP": complete + 1}).TP.tolist() == complete.tolist()
    for kind in ("kdtree", "random"):
        assert 20 <= len(find_TP(FORMULA, points, XY, type=kind, nTP=25)) <= 25
