"""Seeded data, and timing each contender in a process of its own."""

import importlib
import json
import os
import platform
import resource
import signal
import statistics
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FORMULA, XY = "Y ~ X1 + X2 + X3", ["x", "y"]
GDT = {"Type": "GDT", "Z": "time"}
LUCAS = "log(price) ~ log(TLA) + log(lotsize) + age"
# Work that is over sooner than this is repeated, up to five times, for a median.
_REPEAT_WITHIN = 40.0


def uniform(size: int, seed: int = 1) -> pd.DataFrame:
    """Uniform points in the unit cube, with an intercept and three predictors of unlike scales."""
    import mgwrsar_py as gw

    data = gw.simu_multiscale(size, seed, config_beta="spatiotemp_old", config_snr=0.9).mydata
    return data[["Y", "X1", "X2", "X3", "x", "y", "time"]]


@dataclass(frozen=True)
class Measured:
    """The median seconds, the peak resident memory, and what the work returned."""

    seconds: float
    mebibytes: float
    outcome: Any
    runs: int


def measure(
    module: str, name: str, *arguments: Any, patience: float = 3600, repeats: bool = True
) -> Measured | str:
    """Time the work that `module.name(*arguments)` returns. Text says why there is no figure."""
    command = [sys.executable, __file__, module, name, json.dumps(arguments), str(5 if repeats else 1)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    compiled = os.environ | {"MGWRSAR_COMPILE": "1"}  # or a warm-up would run in NumPy, and load nothing
    with subprocess.Popen(command, text=True, start_new_session=True, env=compiled, **pipes) as child:
        try:
            out, errors = child.communicate(timeout=patience)
        except BaseException as stop:
            os.killpg(child.pid, signal.SIGKILL)
            if isinstance(stop, subprocess.TimeoutExpired):
                return f"over {patience:.0f} s"
            raise
    if child.returncode:
        return (errors.strip().splitlines() or ["killed"])[-1][:70]
    return Measured(*json.loads(out.splitlines()[-1]))


def must(found: Measured | str) -> Measured:
    """A measurement of our own, which has no excuse to be missing."""
    if isinstance(found, str):
        raise RuntimeError(found)
    return found


def row(*cells: Any) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(title: str, *cells: str) -> None:
    """Start a Markdown table."""
    print(f"\n### {title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def hardware() -> str:
    """A line about this machine."""
    software = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{platform.machine()}, {os.cpu_count()} cores, {software}"


def _peak_mebibytes() -> float:
    """Of this process or its largest child. On Linux, getrusage would count the parent's peak too."""
    own, child = (
        resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if sys.platform == "linux":
        own = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return max(own, child) / (2**20 if sys.platform == "darwin" else 1024)


def _time_in_this_process(module: str, name: str, arguments: list[Any], most_runs: int) -> None:
    warnings.simplefilter("ignore")
    work = getattr(importlib.import_module(module), name)(*arguments)
    seconds: list[float] = []
    while len(seconds) < most_runs and (not seconds or sum(seconds) + seconds[-1] < _REPEAT_WITHIN):
        started = time.perf_counter()
        outcome = work()
        # A contender in another process reports its own time, without its start-up.
        own = outcome.pop("seconds", None) if isinstance(outcome, dict) else None
        seconds.append(own or time.perf_counter() - started)
    print(json.dumps([statistics.median(seconds), _peak_mebibytes(), outcome, len(seconds)]))


if __name__ == "__main__":
    _time_in_this_process(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]), int(sys.argv[4]))
