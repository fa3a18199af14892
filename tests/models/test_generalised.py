import numpy as np
import pytest
from expected_warnings import ON_BOUND, SEPARATED, allows
from helpers import FORMULA, GDT, XY, assert_close, design, scatter
from r_support import needs_r, r

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, search_bandwidths


def glm(formula, data, family, size, kernels="gauss", **control):
    return MGWRSAR(
        formula, data, XY, kernels, size, {"family": family, "SE": True} | control, Model="GWR_glm"
    )


@needs_r
@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("binomial", "B ~ X1 + g"),
        ("quasibinomial", "B ~ X1"),
        ("poisson", "N ~ X1 + offset(log(x + 1))"),
        ("gaussian", "Y ~ X1"),
    ],
)
def test_a_very_wide_kernel_is_rs_glm(family, formula, points, new, tmp_path):
    points.to_csv(tmp_path / "old.csv")
    new.to_csv(tmp_path / "new.csv")
    script = """function(formula, family, folder) {
        old <- read.csv(file.path(folder, "old.csv"))
        m <- glm(as.formula(formula), family, old, control = list(epsilon = 1e-14))
        m <- update(m, start = coef(m)); new <- read.csv(file.path(folder, "new.csv"))
        list(coef(m), sqrt(diag(vcov(m))), predict(m, new), predict(m, new, type = "response"), AIC(m))
    }"""
    coefficients, errors, link, response, aic = map(np.array, r(script)(formula, family, str(tmp_path)))
    model = glm(formula, points, family, 1e6)
    assert_close(model.Betav, np.tile(coefficients, (120, 1)))
    assert_close(model.sev, np.tile(errors, (120, 1)))
    assert_close(model.predict(new, type="link"), link)
    assert_close(model.predict(new), response)
    if family in ("binomial", "poisson"):
        assert_close(model.AIC, aic[0])


@pytest.mark.parametrize(("family", "response"), [("binomial", "B"), ("poisson", "N")])
def test_a_finite_kernel_matches_mgwr(family, response, points):
    from mgwr.gwr import GWR
    from spglm.family import Binomial, Poisson

    arrays = (points[XY].to_numpy(), points[[response]].to_numpy(float), points[["X1"]].to_numpy())
    peer_family = Binomial() if family == "binomial" else Poisson()
    peer = GWR(*arrays, 0.33, peer_family, kernel="gaussian", fixed=True, n_jobs=1).fit(
        tol=1e-12, max_iter=200
    )
    model = glm(f"{response} ~ X1", points, family, 0.33)
    assert_close(model.Betav, peer.params, 1e-6)
    assert_close(model.sev, peer.bse, 1e-6)
    assert_close(model.tS, peer.tr_S, 1e-6)


@pytest.mark.parametrize(("family", "response"), [("binomial", "B"), ("poisson", "N")])
@allows(SEPARATED)
def test_windows_without_an_optimum_are_flagged_and_survive_a_search(family, response, points):
    west = points["x"] < 0.5
    points.loc[west, response] = 0
    with pytest.warns(MgwrsarWarning, match=r"\d+ of 120 windows"):
        model = glm(f"{response} ~ X1", points, family, 15, "bisq", adaptive=True)
    assert set(np.flatnonzero(points["x"] < 0.15)) <= set(model.separated_idx)
    assert np.isfinite(model.Betav).all(axis=None)
    assert model.sev.iloc[model.separated_idx].isna().all(axis=None)
    assert np.isfinite(glm(f"{response} ~ X1", points, family, None, "bisq", adaptive=True).AICc)


@allows(ON_BOUND)
def test_a_glm_searches_in_space_and_time(points):
    model = glm("N ~ X1", points[:60], "poisson", None, **GDT)
    assert model.AICc <= glm("N ~ X1", points[:60], "poisson", [0.4, 300], **GDT).AICc
    assert_close(model.predict(points[:60]), model.fit)


def test_a_response_outside_its_family_is_refused(points):
    for formula, family in (("N ~ X1", "binomial"), ("Y ~ X1", "poisson")):
        with pytest.raises(MgwrsarError, match="must lie in"):
            glm(formula, points, family, 0.3)


def test_a_binary_response_may_be_logical_or_labels(points):
    expected = glm("B ~ X1", points, "binomial", 0.4).Betav
    for values in (points["B"] == 1, points["B"].map({0: "no", 1: "yes"})):
        assert_close(glm("B ~ X1", points.assign(B=values), "binomial", 0.4).Betav, expected, 0)


def test_long_boosting_is_least_squares(points):
    control = GDT | {"mstop": 3000, "nu": 0.5}
    boosted = MGWRSAR(FORMULA, points, XY, "gauss", [0.4, 400], control, Model="GWR_glmboost")
    assert_close(boosted.Betav, MGWRSAR(FORMULA, points, XY, "gauss", [0.4, 400], GDT).Betav)


@pytest.mark.slow
def test_boosting_is_searched_by_cv_and_takes_splines():
    data = scatter(150)
    data["Y"] += np.abs(design(data)[:, 1]) * 2
    scores = [
        search_bandwidths(formula, data, XY, Model="GWR_gamboost_linearized", hs_range=(0.1, 1))
        for formula in (FORMULA, "Y ~ ns(X1, df = 3) + X2 + X3")
    ]
    assert scores[0].criterion == "CV"
    assert scores[1].objective < scores[0].objective
    with pytest.raises(MgwrsarError, match="criterion"):
        search_bandwidths(FORMULA, data, XY, control={"criterion": "AICc"}, Model="GWR_glmboost")
