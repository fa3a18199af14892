import signal
import subprocess
import sys
import time

import dense
import numpy as np
import pandas as pd
import pytest
from expected_warnings import ON_BOUND, OUTSIDE, UNCENTRED, allows
from helpers import FORMULA, GDT, XY, assert_close, design, places, scatter
from r_support import needs_r

from mgwrsar_py import MGWRSAR, TDS_MGWR, MgwrsarError, MgwrsarWarning, multiscale_gwr, simu_multiscale
from r_compat import compare

TRUTH = ["Beta1", "Beta2", "Beta3", "Beta4"]
FIXED = {
    "adaptive": (["bisq"], [[40], [25], None, [60]], {"adaptive": True}),
    "cyclic": (
        ["gauss", "gauss_symmetric_365"],
        [[0.2, 80], [0.3, 200], [2, 50], [0.25, 90]],
        GDT | {"adaptive": False},
    ),
    "tau": (["tcub"], [[0.5], [0.7], None, [0.6]], GDT | {"adaptive": False, "tau": 3e-7}),
    "local linear": (["gauss"], [[0.3], [0.2], None, [0.4]], {"adaptive": False, "degree": 1}),
}


def at_fixed(data, kernels, sizes, control, **own):
    space, *time = np.array([size or [np.inf] * len(kernels) for size in sizes]).T
    own |= {"HF": space, "Ht": time[0] if time else None}
    return multiscale_gwr(FORMULA, data, XY, kernels, control, control_mgwr=own)


def error(model, data):
    return np.sqrt(((model.Betav.to_numpy() - data[TRUTH].to_numpy()) ** 2).mean(axis=0)).mean()


@pytest.mark.parametrize("shift", [0, 8], ids=["centred", "uncentred"])
@pytest.mark.parametrize("name", FIXED)
@allows(OUTSIDE, UNCENTRED)
def test_fixed_bandwidths_match_a_direct_dense_solve(name, shift):
    (kernels, sizes, control), data, new = FIXED[name], scatter(160), scatter(20, 1)
    data["X1"] += shift
    model = at_fixed(data, kernels, sizes, control | {"get_s": True})
    columns, response = design(data), data["Y"].to_numpy()

    def offsets(rows):
        return places(data)[None, :, :2] - places(rows)[:, None, :2] if "degree" in control else None

    operator = dense.backfit(
        columns,
        [size and dense.weights(places(data), kernels, size, control) for size in sizes],
        offsets(data),
    )
    assert_close(model.Betav, operator @ response)
    assert_close(model.sev, dense.errors(columns, operator, response))
    assert_close(model.Shat, dense.hat(columns, operator))
    assert_close(model.enp, np.einsum("ik,iki->k", columns, operator))
    assert_close(model.tS, model.enp.sum())
    expected = np.tile(model.Betav.iloc[0], (20, 1))
    for k, size in enumerate(sizes):
        if size:
            local = dense.operators(
                columns[:, [k]],
                dense.weights(places(data), kernels, size, control, places(new)),
                None,
                offsets(new),
            )[0]
            expected[:, k] = (
                local[:, 0] @ (model.residuals + columns[:, k] * model.Betav.iloc[:, k]).to_numpy()
            )
    assert_close(model.predict(new, beta_proj=True).Beta_proj_out, expected)


@needs_r
@pytest.mark.parametrize("name", [*FIXED, "past", "standardize"])
def test_fixed_bandwidths_match_base_r(name):
    past = (
        ["gauss", "gauss_past"],
        [[0.3, 300], [0.4, 400], [0.6, 500], [0.4, 300]],
        GDT | {"adaptive": False},
    )
    setting = past if name == "past" else FIXED.get(name, FIXED["adaptive"])
    model = at_fixed(scatter(90), *setting, standardize=name == "standardize")
    compare(model, "base", newdata=scatter(10, 1)).assert_ok()


