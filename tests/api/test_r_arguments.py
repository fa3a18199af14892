"""Arguments of mgwrsar that have their effect here, or say that they have none."""

import numpy as np
import pytest
from helpers import FORMULA, XY, assert_close, scatter
from r_support import needs_mgwrsar, needs_r, r
from scipy.spatial.distance import cdist

import mgwrsar_py as gw
from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning
from mgwrsar_py.api.simu_multiscale import ALIASES, CONSTANTS, DESIGNS, ZEROS
from mgwrsar_py.engine.random_stream import RandomStream


@pytest.mark.parametrize(
    "own",
    [
        {"min_var_ratio": 0.1},
        {"check_pairs": True},
        {"saturation_ratio": 2},
        {"trunc_gauss": 3},
        {"init_model": "GWR"},
    ],
)
def test_a_key_that_changes_rs_result_warns(own, points):
    with pytest.warns(MgwrsarWarning, match=f"{next(iter(own))}.* has no effect"):
        gw.TDS_MGWR("Y ~ X1", points, XY, control_tds={"nns": 3} | own)


def test_other_idle_arguments_warn_and_verbose_shows_progress(points, capsys):
    with pytest.warns(MgwrsarWarning, match="min_var_ratio.* has no effect"):
        MGWRSAR(FORMULA, points, XY, H=0.3, control={"min_var_ratio": 0.1, "verbose": True})
    assert "100%" in capsys.readouterr().err
    with pytest.warns(MgwrsarWarning, match="tolerance has no effect"):
        gw.golden_search_bandwidth(FORMULA, points, XY, tolerance=0.1)


@pytest.mark.parametrize(
    ("kernel", "adaptive"), [("edk", True), ("edk", False), ("kdist", True), ("kdist", False)]
)
def test_the_rare_kernels_have_their_formulas(kernel, adaptive):
    data = scatter(40)
    distances = cdist(data[XY], data[XY])
    ranked = np.sort(distances)
    weights = distances if kernel == "kdist" else np.exp(-distances / (ranked[:, [11]] if adaptive else 12))
    weights = weights * (distances <= ranked[:, [13 if adaptive else -1]])
    found = gw.kernel_matW(12, kernel, data[XY], adaptive=adaptive, diagnull=False)
    assert_close(found.toarray(), weights / weights.sum(axis=1, keepdims=True))
    X = np.column_stack([np.ones(40), data["X1"]])
    hat = np.array(
        [row @ np.linalg.solve(X.T * own @ X, X.T * own) for row, own in zip(X, weights, strict=True)]
    )
    model = MGWRSAR("Y ~ X1", data, XY, kernel, 12, {"adaptive": adaptive})
    assert_close([model.fit, model.TS], [hat @ data["Y"], hat.diagonal()])


def test_shepards_kernel_says_what_it_is_for(points):
    with pytest.warns(MgwrsarWarning, match="links no two rows"):
        assert_close(gw.kernel_matW(4, "shepard", points[XY], diagnull=False).toarray(), np.eye(len(points)))
    with pytest.raises(MgwrsarError, match="method_pred='shepard'"):
        MGWRSAR(FORMULA, points, XY, "shepard", 8)


def test_the_spatial_bootstrap_keeps_noise_where_it_is():
    """Unequal noise alone fools the standard bootstrap into finding variation."""
    found = {"standard": [], "spatial": []}
    for seed in range(12):
        data = scatter(150, seed)
        data["Y"] = np.random.default_rng(seed + 99).normal(size=150) * np.where(
            data["x"] + data["y"] < 0.5, 8, 1
        )
        models = (MGWRSAR("Y ~ 1", data, XY, Model="OLS"), MGWRSAR("Y ~ 1", data, XY, H=0.15))
        for kind, values in found.items():
            values.append(gw.mgwrsar_bootstrap_test(*models, type=kind).p_star)
    assert np.median(found["spatial"]) > np.median(found["standard"])
    given = gw.mgwrsar_bootstrap_test(*models, type="spatial", D=cdist(data[XY], data[XY]))
    assert given.p_star == found["spatial"][-1]


@needs_r
def test_chi_squared_draws_are_rs():
    expected = r(
        """set.seed(3, kind = "L'Ecuyer-CMRG"); x <- rchisq(5000, 2, ncp = 0); RNGkind("default"); x"""
    )
    assert_close(RandomStream(3).chi_squared_2(5000), np.array(expected), 1e-12)


@needs_mgwrsar
@pytest.mark.parametrize("name", [*DESIGNS, *ALIASES, *CONSTANTS, *ZEROS])
def test_every_simulated_design_is_rs(name):
    argument = "type" if name in ("GG2024", *ALIASES.values()) else "config_beta"
    theirs = r(
        f"mgwrsar::simu_multiscale(50, {argument} = '{name}', config_eps = 'Chi2', config_snr = 0.6)$mydata"
    )
    ours = gw.simu_multiscale(50, config_eps="Chi2", config_snr=0.6, **{argument: name}).mydata
    assert list(ours) == list(theirs.names)
    assert_close(ours.T, np.array([list(column) for column in theirs]), 1e-6)
