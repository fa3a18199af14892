"""How our time and memory grow, option by option."""

import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from measure import FORMULA, GDT, LUCAS, XY, header, measure, must, row, uniform

import mgwrsar_py as gw

PAIR = ["gauss", "gauss"]


def _narrow(size: int, duration: float = 0.1) -> list[float]:
    """Bandwidths at which Gaussians in the unit cube weigh about 50 neighbours."""
    return [math.sqrt(50 / size / duration / (2 * math.pi) ** 1.5), duration]


def _reshaped(data: pd.DataFrame, layout: str) -> pd.DataFrame:
    if layout == "panel":
        site = np.arange(len(data)) % (len(data) // 20)
        return data.assign(
            x=data["x"].to_numpy()[site],
            y=data["y"].to_numpy()[site],
            time=np.floor(data["time"] * 19.999) / 20,
        )
    if layout.startswith("yearly"):
        return data.assign(time=2000 * data["time"])
    if layout == "clustered":
        random = np.random.default_rng(0)
        centres = random.random((30, 2))[random.integers(0, 30, len(data))]
        return data.assign(
            **dict(zip(XY, (centres + 0.02 * random.normal(size=centres.shape)).T, strict=True))
        )
    return data


def option(name: str, size: int) -> Callable[[], Any]:
    """A GTWR with standard errors, with one thing changed."""
    space, duration = narrow = _narrow(size)
    kernels, sizes, control = {
        "wide": (PAIR, [0.2, 0.2], {}),
        "narrow on every axis": (PAIR, _narrow(size, (50 / size) ** (1 / 3) / math.sqrt(2 * math.pi)), {}),
        "adaptive bisquare": (["bisq", "bisq"], [500, 0.3], {"adaptive": True}),
        "cyclic": (["gauss", "gauss_symmetric_0.25"], [space, duration / 4], {}),
        "past": (["gauss", "gauss_past"], narrow, {}),
        "alpha 0.5": (PAIR, narrow, {"alpha": 0.5}),
        "past, alpha 0.5": (["gauss", "gauss_past"], narrow, {"alpha": 0.5}),
        "wide past": (["gauss", "gauss_past"], [0.2, 0.2], {}),
        "wide cyclic": (["gauss", "gauss_symmetric_0.25"], [0.2, 0.04], {}),
        "wide cyclic past, alpha 0.5": (["gauss", "gauss_past_0.25"], [0.2, 0.04], {"alpha": 0.5}),
        "yearly past, alpha 0.5": (["gauss", "gauss_past_365"], [0.1, 40], {"alpha": 0.5}),
        "wide adaptive": (PAIR, [size // 8, 0.2], {"adaptive": True}),
        "wide great circle": (PAIR, [22, 0.2], {"distance": "greatcircle"}),
        "great circle": (PAIR, [111 * space, duration], {"distance": "greatcircle"}),
        "local linear": (PAIR, narrow, {"degree": 1}),
    }.get(name, (PAIR, narrow, {}))
    data = _reshaped(uniform(size), name)
    gw.MGWRSAR(FORMULA, data[:200], XY, H=1)
    return lambda: gw.MGWRSAR(FORMULA, data, XY, kernels, sizes, GDT | control | {"SE": True}).tS


def prediction(size: int) -> Callable[[], Any]:
    """That many new rows, from a model of 100,000."""
    model, new = (
        gw.MGWRSAR(FORMULA, uniform(100_000), XY, PAIR, _narrow(100_000), GDT),
        uniform(size, 2),
    )
    return lambda: float(model.predict(new).mean())


def _against_one_fit(model: gw.Result, data: pd.DataFrame, started: float) -> dict[str, Any]:
    searched = time.perf_counter()
    gw.MGWRSAR(FORMULA, data, XY, PAIR, [model.H, model.Ht], GDT | {"SE": True})
    fits = (searched - started) / (time.perf_counter() - searched)
    return {"seconds": searched - started, "note": f"H = {model.H:.4f}, Ht = {model.Ht:.3f}; {fits:.1f} fits"}


def large(name: str) -> Callable[[], Any]:
    """One of the largest jobs."""

    def search() -> dict[str, Any]:
        started = time.perf_counter()
        model = gw.MGWRSAR(FORMULA, data, XY, PAIR, None, GDT | {"SE": True})
        return _against_one_fit(model, data, started)

    def multiscale() -> str:
        model = gw.multiscale_gwr(FORMULA, data, XY, PAIR, GDT | {"adaptive": False})
        return f"converged: {model.converged}, tS = {model.tS:.0f}"

    def lucas() -> dict[str, Any]:
        call, control = (LUCAS, data, XY, ["bisq", "gauss"]), {"Type": "GDT", "Z": "date", "adaptive": True}
        searches = timeit.repeat(lambda: gw.MGWRSAR(*call, None, control | {"SE": True}), number=1, repeat=5)
        started = time.perf_counter()
        model = gw.multiscale_gwr(*call, control)
        note, seconds = f"converged: {model.converged}, tS = {model.tS:.0f}", time.perf_counter() - started
        return {"seconds": seconds, "note": f"{note}; {seconds / np.median(searches):.1f} GTWR searches"}

    def standardised() -> dict[str, Any]:
        call = (LUCAS, data, XY, ["bisq", "gauss"], {"Type": "GDT", "Z": "date", "adaptive": True})
        model = gw.multiscale_gwr(*call, control_mgwr={"standardize": True})
        return {"note": f"H = {model.H.tolist()}, SSR = {model.SSR:.0f}, AICc = {model.AICc:.0f}"}

    def lag() -> str:
        old, new = data[:100_000], data[100_000:]
        control = {"W": gw.kernel_matW(4, "rectangle", old[XY], adaptive=True), "adaptive": True, "SE": True}
        model = gw.MGWRSAR(FORMULA, old, XY, "bisq", 200, control, fixed_vars="X3", Model="MGWRSAR_0_kc_kv")
        errors = [np.sqrt(((model.predict(new, type=kind) - new["Y"]) ** 2).mean()) for kind in ("BPN", "TC")]
        return f"lambda = {model.Betac['lambda']:.3f}, RMSE {errors[0]:.2f} (BPN), {errors[1]:.2f} (TC)"

    makers = {
        "search": lambda: uniform(1_000_000),
        "multiscale": lambda: uniform(100_000),
        "lucas": gw.datasets.lucas_county,
        "standardised": gw.datasets.lucas_county,
    }
    data = (
        makers[name]()
        if name in makers
        else gw.simu_multiscale(110_000, lambda_=0.4).mydata.sample(frac=1, random_state=0)
    )
    return {
        "search": search,
        "multiscale": multiscale,
        "lucas": lucas,
        "standardised": standardised,
        "lag": lag,
    }[name]


def in_turn(name: str, size: int) -> Callable[[], list[float]]:
    """The median seconds at that size and at ten times it. They take turns, so both meet any slow spell."""
    small, large = (
        prediction(rows) if name == "prediction" else option(name, rows) for rows in (size, 10 * size)
    )

    def work() -> list[float]:
        seconds = [[timeit.timeit(small, number=3) / 3, timeit.timeit(large, number=1)] for _ in range(3)]
        return np.median(seconds, axis=0).tolist()

    small()  # loads the compiled code
    return work


def growth(chosen: list[str]) -> None:
    """Ten times the rows."""
    header(
        "Ten times the rows",
        "GTWR with standard errors",
        "rows",
        "seconds",
        "rows",
        "seconds",
        "MiB",
        "ratio",
    )
    sizes = dict.fromkeys(["narrow", "narrow on every axis", "adaptive bisquare", "wide"], 100_000)
    sizes |= dict.fromkeys(["cyclic", "past", "alpha 0.5", "panel", "clustered", "great circle"], 30_000)
    sizes |= dict.fromkeys(["local linear", "past, alpha 0.5", "yearly past, alpha 0.5", "wide past"], 10_000)
    sizes |= dict.fromkeys(
        ["wide cyclic", "wide cyclic past, alpha 0.5", "wide adaptive", "wide great circle"], 10_000
    )
    for name in chosen or [*sizes, "prediction"]:
        size = sizes.get(name, 100_000)
        found = must(measure("scale", "in_turn", name, size, repeats=False))
        before, after = found.outcome
        row(name, f"{size:,}", before, f"{10 * size:,}", after, round(found.mebibytes), after / before)


def largest(chosen: list[str]) -> None:
    """Whole jobs at full size."""
    labels = {
        "lag": "MGWRSAR_0_kc_kv at 100,000 rows, and 10,000 predictions",
        "lucas": "multiscale GTWR with inference, Lucas County",
        "standardised": "the same with `standardize`",
        "multiscale": "multiscale GTWR with inference, 100,000 rows",
        "search": "GTWR search and fit, 1,000,000 rows",
    }
    header("The largest jobs", "work", "seconds", "MiB", "outcome")
    for name in chosen or labels:
        found = must(measure("scale", "large", name))
        note = found.outcome["note"] if isinstance(found.outcome, dict) else found.outcome
        row(labels[name], round(found.seconds), round(found.mebibytes), note)


def count_search(family: str) -> Callable[[], Any]:
    """A GTWR search on 4,000 counts."""
    data = uniform(4000).eval(
        "link = 1 + 0.5 * sin(5 * x) + 0.3 * X1 * cos(4 * y + 2 * time) + 0.2 * X2 * time"
    )
    data["Y"] = np.random.default_rng(0).poisson(np.exp(data["link"]))
    control, model = GDT | {"family": family}, "GWR" if family == "gaussian" else "GWR_glm"
    gw.MGWRSAR(FORMULA, data[:200], XY, PAIR, None, control, Model=model)
    return lambda: gw.MGWRSAR(FORMULA, data, XY, PAIR, None, control, Model=model).H


def counts(chosen: list[str]) -> None:
    """The Poisson search against least squares on the same rows."""
    plain, poisson = (must(measure("scale", "count_search", family)) for family in ("gaussian", "poisson"))
    header("A search on counts", "least squares, seconds", "Poisson, seconds", "ratio")
    row(plain.seconds, poisson.seconds, poisson.seconds / plain.seconds)


def limit(chosen: list[str]) -> None:
    """The inner loop against a bare matrix product of its shape, on one core."""
    from mgwrsar_py.engine.neighbourhood import Neighbourhood
    from mgwrsar_py.engine.threads import serial_blas
    from mgwrsar_py.engine.tiles.workers import Workers
    from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Kernel

    random, size = np.random.default_rng(0), 4096
    neighbourhood = Neighbourhood(
        Kernel(Axis("gauss"), Axis("gauss")), random.random((size, 3)), Workers(threads=1)
    )
    weights, columns = neighbourhood.weights(Bandwidth(0.5, 0.5)), random.random((size, 14))
    tiles = np.broadcast_to(random.random((32, 256)), (size // 32, size // 256, 32, 256))
    works = (lambda: weights.sums(columns), lambda: tiles @ columns.reshape(-1, 256, 14))
    seconds = np.empty((31, 2))
    with serial_blas():
        for run, which in np.ndindex(seconds.shape):
            started = time.perf_counter()
            works[which]()
            seconds[run, which] = time.perf_counter() - started
    loop, product = np.median(seconds, axis=0) / size**2 * 1e9
    header(
        "The distance to the limit", "inner loop, ns a pair", "bare 32 × 256 × 14 product, ns a pair", "ratio"
    )
    row(float(loop), float(product), float(loop / product))


def startup(chosen: list[str]) -> None:
    """A new process that imports the package and fits 200 rows: on a new install, and once compiled."""
    start = (
        "import numpy, mgwrsar_py\ndata = dict(zip('abxy', numpy.random.default_rng(0).random((4, 200))))\n"
    )
    call = "mgwrsar_py.MGWRSAR('a ~ b', data, ['x', 'y'], 'bisq', {}, dict(adaptive=True, SE=True)).summary()"
    header("Import and a small fit", "script", "new install, seconds", "compiled, seconds", "ratio")
    for label, size in (("a given bandwidth", 50), ("a searched bandwidth", None)):

        def seconds(cache: str, compiles: str, script: str = start + call.format(size)) -> float:
            started, settings = time.perf_counter(), {"NUMBA_CACHE_DIR": cache, "MGWRSAR_COMPILE": compiles}
            subprocess.run(
                [sys.executable, "-c", script], env=os.environ | settings, check=True, capture_output=True
            )
            return time.perf_counter() - started

        with tempfile.TemporaryDirectory() as folder:
            first = float(np.median([seconds(f"{folder}/{run}", "0") for run in range(5)]))
            later = float(np.median([seconds(folder, "1") for _ in range(6)][1:]))
        row(label, first, later, first / later)