def test_fixed_bandwidths_match_mgwr():
    from mgwr.gwr import MGWR
    from mgwr.sel_bw import Sel_BW

    data, sizes = scatter(150), [42, 27, 120, 62]
    arrays = (data[XY].to_numpy(), data[["Y"]].to_numpy(), data[["X1", "X2", "X3"]].to_numpy())
    selector = Sel_BW(*arrays, multi=True, n_jobs=1)
    selector.search(multi_bw_min=sizes, multi_bw_max=sizes, init_multi=60, tol_multi=1e-11, bws_same_times=1)
    peer = MGWR(*arrays, selector, n_jobs=1).fit()
    model = multiscale_gwr(FORMULA, data, XY, control_mgwr={"HF": np.subtract(sizes, 2)})
    # mgwr widens every adaptive bandwidth by one part in ten million.
    assert_close(model.Betav, peer.params, 1e-6)
    assert_close(model.sev, peer.bse, 1e-6)
    assert_close(model.enp, peer.ENP_j, 1e-6)
    assert_close(model.corrected_alpha(), peer.adj_alpha_j[:, 1], 1e-6)


@pytest.mark.parametrize("kind", ["GWR", "GTWR", "mixed", "backfitting", "noniterative"])
def test_a_local_linear_fit_recovers_linear_surfaces(kind):
    data, new = scatter(250), scatter(20, 1)
    new[XY] = 1.2 * new[XY] - 0.1
    timed = kind != "GWR"
    truth = [
        np.column_stack(
            [
                1 + 2 * t["x"] + timed * t["time"] / 365,
                3 * t["y"] - t["x"],
                np.full(len(t), -2),
                t["y"] - timed * t["time"] / 730,
            ]
        )
        for t in (data, new)
    ]
    data["Y"] = (design(data) * truth[0]).sum(axis=1)
    call = (FORMULA, data, XY, ["gauss"] * (1 + timed))
    control = (GDT if timed else {}) | {"degree": 1, "adaptive": False}
    if kind in ("backfitting", "noniterative"):
        own = {"method": kind, "HF": [0.3, 0.2, 0.5, 0.4], "Ht": 300, "H0": [0.4, 300]}
        model = multiscale_gwr(*call, control, control_mgwr=own)
    else:
        mixed = {"Model": "MGWR", "fixed_vars": "X2"} if kind == "mixed" else {}
        model = MGWRSAR(*call, [0.25, 250][: 1 + timed], control, **mixed)
    assert_close(model.to_frame()[model.X.columns], truth[0])
    assert_close(model.predict(new, beta_proj=True).Beta_proj_out, truth[1])


def test_backfitting_under_past_kernels_does_not_leak():
    data = scatter(200)
    changed, later = data.copy(), data["time"] > 400
    changed.loc[later, ["Y", "X1", "x"]] += [100, 3, 0.2]
    setting = (["bisq", "gauss_past"], [[50, 200], [35, 300], [90, 500], [60, 250]], GDT)
    assert_close(at_fixed(changed, *setting).Betav[~later], at_fixed(data, *setting).Betav[~later])


