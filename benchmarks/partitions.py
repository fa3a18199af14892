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

_FILE_ROWS, _NEIGHBOURS = 250_000, 150


def _write(number: int, folder: str) -> None:
    random = np.random.default_rng(number)
    rows = pd.DataFrame(random.random((_FILE_ROWS, 3)), columns=[*XY, "time"])
    rows[["X1", "X2", "X3", "Y"]] = random.normal(size=(_FILE_ROWS, 4))
    rows.eval("Y = Y + sin(9 * x) * X1 + y * time * X2 + X3").to_parquet(f"{folder}/{number}.parquet")


def fit(size: int) -> Callable[[], Any]:
    """A GTWR with standard errors from Parquet, and the mean of every column of its result."""
    import dask.dataframe as dd
    import psutil
    from distributed import Client, LocalCluster

    def work() -> dict[str, Any]:
        with (
            tempfile.TemporaryDirectory() as folder,
            LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
            Client(cluster) as client,
        ):
            client.gather(client.map(_write, range(size // _FILE_ROWS), folder=folder))
            caller, workers = (
                psutil.Process(),
                [psutil.Process(pid) for pid in client.run(os.getpid).values()],
            )
            before, started = [sum(each.cpu_times()[:2]) for each in (caller, *workers)], time.perf_counter()
            sizes = [(_NEIGHBOURS / size / 0.2 / np.pi) ** 0.5, 0.1]
            model = gw.MGWRSAR(
                FORMULA, dd.read_parquet(folder), XY, ["bisq", "bisq"], sizes, GDT | {"SE": True}
            )
            model.to_frame().mean().compute()
            used = np.array([sum(each.cpu_times()[:2]) for each in (caller, *workers)]) - before
            peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
            return {
                "seconds": time.perf_counter() - started,
                "caller": used[0],
                "all": used.sum(),
                "MiB": peak,
            }

    return work


def run(chosen: list[str]) -> None:
    """The caller's figures include the scheduler, which a local cluster runs in its process."""
    header("A Dask DataFrame", "rows", "seconds", "CPU seconds", "the caller's share", "the caller's MiB")
    for size in map(int, chosen or (1_000_000, 10_000_000)):
        found = must(measure("partitions", "fit", size, repeats=False))
        own = found.outcome
        row(
            f"{size:,}",
            round(found.seconds),
            round(own["all"]),
            f"{own['caller'] / own['all']:.1%}",
            round(own["MiB"]),
        )
