from dataclasses import replace
from math import inf

import numpy as np
import pytest
from dense_gp import DenseGp
from helpers import XY, assert_close, repeated_sites, rmse, scatter
from hypothesis import given, settings
from hypothesis import strategies as st
from r_support import needs_r

from mgwrsar_py import MGWRSAR, auto_gtwr, datasets, load
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.transforms.grid_sums import GridSums
from mgwrsar_py.gp.layers import ROUGH_MIXTURE, Layer
from mgwrsar_py.gp.model import layered, solvers, uncertainty
from mgwrsar_py.gp.model.blocks import Block, vecchia_blocks
from mgwrsar_py.gp.model.estimator import LayeredModel
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import PARAMETERS, Likelihood
from mgwrsar_py.gp.selection.candidates import offered_curve
from mgwrsar_py.gp.selection.optimiser import Candidate, maximise
from mgwrsar_py.inference.standard_errors import correction_of

FORMULA = "Y ~ X1 + X2"
LAYERS = (
    Layer((0,), 0.3, inf, False, 2.0, rough=True),
    Layer((0,), 0.0, 0.3, False, 0.4),
    Layer((0,), inf, inf, False, 0.3, period=0.25),
    Layer((0,), inf, 0.05, False, 0.2),
    Layer((1,), 0.2, 0.3, True, 0.1),
    Layer((1,), 0.4, inf, False, 0.05, period=0.25),
)


def problem_of(size, panel=False):
    data = repeated_sites(size // 20, 20) if panel else scatter(size)
    data["time"] /= data["time"].max()
    model = MGWRSAR(
        FORMULA, data, XY, H=[9, 9], kernels=["gauss", "gauss"], control={"Type": "GDT", "Z": "time"}
    )
    problem = model._record.problem
    return problem, (offered_curve(2, problem.design[:, 2], problem.ones),)


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([0.0, 0.01, 1.0, 4.0, 30.0, 3000.0]), min_size=1, max_size=4),
    st.sampled_from([0.0, 3.0, 1e5]),
    st.sampled_from([1, 7]),
    st.sampled_from([0, 200]),
    st.sampled_from([1e-3, 1e-9]),
)
def test_sums_on_grids_keep_their_error(extents, duration, groups, start, error):
    random = np.random.default_rng(0)
    axes = np.array(extents)[:, None] * random.random((len(extents), 300)) ** 3
    times = duration * random.integers(0, 40, 300) / 40
    group = random.integers(0, groups, 300)
    exponents = ((axes[:, :, None] - axes[:, None]) ** 2).sum(axis=0) / 2 + np.abs(times[:, None] - times)
    exact = (np.exp(-exponents) * (group[:, None] == group))[start:]
    sums = GridSums(axes, times if duration else None, group, start, error)
    found = np.hstack([sums.apply(units) for units in np.split(np.eye(start or 300, 12), [1, 7], axis=1)])
    assert np.abs(found - exact[:, :12]).max() <= 2 * error


def test_a_rough_kernel_is_nearly_exponential():
    distances = np.linspace(0, 8, 2000)
    mixture = sum(share * np.exp(-((distances / scale) ** 2) / 2) for scale, share in ROUGH_MIXTURE)
    assert np.abs(mixture - np.exp(-distances)).max() < 0.03


@pytest.mark.parametrize("panel", [False, True])
@pytest.mark.parametrize("iterative", [False, True])
def test_each_solver_matches_the_dense_twin(panel, iterative, monkeypatch):
    problem, curves = problem_of(1200, panel)
    if iterative:
        monkeypatch.setattr(solvers, "DIRECT_UP_TO", 0)
    plan = Plan((), layers=LAYERS, curves=curves, centre_variance=0.5)
    model = LayeredModel(problem)
    estimate = model.fit(plan)
    inference = model.inference(plan, estimate)
    twin = DenseGp(problem, LAYERS, curves, 0.5)
    errors = twin.errors(problem.places)
    within, error_of_errors = (0.005, 0.05) if iterative else (1e-8, 1e-8)
    assert np.abs((estimate.coefficients - twin.coefficients(problem.places)) / errors).max() < within
    assert np.abs(problem.response - estimate.fitted - twin.duals).max() < within
    assert rmse(inference.errors / errors - 1) < error_of_errors
    assert rmse(inference.leverage / twin.leverage - 1) < error_of_errors
    new = 1.2 * np.random.default_rng(0).random((700, 3))
    together = model.project(plan, estimate, new).coefficients[:, :, 0]
    assert np.abs((together - twin.coefficients(new)) / twin.errors(new)).max() < within
    assert_close(model.project(plan, estimate, new[:3]).coefficients[:, :, 0], together[:3], 1e-8)


