"""The names that users of statsmodels and mgwr type work, or say what to type."""

import copy
import pickle

import pytest
import statsmodels.formula.api as smf
from helpers import FORMULA, XY, assert_close, scatter
from mgwr.gwr import GWR

from mgwrsar_py import MGWRSAR, MgwrsarError, auto_gtwr, multiscale_gwr, search_bandwidths

DATA = scatter(150)


@pytest.fixture(scope="module")
def model():
    return MGWRSAR(FORMULA, DATA, XY, "gauss", 0.3)


@pytest.mark.parametrize("name", ["params", "bse", "tvalues", "pvalues", "resid", "fittedvalues"])
def test_a_global_model_answers_as_statsmodels_does(name):
    ours, theirs = (
        getattr(MGWRSAR(FORMULA, DATA, Model="OLS"), name),
        getattr(smf.ols(FORMULA, DATA).fit(), name),
    )
    assert list(ours.index) == list(theirs.index)
    assert_close(ours, theirs)


def test_a_local_model_answers_as_mgwr_does(model):
    arrays = (DATA[XY].to_numpy(), DATA[["Y"]].to_numpy(), DATA[["X1", "X2", "X3"]].to_numpy())
    theirs = GWR(*arrays, 0.3, kernel="gaussian", fixed=True, n_jobs=1).fit()
    for name in ("params", "bse", "tvalues"):
        assert_close(getattr(model, name), getattr(theirs, name), label=name)
    assert model.aicc == model.AICc


def test_params_holds_the_constant_coefficients_too():
    mixed = MGWRSAR(FORMULA, DATA, XY, H=0.3, Model="MGWR", fixed_vars="X2")
    assert_close((mixed.params * mixed.X).sum(axis=1), mixed.fittedvalues)


@pytest.mark.parametrize(
    ("name", "hint"),
    [("rsquared", "Use R2"), ("localR2", "local_diagnostics"), ("betav", "'Betav'"), ("sumary", "'summary'")],
)
def test_a_wrong_attribute_gets_a_hint(model, name, hint):
    with pytest.raises(AttributeError, match=hint):
        getattr(model, name)
    assert not hasattr(model, name)


def test_hints_leave_copying_and_the_reasons_of_missing_fields_alone(model):
    assert copy.deepcopy(model).AICc == pickle.loads(pickle.dumps(model)).AICc == model.AICc
    with pytest.raises(AttributeError, match="get_s"):
        _ = model.Shat


@pytest.mark.parametrize(
    ("function", "keyword", "hint"),
    [
        (MGWRSAR, "bw", "'H'"),
        (MGWRSAR, "kernel", "'kernels'"),
        (MGWRSAR, "model", "'Model'"),
        (MGWRSAR, "adaptive", r"control=\{'adaptive'"),
        (MGWRSAR, "time", r"control=\{'Z'"),
        (MGWRSAR, "spherical", "greatcircle"),
        (auto_gtwr, "time", "'Z'"),
        (multiscale_gwr, "bws", "HF"),
    ],
)
def test_a_wrong_keyword_gets_a_hint(function, keyword, hint):
    with pytest.raises(TypeError, match=hint) as raised:
        function(FORMULA, DATA, XY, **{keyword: 1})
    assert isinstance(raised.value, MgwrsarError)


def test_methods_and_searches_give_hints(model):
    with pytest.raises(TypeError, match="'level'"):
        model.conf_int(alpha=0.1)
    with pytest.raises(TypeError, match="cmap"):
        model.plot(camp="magma")
    with pytest.raises(AttributeError, match="best_model"):
        _ = search_bandwidths(FORMULA, DATA, XY).Betav
