"""A Dask DataFrame on a local cluster of two worker processes: what the caller holds and does."""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import FORMULA, GDT, XY, header, measure, must, row

import mgwrsar_py as gw
from mgwrsar_py.distributed import outputs, reading

_FILE_ROWS, _NEIGHBOURS = 250_000, 150


def _rows(number: int, size: int) -> pd.DataFrame:
    random = np.random.default_rng(number)
    rows = pd.DataFrame(random.random((size, 3)), columns=[*XY, "time"])
    rows[["X1", "X2", "X3", "Y"]] = random.normal(size=(size, 4))
    return rows.eval("Y = Y + sin(9 * x) * X1 + y * time * X2 + X3")


def _write(number: int, folder: str, size: int) -> None:
    _rows(number, size).to_parquet(f"{folder}/{number}.parquet")


def _on_cluster(job: Callable[[Any], Any], files: int, file_rows: int) -> dict[str, Any]:
    """The cost of `job`, which is given those Parquet files as a Dask DataFrame."""
    import dask.dataframe as dd
    import psutil
    from distributed import Client, LocalCluster

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        client.gather(client.map(_write, range(files), folder=folder, size=file_rows))
        processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
        before = [sum(each.cpu_times()[:2]) for each in processes]
        started = time.perf_counter()
        job(dd.read_parquet(folder))
        used = np.array([sum(each.cpu_times()[:2]) for each in processes]) - before
        return {
            "seconds": time.perf_counter() - started,
            "tasks": cluster.scheduler.n_tasks - files,
            "caller": used[0],
            "workers": used[1:].sum(),
            "MiB": int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024,
        }


def fit(size: int, thinning: int) -> Callable[[], Any]:
    """A GTWR with standard errors, and the mean of every column of its result.

    With `thinning`, it has the files, cells and tasks of that size, but that many times fewer rows in each.
    """
    reading._MOST_CELL_ROWS //= thinning
    outputs._CELLS_A_TASK //= thinning
    outputs.MOST_SHARED_CELLS //= thinning
    sizes = [(_NEIGHBOURS * thinning / size / 0.2 / np.pi) ** 0.5, 0.1]

    def job(rows: Any) -> None:
        gw.MGWRSAR(FORMULA, rows, XY, ["bisq", "bisq"], sizes, GDT | {"SE": True}).to_frame().mean().compute()

    return lambda: _on_cluster(job, size // _FILE_ROWS, _FILE_ROWS // thinning)


def prediction(size: int, thinning: int) -> Callable[[], Any]:
    """The mean of the predictions and intervals of an automatic fit of 1,000 rows."""
    model = gw.auto_gtwr(FORMULA, _rows(10**6, 1000), XY, "time")

    def job(rows: Any) -> None:
        model.predict(rows, interval="conformal").mean().compute()

    return lambda: _on_cluster(job, size // _FILE_ROWS, _FILE_ROWS)


JOBS = {
    "fit 1": ("fit", 10**6, 1),
    "fit 10": ("fit", 10**7, 1),
    "fit 100": ("fit", 10**8, 250),
    "prediction 1": ("prediction", 10**6, 1),
    "prediction 10": ("prediction", 10**7, 1),
}


def run(chosen: list[str]) -> None:
    """The caller's figures include the scheduler, which a local cluster runs in its process."""
    columns = ("seconds", "tasks", "the workers' CPU seconds", "the caller's", "the caller's MiB")
    header("A Dask DataFrame", "work", "rows", *columns)
    for name, size, thinning in map(JOBS.get, chosen or JOBS):
        found = must(measure("partitions", name, size, thinning, repeats=False))
        own = found.outcome
        rows = f"{size:,}" if thinning == 1 else f"as if {size:,}"
        row(
            name,
            rows,
            round(found.seconds),
            own["tasks"],
            round(own["workers"]),
            own["caller"],
            round(own["MiB"]),
        )
