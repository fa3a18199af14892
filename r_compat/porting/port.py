"""`port`: an R script in, and its proof and its Python out."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs import older_names
from mgwrsar_py.inputs.keywords import hinted
from r_compat.porting.outcome import Outcome
from r_compat.porting.proving import prove
from r_compat.porting.running import read_run, record_script
from r_compat.porting.showing import Shown
from r_compat.porting.writing import write_port

_COLUMNS = ["line", "function", "name", "verdict", "max_rel", "differences", "note"]


@dataclass(frozen=True, repr=False, eq=False)
class Port:
    """How the calls of an R script compare with ours. Print it.

    Attributes:
        script: Its path.
        error: R's message, if the script stopped. The calls before that are kept.
        versions: Of R and of the packages that it loaded.
    """

    script: Path
    error: str | None
    versions: dict[str, str]
    _ported: list[Outcome | Shown]
    _compat: str

    @property
    def _outcomes(self) -> list[Outcome]:
        return [item for item in self._ported if isinstance(item, Outcome)]

    @property
    def table(self) -> pd.DataFrame:
        """One row a call: its `line`, `function` and `name`; the `verdict`; and any named `differences`.

        `max_rel` is the largest gap in its coefficients, fitted values or predictions. `note` says why a call
        is not proved, and what warnings it gives here.
        """
        rows = [
            (
                one.call.line,
                one.call.function.removesuffix("_mgwrsar"),
                one.call.name,
                one.verdict,
                one.gap,
                ", ".join(case.id for case in one.cases),
                " ".join([one.note, *(f"Warning: {text}" for text in one.warnings)]).strip(),
            )
            for one in self._outcomes
        ]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="call"), _COLUMNS)

    @property
    def ok(self) -> bool:
        """Whether the script ran to its end, made some calls, and every one was proved."""
        return self.error is None and bool(self._outcomes) and all(one.is_proved for one in self._outcomes)

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a Python script of the same calls, its data, and a pytest file that holds it to R's numbers.

        Returns:
            The script's path. It and the test run in that folder without R.
        """
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        about = f"The calls in {self.script.name}, as they ran under {versions}."
        about += f" That script stopped, at {self.error}" if self.error else ""
        return write_port(Path(folder), self.script, self._ported, self._compat, about, overwrite)

    def __repr__(self) -> str:
        table = self.table
        counts = ", ".join(f"{count} {verdict}" for verdict, count in table["verdict"].value_counts().items())
        lines = [
            f"{'OK' if self.ok else 'NOT PROVED'}: {self.script.name} was executed in R. Its calls: "
            f"{counts or 'none'}."
        ]
        if self.error:
            lines.append(f"R stopped, at {self.error}")
        if len(table):
            lines += ["", table.drop(columns="note").to_string(float_format="{:.1e}".format, na_rep="-"), ""]
        return "\n".join(
            lines + [f"{number}: {note}" for number, note in table["note"].items() if note]
        ).strip()


def _older_names_in(script: Path) -> list[str]:
    """Return what replaces each name of mgwrsar 0.1 to 1.1 that the script uses but does not define."""
    code = re.sub(r"#.*", "", script.read_text("utf-8", "replace"))
    patterns = {name: rf"(?<![\w.]){name}\s*\(" for name in older_names.FUNCTIONS}
    # R still takes `coord` for `coords`, as it takes any abbreviation.
    patterns |= {name: rf"[(,]\s*{name}\s*=(?!=)" for name in ("coord_i", "H2", "get_AICg", "rowNorm")}
    patterns |= {name: rf"kernels\s*=\s*(c\(\s*)?['\"]{name}['\"]" for name in older_names.KERNELS}
    defined = re.findall(r"([\w.]+)\s*(?:<-|=)\s*function\b", code)
    used = [name for name, pattern in patterns.items() if re.search(pattern, code) and name not in defined]
    return [older_names.replacement(name) for name in used]


@hinted
def port(script: str | os.PathLike[str], *, cwd: str | os.PathLike[str] | None = None) -> Port:
    """Execute an R script, and prove here each fit, search and prediction of mgwrsar, GWmodel or spgwr.

    The script runs in full, with your rights, as under `Rscript`. So port only a script that you trust.

    Args:
        script: Its path.
        cwd: R's working directory; by default the script's folder.

    Returns:
        The `table` of calls, `ok`, and `write(folder)`.

    Examples:
        >>> from r_compat import port
        >>> port("analysis.R").write("ported")  # doctest: +SKIP
        PosixPath('ported/analysis.py')
    """
    path = Path(script).resolve()
    folder = path.parent if cwd is None else Path(cwd)
    if not path.is_file() or not folder.is_dir():
        raise MgwrsarError(
            f"There is no folder {str(folder)!r}." if path.is_file() else f"There is no file {str(path)!r}."
        )
    run = read_run(record_script(path, folder))
    error = run.error and " ".join([run.error, *_older_names_in(path)])
    return Port(path, error, run.versions, *prove(run))
