"""A new install works in NumPy until compiling pays, and gives the same numbers."""

import math

import numpy as np
import pytest
from expected_warnings import ALIASED, INTERPOLATES, ISOLATED, LIKE_DISTANCE, WILD, allows
from helpers import FORMULA, GDT, XY, assert_close, run, scatter
from hypothesis import given
from hypothesis import strategies as st
from strategies import kernel_settings

import mgwrsar_py as gw
from mgwrsar_py.engine.tiles import first_use


def on_both_routes(work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(first_use, "is_compiled", lambda loop: False)
        patch.setattr(first_use.allowance, "left", 1e15)
        in_numpy = work()
        assert 0 < first_use.allowance.left < 1e15
    return in_numpy, work()


@given(kernel_settings(), st.integers(0, 50))
@allows(ALIASED, INTERPOLATES, ISOLATED, LIKE_DISTANCE, WILD)
def test_any_kernel_gives_the_same_fit_without_the_compiler(setting, seed):
    kernels, sizes, control = setting
    data, control = scatter(120, seed), control | {"SE": True}
    twin, model = on_both_routes(lambda: gw.MGWRSAR(FORMULA, data, XY, kernels, sizes, control))
    assert_close(twin.Betav, model.Betav, 1e-7)
    assert_close(twin.sev, model.sev, 1e-6)
    assert list(twin.isolated_idx) == list(model.isolated_idx)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: gw.MGWRSAR(FORMULA, data, XY, "bisq", None, {"adaptive": True}),
        lambda data: gw.MGWRSAR(
            FORMULA, data, XY, ["gauss"] * 2, [0.3, 300], GDT, fixed_vars="X2", Model="MGWR"
        ),
        lambda data: gw.multiscale_gwr(FORMULA, data, XY),
    ],
)
def test_searches_mixed_fits_and_predictions_are_the_same(call):
    data, new = scatter(200), scatter(30, 1)

    def work():
        model = call(data)
        return np.r_[np.ravel(model.Betav), np.ravel(model.sev), model.predict(new), model.tS]

    assert_close(*on_both_routes(work), 1e-7)


@pytest.mark.slow
def test_a_new_install_compiles_nothing_for_a_small_fit_and_counts_its_work(tmp_path):
    script = (
        "import numpy, mgwrsar_py\n"
        "data = dict(zip('abxy', numpy.random.default_rng(0).random((4, 200))))\n"
        "print(mgwrsar_py.MGWRSAR('a ~ b', data, ['x', 'y'], 'bisq', 50, {'adaptive': True, 'SE': True}).tS)"
    )
    spent = []
    for _ in range(2):
        done = run(script, NUMBA_CACHE_DIR=str(tmp_path), MGWRSAR_COMPILE="")
        assert (done.returncode, done.stderr) == (0, "")
        spent.append(int(next(tmp_path.rglob("uncompiled_pairs")).read_text()))
    assert not list(tmp_path.rglob("*.nbi"))
    assert spent[1] == 2 * spent[0] > 0


def test_the_allowance_ends_for_good_when_spent_or_at_a_large_call(monkeypatch):
    monkeypatch.setattr(first_use, "cache_folder", lambda loop: None)
    small, large = first_use.Allowance(100), first_use.Allowance(1e12)
    assert [small.covers(pairs) for pairs in (60, 60, 1)] == [True, False, False]
    assert [large.covers(pairs) for pairs in (1, 1e7, 1)] == [True, False, False]
    assert large.left == -math.inf
