"""Run an R script under the recorder, and read back what it asked of mgwrsar, GWmodel and spgwr.

The recorder is the R code in the folder `R`. It leaves one log for each R process, which are merged by time.
"""

import json
import os
import shutil
import subprocess
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

from mgwrsar_py.errors import MissingExtraError
from r_compat.porting.packages.calls import PACKAGES
from r_compat.porting.values import decode

Entry = dict[str, Any]


@dataclass(frozen=True)
class RCall:
    """One call that a script made to one of those packages.

    Attributes:
        function: R's name for it.
        line: The line of the script's statement that led to it.
        name: The variable that took its value, if any did.
        arguments: Their values.
        sources: The variable that gave each argument.
        origins: All the variables that the arguments were computed from.
        fields: What it returned.
        key: A checksum that tells its result from others.
        failure: Why it has no result, if it has none.
        sweeps: The entries that the recorder logged inside a multiscale fit.
        package: The package that the function belongs to.
    """

    function: str
    line: int
    name: str = ""
    arguments: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    key: str | None = None
    failure: str = ""
    sweeps: list[Entry] = field(default_factory=list)
    package: str = "mgwrsar"


@dataclass(frozen=True)
class Figure:
    """A few numbers that a script printed or worked out, as a `tree` of arithmetic."""

    label: str
    tree: Entry


@dataclass(frozen=True)
class Run:
    """What a script did, in order; the versions of R and its packages; and R's message if it stopped."""

    events: list[RCall | Figure]
    versions: dict[str, str]
    error: str | None


def _call(entry: Entry, statement: Entry, sweeps: list[Entry]) -> RCall:
    """Return the call in one entry of the log. `statement` is the script's statement that led to it."""
    result = entry.get("result", {})
    return RCall(
        entry["call"],
        statement["line"],
        entry["name"] or statement["assigns"],
        decode({"list": entry["arguments"]}),
        entry["sources"],
        entry["origins"],
        decode({"list": result.get("fields", {})}),
        result.get("key"),
        f"R stopped: {' '.join(entry['stopped'].split())}" if "stopped" in entry else "",
        sweeps,
        entry["package"],
    )


def _unseen(line: int, workers: str) -> RCall:
    """Return a stand-in for calls that may have been made where the recorder cannot see them."""
    advice = "Use a cluster on this machine, or lapply."
    return RCall("unseen workers", line, failure=f"Calls cannot be seen in {workers}. {advice}")


def _read_log(entries: list[Entry]) -> tuple[list[RCall | Figure], list[str]]:
    """Return the script's calls and figures, and the errors that nothing in it caught."""
    sweeps = defaultdict(list)
    for entry in entries:
        sweeps[entry.get("within")].append(entry)
    events: list[RCall | Figure] = []
    errors = []
    statement: Entry = {"line": 0, "assigns": ""}
    sockets: Counter[int] = Counter()  # by line: those that a master accepted, less the recorded workers
    for entry in entries:
        line = statement["line"]
        if "line" in entry:
            statement = entry
        elif "call" in entry:
            events.append(_call(entry, statement, sweeps[entry["id"]]))
        elif "figure" in entry:
            events.append(Figure(entry["figure"], entry["tree"]))
        elif "unseen" in entry:
            events.append(_unseen(line, f"the R processes that {entry['unseen']} starts"))
        elif "socket" in entry:
            sockets[line] += 1 if entry["socket"] == "master" else -1
        elif "error" in entry:
            errors.append(f"line {line}: {entry['error']}" if line else entry["error"])
    if sockets.total() > 0:
        events.append(_unseen(sockets.most_common(1)[0][0], f"{sockets.total()} of a cluster's workers"))
    return events, errors


def _rscript() -> str:
    """Find Rscript on the path or under R_HOME. R's installer for Windows leaves the path alone."""
    found = shutil.which("Rscript")
    if found is None and "R_HOME" in os.environ:
        found = shutil.which("Rscript", path=Path(os.environ["R_HOME"], "bin"))
    if found is None:
        raise MissingExtraError(
            "A port runs the script in R, and Rscript is neither on the path nor under R_HOME. Install R, on "
            "Debian with `apt-get install r-base-dev`, and then run install.packages('mgwrsar') there."
        )
    return found


def _entries_in(logs: Path) -> list[Entry]:
    """Return the entries of all the logs in a folder, in the order of time."""
    # A line that a crash cut short has no end.
    lines = [line for log in logs.iterdir() for line in log.read_text("utf-8", "replace").split("\n")[:-1]]
    return sorted(map(json.loads, lines), key=lambda entry: entry["time"])


def record_script(script: Path, folder: Path) -> list[Entry]:
    """Execute the script with Rscript, with `folder` as R's working directory, and return the log."""
    with tempfile.TemporaryDirectory() as logs:
        recorder = {
            "R_TESTS": str(resources.files(__package__) / "R" / "start.R"),
            "MGWRSAR_PY_LOG": logs,
            "MGWRSAR_PY_SCRIPT": str(script),
            "MGWRSAR_PY_MIRRORED": " ".join(name for package in PACKAGES.values() for name in package.calls),
        }
        # Workers that outlive the script would hold a pipe open, so R's messages go to a file.
        with tempfile.TemporaryFile() as messages:
            status = subprocess.call(
                [_rscript(), str(script)],
                cwd=folder,
                env=os.environ | recorder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=messages,
            )
            messages.seek(0)
            last_words = messages.read().decode(errors="replace")[-500:].strip()
        entries = _entries_in(Path(logs))
    _require_a_package(entries, script)
    return [*entries, {"failed": f"R ended with status {status}. {last_words}"}] if status else entries


def _require_a_package(entries: list[Entry], script: Path) -> None:
    """Say how to install the package that the script names, if R has loaded none and lacks that one."""
    if any("versions" in entry for entry in entries):
        return
    code = script.read_text("utf-8", "replace")
    wanted = next((name for name in PACKAGES if name in code), "mgwrsar")
    if any(wanted in entry.get("absent", ()) for entry in entries):
        raise MissingExtraError(
            f"A port runs the script with the real {wanted}, and R has none. Run "
            f"install.packages('{wanted}') there."
        )


def read_run(entries: list[Entry]) -> Run:
    """Return what the script did, by its log."""
    versions = {name: number for entry in entries for name, number in entry.get("versions", {}).items()}
    events, errors = _read_log(entries)
    failures = [entry["failed"] for entry in entries if "failed" in entry]
    return Run(events, versions, (errors or failures)[-1] if failures else None)
