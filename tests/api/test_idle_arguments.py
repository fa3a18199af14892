"""Nothing is accepted and then ignored in silence."""

import warnings

import numpy as np
import pytest
from entry_points import FITS
from expected_warnings import EARLIER_STAGES, ON_BOUND, allows
from helpers import FORMULA, XY, four_neighbours, table
from hypothesis import given, settings
from hypothesis import strategies as st

import mgwrsar_py as gw
from mgwrsar_py.inputs.control import HONOURED

PANEL = table("panel")
# A value of each key that differs from the default, with the keys that it needs beside it.
CHANGES = {
    "Type": ("GDT", {"Z": "time"}),
    "type": ("GDT", {"Z": "time"}),
    "Z": ("time", {}),
    "adaptive": (True, {}),
    "alpha": (0.5, {"Type": "GDT", "Z": "time"}),
    "mix": ("raw", {"Type": "GDT", "Z": "time", "alpha": 0.5}),
    "tau": (1e-6, {"Type": "GDT", "Z": "time"}),
    "lamda": (0.999, {"Type": "GDT", "Z": "time"}),
    "ksi": (1.0, {"Type": "GDT", "Z": "time", "lamda": 0.999}),
    "power": (1.2, {"family": "tweedie"}),
    "distance": ("greatcircle", {}),
    "NN": (40, {}),
    "degree": (1, {}),
    "TP": (range(0, 120, 2), {}),
    "criterion": ("CV_site", {}),
    "compat": ("mgwrsar-1.3", {"SE": True}),
    "W": (gw.kernel_matW(30, "bisq", PANEL[XY], adaptive=True, diagnull=True), {}),
    "Method": ("B2SLS", {}),
    "h_w": (7, {}),
    "kernel_w": ("bisq", {}),
    "family": ("poisson", {}),
    "mstop": (3, {}),
    "nu": (0.01, {}),
    "shrink": (5, {}),
    "site": (PANEL.index % 7, {}),
    "horizon": (300, {"criterion": "CV_forecast", "Z": "time"}),
    "errors": ("robust", {}),
    "weights": (PANEL["x"] + 0.1, {}),
    "effects": ("site", {}),
} | dict.fromkeys(("isgcv", "SE", "get_s", "robust"), (True, {}))
# These say how the work is done, and no number may depend on them.
SAME_NUMBERS = {"ncore", "exact", "executor"}
# A model without a kernel takes a local model's call, so that one script can fit both.
IDLE_WITHOUT_KERNEL = {"Type", "type", "adaptive", "distance", "criterion", "horizon"}


def observe(model, control):
    """All that a user could see, or None if the call is refused."""
    control = ({"W": four_neighbours(PANEL)} if "SAR" in model else {}) | control
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = gw.MGWRSAR(
                "N ~ X1 + X2",
                PANEL,
                XY,
                control=control,
                Model=model,
                fixed_vars="X2" if model == "MGWR" else None,
            )
            seen = [
                fit.to_frame(),
                fit.predict(PANEL[:5].assign(x=0.4)),
                fit.cross_validate(folds=2),
                hasattr(fit, "Shat"),
            ]
        except gw.MgwrsarError:
            return None
    lines = [line for line in fit.summary().splitlines() if "Computation time" not in line]
    return [str(item) for item in (*seen, *lines, *(warning.message for warning in caught))]


def test_every_key_is_tried_or_listed():
    assert set(CHANGES) | SAME_NUMBERS == set(HONOURED)


@pytest.mark.slow
@settings(max_examples=70)
@given(
    st.sampled_from(["OLS", "GWR", "MGWR", "SAR", "MGWRSAR_0_0_kv", "GWR_glmboost"]),
    st.sampled_from(sorted(CHANGES)),
)
def test_a_key_changes_the_result_or_warns_or_is_refused(model, key):
    value, beside = CHANGES[key]
    if not (model in ("OLS", "SAR") and key in IDLE_WITHOUT_KERNEL):
        changed = observe(model, beside | {key: value})
        assert changed is None or changed != observe(model, beside)


@allows(ON_BOUND)
@pytest.mark.parametrize("function", [gw.MGWRSAR, gw.search_bandwidths, gw.multiscale_gwr, gw.TDS_MGWR])
def test_a_time_without_a_type_warns(function, points):
    with pytest.warns(gw.MgwrsarWarning, match=r"without control\['Type'\].*'GDT'"):
        function(FORMULA, points, XY, control={"Z": "time"})
    function(FORMULA, points, XY, control={"Z": "time", "Type": "GD"})


@pytest.mark.parametrize(("name", "call"), [("GTWR", "'Type': 'GDT'"), ("tds_mgwr", "function TDS_MGWR")])
def test_a_model_of_another_call_names_that_call(name, call, points):
    with pytest.raises(gw.MgwrsarError, match=call):
        gw.MGWRSAR(FORMULA, points, XY, Model=name)


def test_a_distance_given_as_a_count_warns(points):
    for call in (
        lambda size: gw.MGWRSAR(FORMULA, points, XY, H=size, control={"adaptive": True}),
        lambda size: gw.multiscale_gwr(FORMULA, points, XY, control_mgwr={"HF": size}),
        lambda size: gw.kernel_matW(size, "bisq", points[XY], adaptive=True),
    ):
        with pytest.warns(gw.MgwrsarWarning, match="looks like a distance"):
            call(9729.1)
        call(121)
        call(np.inf)


@allows(EARLIER_STAGES)
def test_stwr_warns_of_rows_from_another_stage(panel):
    model, latest = FITS["STWR"](FORMULA, panel), panel["time"] == panel["time"].max()
    model.predict(panel[latest])
    model.predict(panel.drop(columns="time"))
    with pytest.warns(gw.MgwrsarWarning, match=f"{(~latest).sum()} new rows are of another time"):
        model.predict(panel)


def test_other_arguments_without_a_part_warn(points):
    with pytest.warns(gw.MgwrsarWarning, match="without a spatial lag"):
        gw.MGWRSAR(FORMULA, points, XY, H=0.3).predict(points, h_w=4)
    with pytest.warns(gw.MgwrsarWarning, match=r"control_mgwr\['c'\] has no part"):
        gw.multiscale_gwr(FORMULA, points, XY, control_mgwr={"c": 0.5})
