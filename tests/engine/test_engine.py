"""The tiled engine against the dense twin."""

import dense
import numpy as np
import pytest
from expected_warnings import (
    ALIASED,
    INTERPOLATES,
    ISOLATED,
    LIKE_DISTANCE,
    OUTSIDE,
    REMOTE,
    UNSUPPORTED,
    WILD,
    allows,
)
from helpers import FORMULA, GDT, XY, assert_close, design, places, scatter
from hypothesis import given
from hypothesis import strategies as st
from strategies import kernel_settings

from mgwrsar_py import MGWRSAR


def twin(data, kernels, sizes, control, targets=None, columns=None):
    sources = places(data)
    fallback = None
    if "past" in kernels[-1]:
        fallback = 1.0 * (sources[:, 2] <= (sources if targets is None else targets)[:, None, 2])
        if control.get("isgcv"):
            np.fill_diagonal(fallback, 0)
    weight = dense.weights(sources, kernels, sizes, control, targets)
    return dense.operators(design(data) if columns is None else columns, weight, fallback)


@given(kernel_settings(), st.integers(0, 50), st.booleans())
@allows(INTERPOLATES, ISOLATED, LIKE_DISTANCE, WILD)
def test_any_kernel_matches_the_dense_twin(setting, seed, leave_out):
    kernels, sizes, control = setting
    data, control = scatter(150, seed), control | {"isgcv": leave_out, "SE": True, "get_s": True}
    model = MGWRSAR(FORMULA, data, XY, kernels, sizes, control)
    operator, isolated = twin(data, kernels, sizes, control)
    assert_close(model.Betav, operator @ data["Y"].to_numpy())
    assert_close(model.Shat, dense.hat(design(data), operator))
    assert model.isolated_idx.tolist() == np.flatnonzero(isolated).tolist()
    if not leave_out:
        expected = dense.errors(design(data), operator, data["Y"].to_numpy(), model.tS)
        assert_close(model.sev, np.where(operator.any(axis=2), expected, np.nan))
        assert_close(model.TS[~isolated], np.diag(dense.hat(design(data), operator))[~isolated])


@given(kernel_settings(), st.integers(0, 50))
@allows(INTERPOLATES, LIKE_DISTANCE, UNSUPPORTED, WILD)
def test_prediction_matches_the_dense_twin(setting, seed):
    kernels, sizes, control = setting
    data, new = scatter(150, seed), scatter(40, seed + 100)
    new["time"] += 60
    model = MGWRSAR(FORMULA, data, XY, kernels, sizes, control)
    operator = twin(data, kernels, sizes, control, places(new))[0]
    assert_close(model.predict(new), dense.hat(design(new), operator) @ data["Y"].to_numpy())
    weight = dense.weights(places(data), kernels, sizes, control, places(new)) ** (
        8 if control["Type"] == "GDT" else 1
    )
    reached = weight.any(axis=1)
    expected = (design(new) * (dense.unit_rows(weight) @ model.Betav.to_numpy())).sum(axis=1)
    assert_close(model.predict(new, method_pred="model")[reached], expected[reached])


@given(kernel_settings(past=True), st.integers(0, 50), st.integers(0, 1))
@allows(ALIASED, INTERPOLATES, ISOLATED, LIKE_DISTANCE, WILD)
def test_later_rows_never_change_an_earlier_coefficient(setting, seed, degree):
    kernels, sizes, control = setting
    data, other = scatter(150, seed), scatter(150, seed + 100)
    later = data["time"] > 400
    # NN ranks space and time on scales that are taken from all rows' places.
    moved = ["Y", "X1", "X2", "X3"] + ([] if "NN" in control else XY)
    changed = data.copy()
    changed.loc[later, moved] = 3 * other.loc[later, moved] + 1
    before, after = (
        MGWRSAR(FORMULA, rows, XY, kernels, sizes, control | {"degree": degree}).Betav
        for rows in (data, changed)
    )
    assert_close(after[~later], before[~later])
    assert not np.allclose(after[later], before[later])


@pytest.mark.parametrize("kernel", ["gauss", "bisq"])
@pytest.mark.parametrize("span", [2, 150])
@pytest.mark.parametrize("adaptive", [False, True])
def test_great_circles_across_the_date_line(kernel, span, adaptive):
    data = scatter(200)
    data["x"], data["y"] = (180 + span * (data["x"] - 0.5) + 180) % 360 - 180, 10 + span * data["y"] / 2
    control, size = {"distance": "greatcircle", "adaptive": adaptive}, [40 if adaptive else 45 * span]
    operator = twin(data, [kernel], size, control)[0]
    assert_close(MGWRSAR(FORMULA, data, XY, kernel, size, control).Betav, operator @ data["Y"].to_numpy())


