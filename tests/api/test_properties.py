"""What must not matter, and what must never happen."""

import numpy as np
import pandas as pd
import pytest
from entry_points import FITS
from expected_warnings import (
    ALIASED,
    CONSTANT_RESPONSE,
    EARLIER_STAGES,
    INTERPOLATES,
    ISOLATED,
    LIKE_DISTANCE,
    MISSING,
    ON_BOUND,
    READ_AS,
    UNCENTRED,
    WILD,
    allows,
)
from helpers import FORMULA, XY, assert_close, scatter, table
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import kernel_settings

from mgwrsar_py import MGWRSAR, MgwrsarError
from mgwrsar_py.formula.transforms import LEARNING, PLAIN

PANEL = table("panel")


@given(
    kernel_settings(),
    st.integers(0, 50),
    st.sampled_from([1e-3, 1, 4096]),
    st.sampled_from([0, -300, 1e4]),
    st.booleans(),
)
@allows(INTERPOLATES, ISOLATED, LIKE_DISTANCE, WILD)
def test_row_order_units_origins_and_threads_do_not_matter(setting, seed, unit, origin, on_lattice):
    kernels, sizes, control = setting
    data = scatter(150, seed)
    if on_lattice:  # many tied distances
        data[XY], data["time"] = np.round(data[XY] * 8) / 8, np.round(data["time"] / 30) * 30
    moved = data.assign(
        x=(data["x"] + origin) * unit, y=(data["y"] - origin) * unit, time=data["time"] + 100 * origin
    )
    moved = moved.assign(Y=data["Y"] * unit, X1=data["X1"] / unit).sample(frac=1, random_state=seed)
    in_space = control["Type"] != "T" and not control["adaptive"][0]
    changes = {"ncore": 3} | ({"tau": control["tau"] * unit**2} if "tau" in control else {})
    expected = MGWRSAR(FORMULA, data, XY, kernels, sizes, control | {"ncore": 1})
    found = MGWRSAR(
        FORMULA, moved, XY, kernels, [sizes[0] * (unit if in_space else 1), *sizes[1:]], control | changes
    )
    assert_close(found.Betav.sort_index() / [unit, unit**2, unit, unit], expected.Betav, 1e-7)
    assert_close(found.tS, expected.tS, 1e-7)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@allows(EARLIER_STAGES, ON_BOUND)
def test_row_order_and_threads_do_not_matter_to_any_model(fit):
    shuffled = PANEL.sample(frac=1, random_state=1)
    assert_close(fit(FORMULA, shuffled, ncore=3).fit.sort_index(), fit(FORMULA, PANEL, ncore=1).fit)


def use(fit, formula, data):
    """One of our own errors from the fit, or else a result that works in full."""
    try:
        model = fit(formula, data)
    except MgwrsarError:
        return
    assert np.isfinite(model.fit).all()
    assert "Diagnostics" in model.summary()
    predicted = model.predict(data.loc[model.fit.index])
    assert np.isfinite(predicted).all()
    assert predicted.index.equals(model.fit.index)


WORDS = [
    *(
        "X1",
        "X2",
        "g",
        "N",
        "Y",
        "time",
        ".",
        "0",
        "1",
        "2",
        "-1",
        "1e400",
        "'a'",
        "TRUE",
        "`",
        "nothing",
        "+",
        "-",
        "*",
        ":",
        "/",
    ),
    *(
        "^",
        "%in%",
        "%%",
        "(",
        ")",
        ",",
        "=",
        "==",
        ">",
        "&",
        "!",
        "~",
        "[",
        "]",
        "log(",
        "I(",
        "poly(",
        "factor(",
        "scale(",
        "bs(",
    ),
]
CALLS = st.recursive(
    st.sampled_from(
        ["X1", "g", "N", "B", "0", "2", "-1", "0.5", "1e400", "'a'", "TRUE", "c(0, 1)", "c()", "1:3"]
    ),
    lambda inner: (
        st.builds(
            lambda name, arguments: f"{name}({', '.join(arguments)})",
            st.sampled_from([*LEARNING, *reversed(PLAIN)]),
            st.lists(inner, max_size=3),
        )
        | st.builds(
            "I({} {} {})".format, inner, st.sampled_from(["+", "/", "^", "==", "%in%", ":", "&", "%%"]), inner
        )
    ),
    max_leaves=4,
)


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join) | st.text(max_size=8) | CALLS,
    st.just("Y") | CALLS,
)
@allows("not mgcv")
def test_no_formula_yields_a_foreign_error(right, left):
    use(FITS["GTWR"], f"{left} ~ {right}", PANEL[:40])


CELLS = st.one_of(
    st.floats(),
    st.integers(-3, 3),
    st.sampled_from(
        [
            None,
            pd.NA,
            pd.NaT,
            True,
            "",
            "a",
            "1,5",
            "2020-02-30",
            "2020-01-01",
            pd.Timestamp("2020"),
            b"x",
            1j,
            (1,),
            10**400,
        ]
    ),
)


@pytest.mark.slow
@allows(CONSTANT_RESPONSE)
@settings(max_examples=400)
@given(
    st.sampled_from(list(FITS)),
    st.integers(0, 60),
    st.lists(st.tuples(st.sampled_from(["Y", "X1", "g", "x", "time"]), st.booleans(), CELLS), max_size=2),
)
@allows(
    ALIASED,
    EARLIER_STAGES,
    INTERPOLATES,
    ISOLATED,
    LIKE_DISTANCE,
    MISSING,
    ON_BOUND,
    READ_AS,
    UNCENTRED,
    WILD,
)
def test_no_table_yields_a_foreign_error(name, size, damage):
    data = PANEL[::2][:size].copy()
    for column, everywhere, value in damage:
        cells = [value if everywhere or row == 1 else cell for row, cell in enumerate(data[column])]
        data[column] = pd.Series(cells, data.index, dtype=object)
    use(FITS[name], "Y ~ X1 + g", data)
