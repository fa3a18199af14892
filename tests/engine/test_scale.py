"""The routes that large data take give the numbers of the plain one."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from expected_warnings import ALIASED, ISOLATED, ON_BOUND, WILD, allows
from helpers import FORMULA, GDT, XY, assert_close, scatter

import mgwrsar_py
from mgwrsar_py import MGWRSAR, MgwrsarError, multiscale_gwr, search_bandwidths
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.simd.lanes import padded
from mgwrsar_py.engine.sums import Route
from mgwrsar_py.engine.tiles import in_numpy, loops
from mgwrsar_py.engine.tiles.table import room_for_sums
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.transforms import gaussian_plan, gaussian_sums, slab_transform
from mgwrsar_py.engine.transforms.gauss_transform import PAIR_ERROR, GaussTransform
from mgwrsar_py.engine.transforms.gaussian_sums import GaussianSums
from mgwrsar_py.engine.transforms.nodes import node_count
from mgwrsar_py.engine.transforms.slab_transform import SlabTransform
from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Kernel
from mgwrsar_py.engine.weights.pairs import PRODUCT, TIME_ALONE


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("extent", [0.5, 7, 60])
def test_the_transform_keeps_its_error_bound_on_every_pair(axes, extent):
    random = np.random.default_rng(axes)
    sizes = np.array([[extent], [min(extent, 9)], [min(extent, 5)]])[:axes]
    sources, targets = sizes * random.random((axes, 19)), sizes * random.random((axes, 1500))
    sources[:, 0], targets[:, :3] = 1e4, 1e4 + random.random((axes, 3))
    targets[:, 3:22] = sources
    transform = GaussTransform(sources, targets, 2)
    exact = np.exp(-((targets[:, :, None] - sources[:, None]) ** 2).sum(axis=0) / 2)
    assert np.abs(transform.apply(np.eye(19)) - exact).max() < PAIR_ERROR
    assert np.abs(transform.apply(np.eye(1500)[:, :4], reverse=True) - exact[:4].T).max() < PAIR_ERROR
    assert (
        np.abs(transform.apply(np.eye(19)) - exact).sum(axis=1) <= PAIR_ERROR * transform.nearby_sources()
    ).all()
    assert np.array_equal(transform.apply(np.eye(19)), GaussTransform(sources, targets, 5).apply(np.eye(19)))


@pytest.fixture(scope="module")
def clustered():
    """Clusters, a thin background, and points from 2 to 1,000 bandwidths beyond them."""
    data, random = scatter(15_000), np.random.default_rng(1)
    data.loc[2000:, XY] = random.random((5, 2))[random.integers(0, 5, 13_000)] + 0.02 * random.normal(
        size=(13_000, 2)
    )
    data.loc[:7, "x"] = 1 + 0.3 * np.array([2, 3, 4, 5, 6, 8, 15, 1000])
    return data.assign(near=1.0 * (data["x"] > 0.97))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "control", "more"),
    [
        (FORMULA, {}, {}),
        ("Y ~ X1 + near", {"isgcv": True, "SE": False}, {}),
        (FORMULA, {"alpha": 0.5}, {"Model": "MGWR", "fixed_vars": "X2"}),
    ],
)
@allows(ALIASED, ISOLATED, WILD)
def test_the_transform_is_chosen_and_agrees_with_exact_sums(formula, control, more, clustered, monkeypatch):
    calls, gather = [], GaussianSums.gather
    monkeypatch.setattr(GaussianSums, "gather", lambda *a, **k: calls.append(1) or gather(*a, **k))
    call = (formula, clustered, XY, "gauss", [0.3, 400])
    exact = MGWRSAR(*call, GDT | {"SE": True, "exact": True} | control, **more).to_frame()
    assert not calls
    fast = MGWRSAR(*call, GDT | {"SE": True} | control, **more).to_frame()
    assert calls
    for name in exact.columns[~exact.columns.str.startswith(("t_", "p_"))]:
        np.testing.assert_allclose(
            fast[name], exact[name], rtol=1e-6, atol=1e-7 * exact[name].abs().median(), err_msg=name
        )


def test_a_flat_compact_axis_leaves_the_transform_open(clustered, monkeypatch):
    calls, gather = [], GaussianSums.gather
    monkeypatch.setattr(GaussianSums, "gather", lambda *a, **k: calls.append(1) or gather(*a, **k))
    fast, exact = (
        MGWRSAR(FORMULA, clustered, XY, ["bisq", "gauss"], [np.inf, 400], GDT | {"exact": flag})
        for flag in (False, True)
    )
    assert calls
    assert_close(fast.Betav, exact.Betav, 1e-7)


SLABBED = {
    "past": (["gauss", "gauss_past"], [0.3, 200], {}),
    "cyclic": (["gauss", "gauss_symmetric_365"], [0.3, 70], {}),
    "cyclic past mix": (["gauss", "gauss_past_365"], [0.3, 70], {"alpha": 0.5}),
    "adaptive": (["gauss", "gauss"], [300, 200], {"adaptive": True}),
    "adaptive in time too": (["gauss", "gauss"], [300, 400], {"adaptive": [True, True]}),
    "great circle": (["gauss", "gauss_past"], [900, 200], {"distance": "greatcircle"}),
}


def slabbed_rows(name, panel):
    data = scatter(1500)
    data = data.assign(time=data["time"] // 73 * 73) if panel else data
    return data.assign(x=170 + 25 * data["x"], y=35 + 25 * data["y"]) if name == "great circle" else data


@pytest.fixture
def slabs_always_pay(monkeypatch):
    calls, apply = [], SlabTransform.apply
    monkeypatch.setattr(gaussian_sums, "_FEWEST_PAIRS", 0)
    monkeypatch.setattr(gaussian_plan, "tile_cost", lambda *_: 1e15)
    monkeypatch.setattr(slab_transform, "_BIN_COUNTS", (1, 12))
    monkeypatch.setattr(slab_transform, "_NANOSECONDS_PER_PAIR", 1e3)
    monkeypatch.setattr(SlabTransform, "apply", lambda *a, **k: calls.append(1) or apply(*a, **k))
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("name", SLABBED)
@pytest.mark.parametrize("panel", [False, True])
def test_slabs_keep_the_error_bound_on_every_pair(name, panel, slabs_always_pay):
    (kernels, sizes, control), data = SLABBED[name], slabbed_rows(name, panel)
    record = MGWRSAR(FORMULA, data, XY, kernels, sizes, GDT | control | {"exact": True})._record
    problem = replace(record.problem, workers=Workers())
    fast = problem.neighbourhood().weights(record.plan.bandwidth)
    some = np.eye(len(data))[:, ::60]
    for weights in (fast, fast.raised(2.0)):
        exact = weights.with_floor(0.0, Route.ALL_TILES)
        assert np.abs(weights.sums(some).values - exact.sums(some).values).max() < PAIR_ERROR
        assert np.abs(weights.spread(some) - exact.spread(some)).max() < PAIR_ERROR
    assert slabs_always_pay


@pytest.mark.parametrize("name", SLABBED)
@allows(ALIASED, ISOLATED, WILD)
def test_a_fit_through_slabs_agrees_with_exact_sums(name, slabs_always_pay):
    (kernels, sizes, control), data = SLABBED[name], slabbed_rows(name, False)
    fast, exact = (
        MGWRSAR(
            FORMULA,
            data,
            XY,
            kernels,
            sizes,
            GDT | control | {"SE": True, "exact": flag},
            Model="MGWR",
            fixed_vars="X2",
        )
        for flag in (False, True)
    )
    for field in ("Betav", "Betac", "sev", "se", "tS"):
        assert_close(getattr(fast, field), getattr(exact, field), 1e-7, label=field)
    new = data[:40].assign(time=data["time"][:40] + 300)
    assert_close(fast.predict(new), exact.predict(new), 1e-7)
    assert slabs_always_pay


MIX_KERNELS = {
    "plain": Kernel(Axis("gauss"), Axis("gauss")),
    "past": Kernel(Axis("gauss"), Axis("gauss"), past=True),
    "cyclic": Kernel(Axis("gauss"), Axis("gauss"), cycle=0.4),
    "cyclic past": Kernel(Axis("gauss"), Axis("gauss"), past=True, cycle=0.4),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MIX_KERNELS)
@pytest.mark.parametrize("alpha", [0.0, 0.6])
@pytest.mark.parametrize("on_tiles", ["nothing", "space", "time", "the product", "the squares"])
def test_each_split_of_a_mix_gives_its_sums_and_their_squares(
    name, alpha, on_tiles, slabs_always_pay, monkeypatch
):
    def tile_cost(weights, columns):
        shares = weights.table[:, PRODUCT : TIME_ALONE + 1].any(axis=0).tolist()
        is_cheap = {
            "space": shares != [False, False, True] and not all(shares[1:]),
            "time": shares != [False, True, False] and not all(shares[1:]),
            "the product": not any(shares[1:]),
            "the squares": weights.shape.power == 2,
        }
        return 1.0 if is_cheap.get(on_tiles) else 1e15

    monkeypatch.setattr(gaussian_plan, "tile_cost", tile_cost)
    kernel, places = MIX_KERNELS[name], np.random.default_rng(0).random((700, 3))
    neighbourhood = Neighbourhood(replace(kernel, raw_mix=True), places, Workers())
    weights = neighbourhood.weights(Bandwidth(0.3, 0.08, alpha), leave_out=True)
    assert weights.route is Route.GAUSS_TRANSFORM
    gaps = places[:, None] - places
    lags = np.abs(gaps[:, :, 2]) % kernel.cycle
    in_time = np.exp(-0.5 * (np.minimum(lags, kernel.cycle - lags) / 0.08) ** 2)
    in_space = np.exp(-0.5 * ((gaps[:, :, :2] / 0.3) ** 2).sum(axis=2))
    matrix = (alpha * in_space * in_time + (1 - alpha) * (in_space + in_time)) / (2 - alpha)
    matrix = (matrix * (1 - np.eye(700)) * (gaps[:, :, 2] >= 0 if kernel.past else 1))[weights.targets]
    some = np.eye(700)[:, ::35]
    found = weights.sums(some, squared=11)
    for mine, exact in (
        (found.values, matrix @ some),
        (found.squares[0], matrix**2 @ some[:, :11]),
        (weights.sums(some).values, matrix @ some),
        (weights.spread(some), matrix.T @ some),
        (weights.raised(2.0).sums(some).values, matrix**2 @ some),
        (weights.raised(2.0).spread(some), (matrix**2).T @ some),
    ):
        assert np.abs(mine - exact).max() < PAIR_ERROR


@pytest.mark.parametrize("kept", [(0.0, 1.0), (1.0, 0.0), (0.0, 0.0)])
@pytest.mark.parametrize("power", [1.0, 2.0])
def test_part_of_a_mix_is_the_same_in_numpy(kept, power):
    random = np.random.default_rng(0)
    neighbourhood = Neighbourhood(MIX_KERNELS["cyclic past"], random.random((300, 3)), Workers())
    weights = neighbourhood.weights(Bandwidth(0.05, 0.02, 0.5))
    shape, columns = weights.shape._replace(kept=kept, power=power), padded(random.random((300, 5)))
    given = (weights.table, weights.omit, weights.tiling.points, weights.tiling.boxes, shape, columns, 0)
    found = [room_for_sums(300, 5, 3 if power == 1 else 0) for _ in range(2)]
    loops.sum_tiles(*given, *found[0])
    in_numpy.sum_tiles(*given, *found[1])
    for compiled, plain in zip(found[0][:2], found[1][:2], strict=True):
        np.testing.assert_allclose(compiled, plain, rtol=0, atol=1e-11)


@pytest.mark.slow
def test_a_narrow_mix_sends_only_its_wide_terms_through_the_transform(monkeypatch):
    routes, parts = set(), gaussian_plan.Planner.parts
    monkeypatch.setattr(
        gaussian_plan.Planner, "parts", lambda self: [routes.add(bool(p.terms)) or p for p in parts(self)]
    )
    call, more = (FORMULA, scatter(15_000), XY, "gauss", [0.03, 40]), {"Model": "MGWR", "fixed_vars": "X2"}
    control = GDT | {"SE": True, "alpha": 0.9}
    fast, exact = (MGWRSAR(*call, control | {"exact": flag}, **more) for flag in (False, True))
    assert routes == {True, False}
    for name in ("Betav", "Betac", "sev", "se", "tS", "tS_exact"):
        assert_close(getattr(fast, name), getattr(exact, name), 1e-7)


@pytest.mark.slow
def test_no_n_by_n_array_is_held():
    data = scatter(6000)
    works = [
        lambda: MGWRSAR(
            FORMULA,
            data,
            XY,
            "gauss",
            [0.3, 300],
            GDT | {"SE": True, "alpha": 0.5},
            fixed_vars="X2",
            Model="MGWR",
        ).predict(data, method_pred="model"),
        lambda: MGWRSAR(FORMULA, data, XY, "bisq", 3000, {"adaptive": True}).predict(
            data, method_pred="tWtp_model"
        ),
        lambda: multiscale_gwr(FORMULA, data, XY, control_mgwr={"HF": 100, "probes": 16}).sev,
    ]
    for work in works:
        work()
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 6000**2 * 8 / 2


CONTROL = GDT | {"SE": True, "alpha": 0.9, "adaptive": True}


def mixed_fit(data, **control):
    model = MGWRSAR(
        FORMULA, data, XY, ["bisq", "gauss_past"], [300, 40], CONTROL | control, fixed_vars="X2", Model="MGWR"
    )
    return model.to_frame().to_numpy()


def test_threads_and_forks_change_nothing():
    data = scatter(2500)
    expected = mixed_fit(data, ncore=1)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda cores: mixed_fit(data, ncore=cores), [1, 2, 3, 8]):
            assert_close(found, expected, 0)
    if sys.platform == "linux":
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            assert_close(pool.submit(mixed_fit, data).result(60), expected, 0)


class Recording(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.rows_sent = []

    def submit(self, work, *blocks):
        self.rows_sent.append(sum(map(len, blocks)))
        return super().submit(work, *blocks)


@allows(ON_BOUND)
def test_a_worker_gets_only_the_rows_in_its_reach():
    data = scatter(3000, seed=7)
    with Recording() as executor:
        MGWRSAR(FORMULA, data, XY, "bisq", 0.05, {"executor": executor})
        assert np.mean(executor.rows_sent) < 0.7 * 3000
    with Recording() as executor:
        found = search_bandwidths(
            FORMULA, data, XY, "bisq", GDT | {"executor": executor}, hs_range=(0.3, 1), ht_range=(200, 900)
        )
    assert_close(
        found.minimum,
        search_bandwidths(FORMULA, data, XY, "bisq", GDT, hs_range=(0.3, 1), ht_range=(200, 900)).minimum,
    )


@pytest.mark.slow
def test_a_process_pool_gives_the_same_numbers():
    data = scatter(1500)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for control in ({}, {"isgcv": True}):
            assert_close(mixed_fit(data, executor=pool, **control), mixed_fit(data, **control), 0)
    with pytest.raises(MgwrsarError, match="executor"):
        mixed_fit(data, executor="dask")


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_even_if_a_worker_dies(monkeypatch):
    from distributed import Client, LocalCluster

    data, search = scatter(1500), {"hs_range": (0.05, 0.5), "n_rounds": 1, "n_seq": 6, "refine": False}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_close(mixed_fit(data, executor=client), mixed_fit(data), 0)
        processes, submit, calls = list(client.run(os.getpid).values()), client.submit, []

        def submit_and_sabotage(*arguments, **keywords):
            calls.append(1)
            if len(calls) == 27:  # in the middle of the third candidate
                os.kill(processes[0], 9)
            return submit(*arguments, **keywords)

        monkeypatch.setattr(client, "submit", submit_and_sabotage)
        found = search_bandwidths(FORMULA, data, XY, control={"executor": client}, **search)
        assert len(calls) > 27
        assert processes[0] not in client.run(os.getpid).values()
    expected = search_bandwidths(FORMULA, data, XY, **search)
    assert_close(found.results["score"], expected.results["score"], 0)
    assert_close(found.best_model.predict(data), expected.best_model.predict(data), 0)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_limits_are_refused_quickly_under_a_memory_cap():
    script = """
