"""Each package's way of doing each piece of work.

A contender takes the name of the work and a number of workers, and returns the work to time. That
returns the bandwidths that it reached, in our conventions, so that one formula can score them all.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import FORMULA, GDT, XY, uniform

import mgwrsar_py as gw

Work = Callable[[], dict[str, Any]]
PAIR = ["gauss", "gauss"]
SPACE, TIME = 0.04, 0.3  # of the fit at given bandwidths
TAU = (SPACE / TIME) ** 2

ROWS = {"gtwr_fit": 5000, "gtwr_fit real": 5000, "gwr_search": 5000, "multiscale_time real": 250}


def data_for(work: str) -> pd.DataFrame:
    """The same table for every contender."""
    if work == "counties":
        south = gw.datasets.us_homicides().query("year == 1990 and SOUTH == 1")
        values = south[["HR", "RD", "PS", "UE", "DV", "MA"]].set_axis(
            ["Y", *(f"X{k}" for k in range(1, 6))], axis=1
        )
        return ((values - values.mean()) / values.std()).join(south[XY]).assign(time=0.0)
    size = ROWS.get(work, 1000)
    if (
        work == "lamda_search"
    ):  # GWmodel needs rows enough at the first time, and times of equal length as text
        data = uniform(size)
        return data.assign(time=1 + np.floor(data["time"] * 9).clip(upper=8) / 10)
    if work != "lucas" and not work.endswith("real"):
        return uniform(size)
    sales = gw.datasets.lucas_county()  # all of them take a peer too long
    sales = (
        sales.query("date >= '1998'") if work == "lucas" else sales.sample(frac=size / 25_000, random_state=0)
    )
    logs = {"Y": np.log(sales["price"]), "X1": np.log(sales["TLA"]), "X2": np.log(sales["lotsize"])}
    values, places = pd.DataFrame(logs | {"X3": sales["age"]}), sales[XY]
    if work == "lucas":
        return values.join(places).assign(time=0.0)
    # Standardised, and in the unit cube, where the peers' search ranges lie.
    days, places = (sales["date"] - sales["date"].min()).dt.days, places - places.min()
    values = (values - values.mean()) / values.std()
    return values.join(places / places.max().max()).assign(time=days / days.max())


def fit(work: str, data: pd.DataFrame, found: dict[str, Any]) -> gw.Result:
    """Our fit, searching for whatever `found` does not give."""
    sizes, tau = found.get("H"), {"tau": found["tau"]} if "tau" in found else {}
    if work == "lamda_search":
        return gw.MGWRSAR(FORMULA, data, XY, "bisq_past", sizes, GDT | {"lamda": 0.5, "adaptive": True})
    if work.startswith("gtwr"):
        return gw.MGWRSAR(
            FORMULA,
            data,
            XY,
            "gauss" if tau else PAIR,
            sizes,
            GDT | tau | {"SE": work.startswith("gtwr_fit")},
        )
    if work in ("gwr_search", "lucas"):
        return gw.MGWRSAR(FORMULA, data, XY, "bisq", sizes, {"adaptive": True})
    own = {"HF": sizes, "Ht": found.get("Ht")}
    if work == "counties":
        return gw.multiscale_gwr(FORMULA + " + X4 + X5", data, XY, "bisq", control_mgwr=own)
    if work == "multiscale":
        return gw.multiscale_gwr(FORMULA, data, XY, "bisq", control_mgwr=own)
    return gw.multiscale_gwr(
        FORMULA, data, XY, "gauss" if tau else PAIR, GDT | tau | {"adaptive": False}, control_mgwr=own
    )


def ours(work: str, workers: int, with_inference: bool = False) -> Work:
    """mgwrsar_py, which uses every core by default."""
    data = data_for(work)
    given = {"H": [SPACE, TIME]} if work.startswith("gtwr_fit") else {}
    fit(work, data[:: len(data) // 100], given)  # loads the compiled code, as an import does for a peer

    def run() -> dict[str, Any]:
        model = fit(work, data, given)
        if with_inference or work == "counties":
            _ = model.sev
        sizes = np.asarray(model.H).tolist()
        if work.startswith("gtwr"):
            return {"H": [sizes, model.Ht]}
        return {"H": sizes} | ({"Ht": model.Ht.tolist()} if work.startswith("multiscale_time") else {})

    return run


def ours_with_inference(work: str, workers: int) -> Work:
    """The same, and then the multiscale standard errors, which are otherwise left until asked for."""
    return ours(work, workers, with_inference=True)


def _arrays(work: str) -> tuple[Any, ...]:
    data = data_for(work)
    return tuple(np.array(data[names]) for names in (XY, ["time"], data.filter(like="X").columns, ["Y"]))


def mgwr(work: str, workers: int) -> Work:
    """PySAL's mgwr. Its adaptive bandwidth is our H + 2."""
    from mgwr.gwr import GWR, MGWR
    from mgwr.sel_bw import Sel_BW

    coords, _, predictors, response = _arrays(work)

    def run() -> dict[str, Any]:
        multi = work in ("multiscale", "counties")
        selector = Sel_BW(coords, response, predictors, multi=multi, n_jobs=workers)
        sizes = selector.search(multi_bw_min=[2]) if multi else selector.search()
        if work == "counties":
            MGWR(coords, response, predictors, selector, n_jobs=workers).fit()
        elif not multi:
            GWR(coords, response, predictors, sizes, n_jobs=workers).fit(lite=True)
        return {"H": (np.asarray(sizes) - 2).tolist()}

    return run


