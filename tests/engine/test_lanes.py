"""The loops in vector registers, against NumPy and LAPACK, and on processors of other widths."""

import json
import platform

import numpy as np
import pytest
from helpers import assert_close, run
from hypothesis import given
from hypothesis import strategies as st

from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.simd import lanes
from mgwrsar_py.engine.tiles import first_use
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Kernel
from mgwrsar_py.gp.model.block_loops import block_whitener
from mgwrsar_py.gp.model.covariance import Pieces

SIZES = st.integers(1, 110)


@given(SIZES, st.sampled_from([1e-3, 1.0, 1e7]), st.integers(0, 99))
def test_a_blocks_whitener_is_the_inverse_cholesky_factor(size, variance, seed):
    random = np.random.default_rng(seed)
    inputs = random.random((150, 6))
    rows = random.permutation(150)[:size]
    one = np.ones(1)
    pieces = Pieces(3 * one, 2 * one, one < 0, np.array([0]), np.array([2]), variance * one, np.array([0]))
    offsets = inputs[rows, None] - inputs[rows]
    halvings = 3 * (offsets[:, :, :3] ** 2).sum(axis=2) + 2 * np.abs(offsets[:, :, 3])
    matrix = variance * 2**-halvings * (inputs[rows, 4:] @ inputs[rows, 4:].T) + np.eye(size)
    found = block_whitener(inputs, rows, pieces)
    assert not np.triu(found, 1).any()
    assert_close(found[:, :size] @ np.linalg.cholesky(matrix), np.eye(size), 1e-8)


@given(
    st.integers(1, 700),
    st.integers(1, 26),
    st.floats(0.01, 0.3),
    st.sampled_from([1e-13, 1e-5, 0.0]),
    st.booleans(),
)
def test_what_the_tiles_miss_is_within_their_bound(size, width, bandwidth, floor, leave_out):
    random = np.random.default_rng(size)
    places = random.random((size, 3))
    columns = np.column_stack([np.ones(size), random.random((size, width - 1))])
    neighbourhood = Neighbourhood(Kernel(Axis("gauss"), Axis("gauss")), places, Workers(threads=2))
    weights = neighbourhood.weights(Bandwidth(bandwidth, 0.2), leave_out).with_floor(floor)
    squared = (width + 1) // 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(first_use.allowance, "left", 0)
        found = weights.sums(columns, squared=squared)
    matrix = np.exp(-0.5 * (((places[:, None] - places) / [bandwidth, bandwidth, 0.2]) ** 2).sum(axis=2))
    matrix = (matrix * (1 - leave_out * np.eye(size)))[weights.targets]
    for (sums, bound), exact in (
        (found[:2], matrix @ columns),
        (found.squares, matrix**2 @ columns[:, :squared]),
    ):
        assert (np.abs(exact - sums) <= bound[:, None] * (1 + 1e-9) + 1e-12 * exact + 1e-300).all()
        assert (bound <= 32 * size * floor).all()


FITS = """
import json, warnings, numpy as np, mgwrsar_py as gw
from mgwrsar_py.engine.simd import lanes
from mgwrsar_py.engine.transforms import gaussian_plan, gaussian_sums
from mgwrsar_py.gp.model import solvers
warnings.simplefilter("ignore")
data = gw.simu_multiscale(403, 1, config_beta="spatiotemp_old").mydata
data["N"] = np.random.default_rng(0).poisson(np.exp(1 + data["x"]))
call, timed = ("Y ~ X1 + X2", data, ["x", "y"]), {"Type": "GDT", "Z": "time", "SE": True}
on_sphere = {"SE": True, "distance": "greatcircle", "NN": 200}
fits = [
    gw.MGWRSAR(*call, ["bisq", "gauss_past"], [90, 0.4], timed | {"adaptive": True, "alpha": 0.7}),
    gw.MGWRSAR(*call, "gauss", 30, on_sphere, fixed_vars="X2", Model="MGWR"),
    gw.MGWRSAR("N ~ X1", *call[1:], "gauss", None, {"SE": True, "family": "poisson"}, Model="GWR_glm"),
    gw.multiscale_gwr(*call, "bisq", control_mgwr={"HF": [40, 90, 200]}),
]
solvers.DIRECT_UP_TO = 100
fits.append(gw.auto_gtwr(*call, "time"))
gaussian_sums._FEWEST_PAIRS, gaussian_plan.tile_cost = 0, lambda *_: 1e15
fits += [gw.MGWRSAR(*call, ["gauss", time], [0.3, 0.4], timed) for time in ("gauss", "gauss_past")]
print(json.dumps([lanes.LANES, [np.hstack([fit.Betav, fit.sev.iloc[:, -1:]]).tolist() for fit in fits]]))
"""


def fits_with(**environment):
    done = run(FITS, MGWRSAR_COMPILE="1", **environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="the features are those of x86")
@pytest.mark.parametrize(("width", "features"), [(2, "+sse2"), (4, "+avx,+avx2,+fma")])
def test_narrower_registers_give_the_same_fits(width, features, tmp_path):
    if width >= lanes.LANES:
        pytest.skip("this processor's registers are no wider")
    found, narrow = fits_with(
        NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES=features, NUMBA_CACHE_DIR=str(tmp_path)
    )
    assert found == width
    for mine, theirs in zip(narrow, fits_with()[1], strict=True):
        assert_close(np.array(mine), np.array(theirs), 1e-7)
