import dense
import numpy as np
import pytest
from expected_warnings import (
    ALIASED,
    INTERPOLATES,
    ISOLATED,
    ON_BOUND,
    REMOTE,
    UNCENTRED,
    UNSUPPORTED,
    WILD,
    allows,
)
from helpers import FORMULA, GDT, PROFILES, XY, assert_close, design, places, rmse, scatter
from hypothesis import given
from hypothesis import strategies as st

from mgwrsar_py import MGWRSAR, TDS_MGWR, MgwrsarError, datasets, multiscale_gwr, search_bandwidths

MIXED = {"Model": "MGWR", "fixed_vars": "X2"}
FITS = {
    "GWR": lambda f, data, shrink: MGWRSAR(f, data, XY, "bisq", 0.5, {"shrink": shrink}),
    "mixed": lambda f, data, shrink: MGWRSAR(f, data, XY, "gauss", 0.2, {"shrink": shrink}, **MIXED),
    "local linear": lambda f, data, shrink: MGWRSAR(
        f, data, XY, "gauss", [0.4, 400], GDT | {"shrink": shrink, "degree": 1}
    ),
    "multiscale": lambda f, data, shrink: multiscale_gwr(
        f, data, XY, control={"shrink": shrink}, control_mgwr={"HF": 40, "standardize": True}
    ),
}


@allows(INTERPOLATES, WILD)
@given(
    st.sampled_from(PROFILES),
    st.floats(0.03, 0.6),
    st.floats(0.05, 50),
    st.floats(0.05, 50),
    st.integers(0, 50),
)
def test_it_matches_the_dense_twin(profile, size, intercept, slopes, seed):
    data = scatter(120, seed).eval("X1 = 3 * X1 + 20")
    model = MGWRSAR(
        FORMULA, data, XY, profile, size, {"shrink": [intercept, slopes], "SE": True, "get_s": True}
    )
    weight = dense.SHAPES[profile](dense.distances(places(data), places(data)) / size)
    operator, response = dense.shrunk(design(data), weight, intercept, slopes), data["Y"].to_numpy()
    assert_close(model.Betav, operator @ response)
    assert_close(model.Shat, dense.hat(design(data), operator))
    assert_close(model.tS, np.trace(model.Shat))
    assert_close(model.sev, dense.errors(design(data), operator, response))
    band = model.predict(data, interval="confidence")
    assert_close(band["fit"], model.fit)
    ratio = (band["upr"] - band["fit"]) / np.linalg.norm(model.Shat, axis=1)
    assert_close(ratio, np.full(len(data), ratio.mean()))


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_the_limits_are_the_plain_fit_and_ols(fit):
    data = scatter(200)
    assert_close(fit(FORMULA, data, 1e-9).fit, fit(FORMULA, data, 0).fit, 1e-6)
    assert_close(fit(FORMULA, data, np.inf).fit, MGWRSAR(FORMULA, data, Model="OLS").fit, 1e-7)


def test_shrinking_only_the_slopes_gives_the_mixed_model():
    call = (FORMULA, scatter(200), XY, "gauss", 0.15)
    mixed = MGWRSAR(*call, Model="MGWR", fixed_vars=["X1", "X2", "X3"])
    shrunk = MGWRSAR(*call, {"shrink": (0, np.inf)})
    assert_close(shrunk.Betav, mixed.Betav.assign(**mixed.Betac), 1e-7)
    assert shrunk.shrink[0] == 0


@allows(UNCENTRED)
@pytest.mark.parametrize("name", FITS)
def test_units_origins_and_reference_levels_do_not_matter(name):
    data = scatter(300).assign(g=np.arange(300) % 3)
    moved = data.assign(X1=1e4 * data["X1"] + 3e5, X2=data["X2"] / 50 - 7, g=(data["g"] + 1) % 3)
    formula = "Y ~ X1 + X2 + factor(g)" + (" + X3 + X1:X3" if name != "multiscale" else "")
    assert_close(FITS[name](formula, moved, [1, 5]).fit, FITS[name](formula, data, [1, 5]).fit, 1e-7)


@allows(REMOTE)
def test_with_no_row_in_reach_it_is_the_centre():
    data = scatter(200)
    model = MGWRSAR(FORMULA, data, XY, "bisq", 0.2, {"shrink": 2})
    far = model.predict(data[:3].assign(x=[5, 50, -9]), beta_proj=True).Beta_proj_out
    assert_close(far, np.tile(far.iloc[0], (3, 1)))
    assert_close(far.iloc[0], MGWRSAR(FORMULA, data, Model="OLS").Betac, 0.1)


@pytest.mark.slow
@allows(ON_BOUND)
@pytest.mark.parametrize("criterion", ["AICc", "CV"])
def test_a_search_chooses_it(criterion):
    call = (FORMULA, scatter(300), XY, "gauss")
    found = search_bandwidths(*call, {"shrink": "auto", "criterion": criterion})
    again = MGWRSAR(*call, found.minimum, {"shrink": found.best_model.shrink, "isgcv": criterion == "CV"})
    assert_close(found.objective, getattr(again, criterion))
    for fixed in (0.01, 1, 30):
        assert (
            found.objective
            <= search_bandwidths(*call, {"shrink": fixed, "criterion": criterion}).objective + 1e-3
        )
    assert "Shrinkage" in found.best_model.summary()


@pytest.mark.slow
@pytest.mark.parametrize("function", [multiscale_gwr, TDS_MGWR])
def test_multiscale_searches_choose_it(function):
    data, new = scatter(250), scatter(500, 1)
    model = function(FORMULA, data, XY, control={"shrink": "auto"})
    assert (model.shrink > 0).all()
    assert rmse(model.predict(new) - new["Y"]) < 1.05 * rmse(
        function(FORMULA, data, XY).predict(new) - new["Y"]
    )


@allows(ALIASED, ISOLATED, WILD, UNSUPPORTED)
def test_it_tames_a_fixed_bandwidth_on_clustered_sales():
    sales = datasets.lucas_county()[::8]
    past, future = sales[sales["date"] < "1998"], sales[sales["date"] >= "1998"]
    call = ("log(price) ~ log(TLA) + log(lotsize) + age", past, XY, "gauss", 500)
    plain, shrunk = (
        rmse(MGWRSAR(*call, {"shrink": s}).predict(future) - np.log(future["price"])) for s in (0, "auto")
    )
    assert shrunk < 0.33
    assert shrunk < 0.85 * plain


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"shrink": -1}, "at least 0"),
        ({"shrink": [1, 2, 3]}, "a pair"),
        ({"shrink": "much"}, "number"),
        ({"shrink": 1, "TP": [1, 2]}, "TP"),
    ],
)
def test_bad_shrinkage_is_refused(control, message, points):
    with pytest.raises(MgwrsarError, match=message):
        MGWRSAR(FORMULA, points, XY, "gauss", 0.3, control)