@pytest.mark.parametrize("distance", [0.3, 0.6, 1.0, 1.6])
@allows(OUTSIDE, REMOTE)
def test_remote_targets_keep_their_gaussian_tail(distance):
    data, new = scatter(900), scatter(5, 1)
    new["x"] = 1 + distance
    model = MGWRSAR(FORMULA, data, XY, "gauss", 0.05)
    expected = (
        dense.hat(design(new), twin(data, ["gauss"], [0.05], {}, places(new))[0]) @ data["Y"].to_numpy()
    )
    assert_close(model.predict(new), expected)
    weight = dense.weights(places(data), ["gauss"], [0.05], {}, places(new))
    assert_close(
        model.predict(new, method_pred="model"), (design(new) * (weight @ model.Betav.to_numpy())).sum(axis=1)
    )


@pytest.mark.parametrize(("kernel", "size"), [("gauss", 0.06), ("bisq", 0.2)])
@allows(ALIASED)
def test_awkward_columns_match_lm(kernel, size):
    data = scatter(700)
    data["year"] = np.round(1950 + 20 * data["X1"])
    data["rare"], data["east"] = 1.0 * (data["x"] + data["y"] < 0.25), 1.0 * (data["x"] > 0.5)
    model = MGWRSAR("Y ~ year + rare + I(year^2) + X2", data, XY, kernel, size, {"SE": True})
    columns = design(data.assign(square=data["year"] ** 2), ["year", "rare", "square", "X2"])
    operator = twin(data, [kernel], [size], {}, columns=columns)[0]
    assert_close(model.fit, dense.hat(columns, operator) @ data["Y"].to_numpy())
    assert np.array_equal(model.sev.isna(), ~operator.any(axis=2))


@pytest.mark.parametrize("kernels", [["gauss", "gauss"], ["bisq", "gauss_past"]])
@allows(ISOLATED)
def test_mixed_model_matches_the_dense_twin(kernels):
    data, new, sizes = scatter(300), scatter(30, 1), [0.5, 200]
    model = MGWRSAR(
        FORMULA,
        data,
        XY,
        kernels,
        sizes,
        GDT | {"SE": True, "get_s": True},
        fixed_vars=["X2", "Intercept"],
        Model="MGWR",
    )
    fallback = 1.0 * (data["time"].to_numpy() <= data[["time"]].to_numpy())
    operator, smoother = dense.mixed(
        design(data), [2, 0], dense.weights(places(data), kernels, sizes, GDT), fallback=fallback
    )
    response, whole = data["Y"].to_numpy(), dense.hat(design(data), operator)
    assert_close(model.Betac, operator[0, [2, 0]] @ response)
    assert_close(model.Betav, operator[:, [1, 3]] @ response)
    assert_close(model.Shat, whole)
    assert_close(model.TS, np.diag(whole))
    assert_close([model.tS, model.tS_exact], [np.trace(smoother) + 2, np.trace(whole)])
    errors = dense.errors(design(data), operator, response, model.tS)[:, [1, 3]]
    assert_close(model.sev, np.where(operator[:, [1, 3]].any(axis=2), errors, np.nan))
    local = twin(data, kernels, sizes, GDT, places(new), design(data)[:, [1, 3]])[0]
    partial = response - design(data)[:, [2, 0]] @ model.Betac.to_numpy()
    assert_close(
        model.predict(new),
        dense.hat(design(new)[:, [1, 3]], local) @ partial + design(new)[:, [2, 0]] @ model.Betac.to_numpy(),
    )


@pytest.mark.parametrize(
    ("kernel", "size"), [("gauss", 0.2), ("bisq", 0.5), ("rectangle", 0.3), ("gauss", 0.01)]
)
@allows(ALIASED, INTERPOLATES, WILD)
def test_target_points_count_true_hat_values(kernel, size, points):
    control = {"TP": range(0, 120, 3), "get_s": True}
    model = MGWRSAR(FORMULA, points, XY, kernel, size, control)
    assert_close(model.Shat @ points["Y"], model.fit)
    assert_close(model.Betav.iloc[::3], MGWRSAR(FORMULA, points, XY, kernel, size).Betav.iloc[::3])
    assert_close([model.tS, model.edf], [model.TS.sum(), 120 - model.TS.sum()])
    if not len(model.isolated_idx):
        assert_close(model.TS, np.diag(model.Shat))


def test_an_offset_is_taken_from_the_response(points, new):
    with_offset = MGWRSAR("Y ~ X1 + offset(2 * X2)", points, XY, "gauss", 0.2)
    by_hand = MGWRSAR("I(Y - 2 * X2) ~ X1", points, XY, "gauss", 0.2)
    assert_close(with_offset.Betav, by_hand.Betav)
    assert_close(with_offset.predict(new), by_hand.predict(new) + 2 * new["X2"])
