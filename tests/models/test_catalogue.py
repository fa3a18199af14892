"""What a model refuses, and what its warnings advise, follow from its row in the table."""

import re
from pathlib import Path

import numpy as np
import pytest
from expected_warnings import ON_BOUND, UNSTABLE_LAG, allows
from helpers import FORMULA, GDT, XY, assert_close, four_neighbours

import mgwrsar_py as gw
from mgwrsar_py.core.estimate import Estimate, Inference, Projection
from mgwrsar_py.engine.weights.kernel import ALL_PROFILES
from mgwrsar_py.engine.weights.profiles import apply_profile, profile_ceiling
from mgwrsar_py.models import catalogue

VALUES = {
    "weights": "x",
    "effects": "site",
    "robust": True,
    "errors": "robust",
    "isgcv": True,
    "TP": [0, 5],
    "NN": 90,
    "degree": 1,
    "get_s": True,
    "SE": True,
    "tau": 1,
    "mix": "raw",
    "shrink": 1,
}


def fit(spec, data, control, formula=FORMULA, kernels="gauss", size=None):
    if spec.function == "auto_gtwr":
        return gw.auto_gtwr(formula, data, XY, control=control)
    control = {"Z": "time"} | control | (GDT if spec.needs_time else {})
    if spec.lag:
        control["W"] = four_neighbours(data)
    if spec.gaussian_form:
        control["family"], formula = "poisson", formula.replace("Y", "N")
    more = {"Model": spec.name} if spec.function in ("MGWRSAR", "TDS_MGWR") else {}
    more |= {"fixed_vars": "X1"} if spec.constant == "named" else {}
    more |= {"H": size} if size else {}
    return getattr(gw, spec.function)(formula, data, XY, kernels, control=control, **more)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        (name, key)
        for name, row in catalogue.MODELS.items()
        for key in catalogue.OPTIONAL_KEYS
        if key not in row.takes
    ],
)
def test_a_key_outside_the_row_is_refused_by_name(name, key, panel):
    with pytest.raises(gw.MgwrsarError, match=f"'{key}'.* not available for Model '{name}'"):
        fit(catalogue.MODELS[name], panel, {key: VALUES[key]})


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("GWR", "fixed_vars in Model 'MGWR'"),
        ("MGWRSAR_0_0_kv", "fixed_vars in Model 'MGWRSAR_0_kc_kv'"),
        ("MGWR", "with fixed_vars,"),
        ("STWR", "out of the formula"),
    ],
)
@allows(UNSTABLE_LAG, ON_BOUND)
def test_advice_suits_the_model(name, remedy, panel):
    panel["east"] = panel["x"] > 0.5
    with pytest.warns(gw.MgwrsarWarning) as caught:
        fit(
            catalogue.MODELS[name],
            panel,
            {"adaptive": True},
            "Y ~ X1 + east",
            "bisq",
            8 if name == "STWR" else 24,
        )
    assert any("aliased" in str(w.message) and remedy in str(w.message) for w in caught)


class LocalMean:
    """A whole new model: the intercept is the kernel's mean of y."""

    def __init__(self, problem, rows=None):
        self.problem, self.neighbourhood = problem, problem.neighbourhood(rows)

    def means(self, neighbourhood, plan):
        weights = neighbourhood.weights(plan.bandwidth, self.problem.options.leave_out)
        totals, sums = weights.totals_and_sums(self.problem.signal)
        return (sums / np.maximum(totals, 1e-300)[:, None])[np.argsort(weights.targets)]

    def fit(self, plan, quick=False):
        means, rows = self.means(self.neighbourhood, plan), self.neighbourhood.own
        flags = np.zeros(means.shape, bool)
        return Estimate(rows, means, means[:, 0], Inference.undefined(len(rows)), flags[:, 0], flags)

    def project(self, plan, estimate, at):
        means = self.means(self.problem.neighbourhood(at=at), plan)
        return Projection(means[:, :, None], np.zeros(len(at), bool))


def test_a_new_model_is_one_class_and_one_row(monkeypatch, points, new, tmp_path):
    row = catalogue.ModelSpec("mean", estimator=LocalMean, takes=frozenset(), criteria=("CV",), linear=False)
    monkeypatch.setitem(catalogue.MODELS, "mean", row)
    model = gw.MGWRSAR("Y ~ 1", points, XY, Model="mean")
    same = gw.MGWRSAR("Y ~ 1", points, XY, control={"criterion": "CV"})
    model.save(tmp_path / "model")
    assert_close(gw.load(tmp_path / "model").predict(new), same.predict(new), 1e-6)
    assert "Model: mean" in model.summary()
    assert model.plot().figure


def test_only_the_table_tests_the_names_of_models():
    names = "|".join(catalogue.MODELS)
    pattern = re.compile(rf'[mM]odel (==|!=|in|not in) \(?"({names})"|" in (self\.)?model|model\.startswith')
    sources = Path(gw.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if pattern.search(path.read_text(encoding="utf-8"))] == []


def test_a_kernel_without_its_branch_is_an_error():
    with pytest.raises(ValueError, match="no branch"):
        apply_profile(len(ALL_PROFILES), 1.0, np.zeros(8))
    with pytest.raises(ValueError, match="no branch"):
        profile_ceiling.py_func(len(ALL_PROFILES), 0.5)