import resource, numpy as np, mgwrsar_py as g
data = dict(zip("abxy", np.random.default_rng(0).random((4, 200_000))), id=np.arange(200_000) // 2)
g.MGWRSAR("a ~ b", {k: v[:99] for k, v in data.items()}, ["x", "y"], H=1)
g.kernel_matW(1, "gauss", [[0, 0], [1, 1]])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, used + 2**30))
for work in (
    lambda: g.MGWRSAR("a ~ b", data, ["x", "y"], H=1, control={"get_s": True}),
    lambda: g.MGWRSAR("a ~ factor(id)", data, ["x", "y"], H=1),
    lambda: g.MGWRSAR("a ~ factor(id %% 400)", data, ["x", "y"], H=1),
    lambda: g.kernel_matW(1, "gauss", np.column_stack([data["x"], data["y"]])),
):
    try:
        work()
    except g.MgwrsarError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    lines = done.stdout.splitlines()
    assert len(lines) == 4, done.stderr
    assert "298.0 GiB" in lines[0]
    assert "100,000 or more columns" in lines[1]
    assert all("GiB" in line for line in lines[2:])


@pytest.mark.slow
def test_first_use_says_that_it_compiles_and_needs_nowhere_to_write(tmp_path):
    copy = shutil.copytree(
        Path(mgwrsar_py.__file__).parent,
        tmp_path / "mgwrsar_py",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # A file in the place of each cache folder stops even root from writing there.
    for folder in {path.parent for path in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(copy / "py.typed"),
        "XDG_CACHE_HOME": str(copy / "py.typed"),
    }
    script = (
        "import mgwrsar_py as g; data = g.simu_multiscale(50).mydata\n"
        "print(g.__file__, g.MGWRSAR('Y ~ X1', data, ['x', 'y'], H=0.3).H)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path, env=environment
    )
    assert done.stdout.split() == [str(copy / "__init__.py"), "0.3"], done.stderr
    assert done.stderr.count("compiling") == 1


def test_the_count_of_nodes_grows_slowly_with_the_accuracy():
    for half_width in np.geomspace(1e-3, 20, 40):
        usual, finer = (node_count(half_width, error) for error in (PAIR_ERROR, PAIR_ERROR / 12))
        assert usual <= finer <= 1.1 * usual + 2