def test_a_solver_or_errors_that_fall_short_warn(monkeypatch):
    problem, _ = problem_of(1200)
    plan = Plan((), layers=LAYERS)
    monkeypatch.setattr(solvers, "DIRECT_UP_TO", 0)
    with monkeypatch.context() as patch:
        patch.setattr(solvers, "_MOST_STEPS", 2)
        with pytest.warns(UserWarning, match="relative residual of"):
            LayeredModel(problem).fit(plan)
    monkeypatch.setattr(uncertainty, "_NEAR_ROWS", 1)
    monkeypatch.setattr(uncertainty, "_GROUP_ROWS", 4)
    crude = replace(solvers.FINAL, rank=0)
    with pytest.warns(UserWarning, match="standard errors are approximate"):
        layered.LayeredFit(LayerRows(problem), LAYERS, accuracy=crude).uncertainty  # noqa: B018


def moved(layers, number, name, step):
    out = list(layers)
    out[number] = replace(layers[number], **{name: getattr(layers[number], name) * np.exp(step)})
    return out


@pytest.mark.parametrize("size", [400, 30])
def test_the_likelihood_and_its_gradient(size):
    problem, curves = problem_of(400, panel=True)
    data = LayerRows(problem, curves)
    likelihood = Likelihood(data, vecchia_blocks(data, data.order, size))
    layers = [*LAYERS, *data.curve_layers]
    found = likelihood.at(layers)
    exact = DenseGp(problem, LAYERS, curves).log_likelihood()
    assert (found.value == pytest.approx(exact)) == (len(likelihood.blocks) == 1)
    differences = [
        (
            likelihood.at(moved(layers, k, name, 1e-4)).value
            - likelihood.at(moved(layers, k, name, -1e-4)).value
        )
        / 2e-4
        for k in range(len(layers))
        for name in PARAMETERS
    ]
    assert_close(found.slope.gradient, differences, 1e-6)
    assert found.gain_of({2, 6}) == pytest.approx(found.value - likelihood.at(layers[:2] + layers[3:6]).value)


@needs_r
def test_variances_and_ranges_are_those_of_nlme(tmp_path):
    from rpy2 import robjects

    random = np.random.default_rng(0)
    data = scatter(300).eval("Y = X1 + sin(9 * x) * cos(8 * y)")
    data["Y"] += 0.4 * random.normal(size=300)
    data.to_csv(tmp_path / "rows.csv")
    reach, nugget, deviation = robjects.r(
        f"""fit <- nlme::gls(Y ~ X1 + X2, read.csv("{tmp_path / "rows.csv"}"),
              correlation = nlme::corGaus(c(0.2, 0.3), form = ~ x + y, nugget = TRUE), method = "REML")
            c(coef(fit$modelStruct$corStruct, unconstrained = FALSE), fit$sigma)"""
    )
    start = Layer((0,), 0.25, inf, False, 1.0)
    rows = LayerRows(MGWRSAR(FORMULA, data, XY, H=1)._record.problem)
    found = maximise(
        Likelihood(rows, [Block(rows.order, 0)]), [Candidate(start, start, (0.01, 5))], 1e-8, 50
    )[1]
    (layer,) = found.layers
    # The weak prior is all that separates them.
    assert_close([layer.space * 2**0.5 / reach, layer.variance * nugget / (1 - nugget)], [1, 1], 0.02)
    assert found.noise == pytest.approx(deviation**2 * nugget, rel=0.002)


def test_predicting_from_a_fit_or_its_file_solves_nothing(tmp_path, monkeypatch):
    data = scatter(200)
    model = auto_gtwr(FORMULA, data, XY, "time")
    model.save(tmp_path / "model")
    monkeypatch.delattr(layered, "solver_for")
    for kept in (model, load(tmp_path / "model")):
        assert_close(kept.predict(data), model.fit)
        assert_close(kept.coefficients_at(data), model.Betav)


@pytest.mark.slow
def test_at_eight_thousand_real_rows_it_is_the_dense_solve():
    data = datasets.us_homicides().query("year > 1960")[:8000]
    control = {"noise": "equal", "confounding": False}  # the twin in R has the trends, and this one has not
    model = auto_gtwr("HR ~ RD + PS", data, XY, "year", control=control)
    record = model._record
    twin = DenseGp(record.problem, record.plan.layers, record.plan.curves)
    errors = twin.errors(record.problem.places[::8])
    assert (
        np.abs((model.Betav[::8] - twin.coefficients(record.problem.places[::8])) / errors).max(axis=None)
        < 0.02
    )
    assert rmse(model.sev[::8] / errors - 1) < 0.05
    assert model.tS == pytest.approx(twin.leverage.sum(), rel=0.02)


def test_one_core_changes_no_number(monkeypatch):
    monkeypatch.setattr(solvers, "DIRECT_UP_TO", 0)
    data = scatter(700)
    alone, together = (auto_gtwr("Y ~ X1", data, XY, "time", control={"ncore": cores}) for cores in (1, 2))
    assert np.array_equal(correction_of(together._record)._maxima, correction_of(alone._record)._maxima)
    assert np.array_equal(together.sev, alone.sev)
    assert together._record.plan == alone._record.plan
