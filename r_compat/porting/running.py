"""A script, run in an R process of its own, and the calls that it made."""

import json
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MissingExtraError


@dataclass(frozen=True)
class Other:
    """A value of R's that has no counterpart here."""

    kind: str


@dataclass(frozen=True)
class ModelKey:
    """Stands for a fitted model among the arguments."""

    key: str


@dataclass(frozen=True)
class RCall:
    """One call. `name` is the variable that took its value, and `sources` those that gave its arguments.

    `fields` are what it returned, and `key` tells its model from others. If it has none, `failure` says why.
    """

    function: str
    line: int
    name: str
    arguments: dict[str, Any]
    sources: dict[str, str]
    fields: dict[str, Any]
    key: str | None
    failure: str


@dataclass(frozen=True)
class Run:
    """The calls in order, and R's message if the script stopped."""

    calls: list[RCall]
    versions: dict[str, str]
    error: str | None


def _numbers(value: dict[str, Any]) -> Any:
    numbers = np.array(value["numbers"], float)
    if len(value["shape"]) == 2:
        matrix = numbers.reshape([int(size) for size in value["shape"]], order="F")
        return pd.DataFrame(matrix, columns=value["names"] or None)
    return pd.Series(numbers, value["names"]) if value["names"] else numbers


def _decode(value: Any) -> Any:
    """Vectors of text come as lists, others as arrays or with names as Series, and matrices as frames."""
    from scipy.sparse import csr_array

    match value:
        case {"text": text}:
            return text
        case {"flags": flags}:
            return pd.array([None if np.isnan(flag) else bool(flag) for flag in flags], "boolean")
        case {"numbers": _}:
            return _numbers(value)
        case {"codes": codes, "levels": levels} if None not in levels:
            return pd.Categorical.from_codes(np.nan_to_num(codes).astype(int) - 1, levels, value["ordered"])
        case {"table": columns}:
            decoded = {name: _decode(column) for name, column in columns.items()}
            return pd.DataFrame(
                {name: column for name, column in decoded.items() if not isinstance(column, Other)}
            )
        case {"sparse": entries}:
            rows, columns, shape = (np.array(value[key], int) for key in ("i", "j", "shape"))
            return csr_array((entries, (rows, columns)), tuple(shape), float)
        case {"list": items}:
            return {name: _decode(item) for name, item in items.items() if item is not None}
        case {"family": family, "link": link}:
            is_usual = link == {"gaussian": "identity"}.get(
                family, "logit" if "binomial" in family else "log"
            )
            return [family] if is_usual else Other(f"{family} family with the {link} link")
        case {"model": key}:
            return ModelKey(key)
    return Other(value.get("other", "factor with a missing level"))


def _call(entry: dict[str, Any]) -> RCall:
    result = entry.get("result", {})
    failure = f"R stopped: {' '.join(entry['stopped'].split())}" if "stopped" in entry else ""
    if "elsewhere" in entry:
        failure = "Calls in other R processes cannot be seen. Use lapply or mclapply."
    return RCall(
        entry["call"],
        entry["line"],
        entry.get("name") or "",
        _decode({"list": entry.get("arguments", {})}),
        entry.get("sources", {}),
        _decode({"list": result.get("fields", {})}),
        result.get("key"),
        failure,
    )


def _rscript() -> str:
    if (found := shutil.which("Rscript")) is None:
        raise MissingExtraError(
            "A port runs the script in R, and Rscript is not on the path. Install R, on Debian with "
            "`apt-get install r-base-dev`, and then run install.packages('mgwrsar') there."
        )
    return found


def run_script(script: Path, folder: Path) -> Run:
    """Execute it, with `folder` as R's working directory."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        resources.as_file(resources.files(__package__) / "record.R") as driver,
    ):
        log = Path(scratch) / "calls"
        log.touch()
        command = [_rscript(), str(driver), str(script), str(log)]
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        # A line that a crash cut short has no end.
        entries = [json.loads(line) for line in log.read_text("utf-8", "replace").split("\n")[:-1]]
    if entries and "absent" in entries[0]:
        raise MissingExtraError(
            "A port runs the script with the real mgwrsar, and R has none. Run "
            "install.packages('mgwrsar') there."
        )
    errors = [
        f"line {entry['line']}: " * bool(entry["line"]) + entry["error"]
        for entry in entries
        if "error" in entry
    ]
    if done.returncode and not errors:
        errors = [
            f"R ended with status {done.returncode}. {done.stderr.decode(errors='replace')[-500:].strip()}"
        ]
    versions = entries[0]["versions"] if entries else {}
    return Run(
        [_call(entry) for entry in entries if "call" in entry], versions, errors[0] if errors else None
    )