FITS = {
    "backfitting": lambda data: multiscale_gwr(FORMULA, data, XY),
    "fixed with time": lambda data: multiscale_gwr(FORMULA, data, XY, "gauss", GDT | {"adaptive": False}),
    "tau": lambda data: multiscale_gwr(
        FORMULA, data, XY, "bisq", GDT | {"tau": "auto"}, control_mgwr={"stop": "SOC-RSS"}
    ),
    "noniterative": lambda data: multiscale_gwr(FORMULA, data, XY, control_mgwr={"method": "noniterative"}),
    **{
        name: lambda data, name=name: TDS_MGWR(FORMULA, data, XY, Model=name)
        for name in ("tds_mgwr", "atds_mgwr", "atds_gwr")
    },
    "tds_mgtwr": lambda data: TDS_MGWR(
        FORMULA, data, XY, "gauss", GDT, Model="tds_mgtwr", control_tds={"nns": 8}
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_neither_the_units_of_y_nor_the_row_order_change_a_bandwidth(name):
    data = scatter(200)
    model, scaled = (
        FITS[name](data),
        FITS[name](data.assign(Y=1000 * data["Y"]).sample(frac=1, random_state=0)),
    )
    assert model.converged
    assert_close(scaled.history.iloc[-1, 2:], model.history.iloc[-1, 2:], 1e-12)
    assert_close(scaled.Betav.sort_index(), 1000 * model.Betav)
    assert_close(scaled.sev.sort_index(), 1000 * model.sev)
    assert_close(model.predict(data), model.fit)
    assert model.AICc < MGWRSAR(FORMULA, data, Model="OLS").AICc


def test_with_time_it_beats_one_bandwidth_by_a_tenth():
    data = simu_multiscale(1000, 1, config_beta="spatiotemp_old", config_snr=0.9).mydata
    single = MGWRSAR(FORMULA, data, XY, control=GDT)
    assert error(multiscale_gwr(FORMULA, data, XY, "gauss", GDT), data) < 0.9 * error(single, data)


def test_a_global_term_says_so():
    model = multiscale_gwr(FORMULA, scatter(300), XY)
    assert (model.global_terms, model.H["X2"], np.ptp(model.Betav["X2"])) == (["X2"], np.inf, 0)
    assert "global" in next(line for line in model.summary().splitlines() if line.strip().startswith("X2"))


@allows(ON_BOUND)
def test_bandwidths_are_fixed_or_bounded_by_name():
    own = {"HF": {"X1": 33}, "Ht": {"X3": 150}, "bounds": {"Intercept": ((100, 120), (50, 60))}}
    model = multiscale_gwr(FORMULA, scatter(200), XY, "bisq", GDT, fixed_vars="X2", control_mgwr=own)
    assert (model.H["X1"], model.Ht["X3"], list(model.Betac.index)) == (33, 150, ["X2"])
    assert 100 <= model.H["Intercept"] <= 120
    assert 50 <= model.Ht["Intercept"] <= 60
    again = multiscale_gwr(
        FORMULA, scatter(200), XY, "bisq", GDT, control_mgwr={"HF": model.H, "Ht": model.Ht}
    )
    assert_close(again.Betav, model.Betav)
    with pytest.raises(MgwrsarError, match="Did you mean 'X1'"):
        multiscale_gwr(FORMULA, scatter(50), XY, control_mgwr={"HF": {"x1": 33}})


def test_standardize_returns_the_datas_units():
    data = scatter(200).assign(X1=lambda t: 50 + 10 * t["X1"])
    own, means = {"HF": [40, 25, 150, 60]}, data[["X1", "X2", "X3"]].mean()
    model = multiscale_gwr(FORMULA, data, XY, control_mgwr=own | {"standardize": True})
    by_hand = multiscale_gwr(FORMULA, data.assign(**(data[means.index] - means)), XY, control_mgwr=own)
    assert_close(model.fit, by_hand.fit)
    assert_close(model.Betav[means.index], by_hand.Betav[means.index])
    assert_close((model.X * model.Betav).sum(axis=1), model.fit)


def test_random_probes_estimate_the_exact_inference():
    data, own = scatter(700), {"HF": [80, 50, np.inf, 120]}
    exact, probed = (
        multiscale_gwr(FORMULA, data, XY, control_mgwr=own | more) for more in ({}, {"probes": 128})
    )
    assert probed.tS == pytest.approx(exact.tS, rel=0.01)
    assert (probed.sev / exact.sev - 1).abs().mean().max() < 0.04
    assert "128 random probes" in probed.summary()


def test_a_pilot_with_isolated_targets_warns():
    own = {"method": "noniterative", "H0": 0.2, "HF": 0.6}
    with pytest.warns(MgwrsarWarning, match="isolated"):
        multiscale_gwr(FORMULA, scatter(200), XY, "bisq", {"adaptive": False}, control_mgwr=own)


def test_failing_to_converge_warns():
    with pytest.warns(MgwrsarWarning, match="did not converge"):
        model = multiscale_gwr(FORMULA, scatter(150), XY, control_mgwr={"maxiter": 1})
    assert not model.converged
    pd.testing.assert_index_equal(model.history.index, pd.RangeIndex(1, 2, name="iteration"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_a_long_fit():
    script = (
        "import signal, mgwrsar_py as g; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "data = g.simu_multiscale(300000).mydata; g.multiscale_gwr('Y ~ X1', data[:99], ['x', 'y'])\n"
        "print(flush=True); g.multiscale_gwr('Y ~ X1 + X2 + X3', data, ['x', 'y'], 'gauss')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
