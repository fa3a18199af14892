"""The names of mgwrsar 0.1 to 1.1 say what replaces them, and a hint is given only where it is right."""

import pytest
from expected_warnings import NO_EFFECT, allows
from helpers import FORMULA, GDT, XY

import mgwrsar_py as gw
from mgwrsar_py.errors import did_you_mean


def test_an_older_function_names_its_replacement():
    with pytest.raises(AttributeError, match="Call search_bandwidths"):
        gw.bandwidths_mgwrsar()
    with pytest.raises(ImportError, match="model's predict method"):
        from mgwrsar_py import predict_mgwrsar  # noqa: F401
    assert not hasattr(gw, "summary_mgwrsar")


@pytest.mark.parametrize(
    ("function", "arguments", "advice"),
    [
        (gw.MGWRSAR, {"coord": XY}, "now called coords"),
        (gw.MGWRSAR, {"kernels": "gauss_adapt"}, "'gauss', and set adaptive"),
        (gw.MGWRSAR, {"H2": 3}, "H as a pair"),
        (gw.golden_search_bandwidth, {"H2": 3}, "now called Ht"),
        (gw.multiscale_gwr, {"HF": [20, 30]}, "control_mgwr="),
    ],
)
def test_an_older_argument_names_its_replacement(function, arguments, advice, points):
    with pytest.raises(gw.MgwrsarError, match=advice):
        function(FORMULA, points, XY, **arguments)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("gaus", "gauss"), ("bisquare", "bisq"), ("tricube", "tcub"), ("exponent", None), ("boxcar", None)],
)
def test_only_a_misspelling_gets_a_hint(typed, meant):
    hint = did_you_mean(typed, ["gauss", "bisq", "epane", "tcub", "triangle", "rectangle"])
    assert hint == (f" Did you mean {meant!r}?" if meant else "")


@allows(NO_EFFECT)
def test_the_valid_arguments_of_r_are_taken(points, new):
    model = gw.MGWRSAR(FORMULA, points, XY, H=0.3)
    assert model.predict(new, method_pred="kernel").equals(model.predict(new, method_pred="shepard"))
    steering = {"refine": True, "extra_iter": 5, "standardize": True}
    free, held = (
        gw.TDS_MGWR(FORMULA, points, XY, "gauss", GDT, control_tds=steering | floor).Ht.min()
        for floor in ({}, {"min_dist_t": 600})
    )
    assert free < 600 <= held