def mgtwr(work: str, workers: int) -> Work:
    """mgtwr, with enough decimals for bandwidths on the unit square."""
    from mgtwr.model import GTWR
    from mgtwr.sel import SearchGTWRParameter, SearchMGTWRParameter

    arrays, kernel = _arrays(work), {"kernel": "gaussian", "fixed": True, "thread": workers}
    least = (
        0.05 if work.endswith("real") else 0.01
    )  # below it, a remote sale stops mgtwr with a singular matrix
    ranges = {"bw_min": least, "bw_max": 1.4, "tau_min": 0, "tau_max": 1, "bw_decimal": 3, "tau_decimal": 3}

    def run() -> dict[str, Any]:
        if work.startswith("multiscale_time"):
            found = SearchMGTWRParameter(*arrays, **kernel).search(
                **ranges, multi_bw_min=[least], multi_bw_max=[1.4], multi_tau_min=[0], multi_tau_max=[1]
            )
            return {"H": np.ravel(found.bws).tolist(), "tau": np.ravel(found.taus).tolist()}
        size, tau = (
            (SPACE, TAU)
            if work.startswith("gtwr_fit")
            else SearchGTWRParameter(*arrays, **kernel).search(**ranges)
        )
        GTWR(*arrays, size, tau, **kernel).fit()
        return {"H": float(size), "tau": float(tau)}

    return run


def pygwrx(work: str, workers: int) -> Work:
    """pyGWRx, without the outputs that the work does not need. Its adaptive bandwidth is our H + 2."""
    import pygwrx as peer

    coords, times, predictors, response = _arrays(work)
    arrays, lean = (
        (predictors, response[:, 0], coords),
        {"compute_hat_matrix": False, "compute_local_r2": False},
    )

    def run() -> dict[str, Any]:
        if work == "multiscale":
            return {
                "H": (np.asarray(peer.MGWR().fit(*arrays, compute_inference=False).bandwidths_) - 2).tolist()
            }
        if work.startswith("multiscale_time"):
            model = peer.MGTWR(
                kernel="gaussian", adaptive=False, tau_range=(0, 1), calculate_inference=False
            ).fit(*arrays, times[:, 0])
            return {"H": np.ravel(model.bandwidths_).tolist(), "tau": np.ravel(model.taus_).tolist()}
        if work.startswith("gtwr_fit"):
            peer.GTWR("gaussian", SPACE, distance_combination="euclidean", tau=TAU).fit(
                *arrays, times[:, 0], **lean
            )
            return {"H": SPACE, "tau": TAU}
        model = peer.GWR("bisquare", "aicc", "aicc", adaptive=True).fit(
            *arrays, compute_inference=False, **lean
        )
        return {"H": float(model.bandwidth_) - 2}

    return run


def _in_r(file: str, work: str, workers: int) -> Work:
    folder = tempfile.TemporaryDirectory()
    data_for(work).to_csv(Path(folder.name) / "data.csv", index=False)

    def run() -> dict[str, Any]:
        script = Path(__file__).with_name(file)
        command = ["Rscript", str(script), work, f"{folder.name}/data.csv", *map(str, (workers, SPACE, TIME))]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr.strip().splitlines()[-2])
        seconds, *sizes = json.loads(done.stdout.splitlines()[-1])
        return {"seconds": seconds, "H": sizes}

    return run


def mgwrsar(work: str, workers: int) -> Work:
    """R's mgwrsar, where it is installed."""
    return _in_r("peer.R", work, workers)


def gwmodel(work: str, workers: int) -> Work:
    """R's GWmodel, where it is installed."""
    return _in_r("gwmodel.R", work, workers)
