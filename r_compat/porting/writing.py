"""Write a port as files: a script, its data, R's numbers, and a test that holds the script to
those numbers.

Whatever comes from the user's script is written as a literal, a checked identifier, or a comment of one line.
"""

import builtins
import contextlib
import json
import keyword
import math
import re
import sys
import textwrap
import unicodedata
from collections import Counter
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.files.replacing import replacing
from r_compat.porting.outcome import Outcome
from r_compat.porting.showing import Shown
from r_compat.porting.translating import Data, Distance, Part, Step
from r_compat.report import FAILED

_WIDTH = 100
_TAKEN = ("gw", "np", "pd", "sparse", "Path", "DATA", "HERE", "print", "reason", "distances")
_MODULES = ("numpy", "pandas", "scipy", "pytest", "numba", "mgwrsar_py", "r_compat", "conftest", "data")
_ORDER = ("formula", "data", "newdata", "coords", "newdata_coords", "kernels", "H")


def _identifier(name: str, default: str) -> str:
    """Return a name of R's as a Python identifier that hides no keyword, and nothing that the script uses."""
    letters = unicodedata.normalize("NFKC", name)
    plain = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in letters)
    plain = plain.strip("_")[:60] or default
    if not plain.isidentifier():  # it begins with a digit
        plain = f"{default}_{plain}"
    is_taken = keyword.iskeyword(plain) or plain in _TAKEN or plain in ("float", "range")
    return f"{plain}_" if is_taken else plain


def _comment(text: str) -> list[str]:
    """Return the text as lines of comment, in which no character can end the comment."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _statement(start: str, parts: list[str]) -> str:
    """Return a call with those arguments, on one line if it fits, and otherwise with one to a line."""
    line = f"{start}({', '.join(parts)})"
    return line if len(line) <= _WIDTH else "\n".join([f"{start}(", *(f"    {part}," for part in parts), ")"])


class _Script:
    """Gives each step and each piece of data a name of its own, as it is first written."""

    def __init__(self) -> None:
        self.names: dict[Step | Data, str] = {}
        self.files: dict[str, Data] = {}
        self.loads: list[str] = []
        self._pictures: Counter[str] = Counter()

    def _name(self, owner: Step | Data, default: str) -> str:
        """Give a step or a piece of data a name that no other has, and return it."""
        stem = _identifier(owner.name, default)
        taken = {name.casefold() for name in self.names.values()}
        names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(taken) + 2))
        self.names[owner] = next(name for name in names if name.casefold() not in taken)
        return self.names[owner]

    def _load(self, data: Data) -> None:
        """Add the statement that reads a piece of data from its file."""
        name = self._name(data, "data")
        value = data.needed
        file = f"{name}.npz" if hasattr(value, "nnz") else f"{name}.csv"
        self.files[file] = data
        parts = [f"DATA / {self.source(file)}"]
        if isinstance(value, pd.DataFrame):
            types = [
                f"{self.source(key)}: {self._type(kind)}"
                for key, kind in value.dtypes.items()
                if kind.name != "float64"
            ]
            parts += [
                f"dtype={{{', '.join(types)}}}",
                "keep_default_na=False",
                f"na_values=[{self.source(_missing(value))}]",
            ] * bool(types)
            self.loads.append(_statement(f"{name} = pd.read_csv", parts))
        elif isinstance(value, np.ndarray):
            parts += ['delimiter=","'] * (value.ndim == 2) + ["dtype=int"] * (value.dtype.kind == "i")
            self.loads.append(
                _statement(f"{name} = np.loadtxt", parts + [f"ndmin={value.ndim}"] * (1 in value.shape))
            )
        else:
            self.loads.append(_statement(f"{name} = sparse.load_npz", parts))

    def _type(self, kind: Any) -> str:
        """Return the source of a column's type, for `read_csv`."""
        if not isinstance(kind, pd.CategoricalDtype):
            return self.source(kind.name)
        levels = self.source(list(kind.categories))
        return f"pd.CategoricalDtype({levels}{', ordered=True' * bool(kind.ordered)})"

    def source(self, value: Any) -> str:
        """Return the Python source of a value."""
        if isinstance(value, Data) and value not in self.names:
            self._load(value)
        if isinstance(value, Data):
            return self.names[value]
        if isinstance(value, Part):
            return ".".join([self.names[value.step], *value.path])
        if isinstance(value, Distance):
            arguments = f"({', '.join(map(self.source, value.arguments))})" if value.arguments else ""
            return f"distances.{value.name}{arguments}"
        if isinstance(value, dict):
            pairs = [f"{self.source(key)}: {self.source(item)}" for key, item in value.items()]
            return "{" + ", ".join(pairs) + "}"
        if isinstance(value, list):
            return f"[{', '.join(map(self.source, value))}]"
        if isinstance(value, float) and not math.isfinite(value):
            return f'float("{value}")'
        written = repr(value)
        return f'"{written[1:-1]}"' if isinstance(value, str) and '"' not in value else written

    def statement(self, step: Step) -> str:
        """Return the statement that makes a step, and assigns its value."""
        arguments = dict(step.arguments)
        owner = self.source(arguments.pop("model")) if step.is_method else "gw"
        keys = sorted(arguments, key=lambda key: _ORDER.index(key) if key in _ORDER else len(_ORDER))
        parts = [f"{key}={self.source(arguments[key])}" for key in keys]
        default = (
            "predicted" if step.function == "predict" else "search" if "search" in step.function else "model"
        )
        statement = _statement(f"{self._name(step, default)} = {owner}.{step.function}", parts)
        if not step.may_stop:
            return statement
        attempt = textwrap.indent(statement, "    ")
        return f"try:\n{attempt}\nexcept gw.MgwrsarError as reason:\n    print(reason)"

    def showing(self, shown: Shown) -> str:
        """Return the statement that prints a value, or saves a picture beside the script."""
        expression = shown.template.format(*map(self.source, shown.values))
        if not shown.picture:
            return f"print({expression})"
        stem = _identifier(shown.picture, "picture")
        self._pictures[stem] += 1
        file = f"{stem}.png" if self._pictures[stem] == 1 else f"{stem}_{self._pictures[stem]}.png"
        return f"{expression}.figure.savefig(HERE / {self.source(file)})"


def _missing(table: pd.DataFrame) -> str:
    """Return a text for missing values that is not a level of any of the table's factors."""
    levels = {
        level for kind in table.dtypes if isinstance(kind, pd.CategoricalDtype) for level in kind.categories
    }
    return next(text for count in range(len(levels) + 1) if (text := "NA" + "_" * count) not in levels)


def _remarks(outcome: Outcome, compat: str) -> list[str]:
    """Return the comments that stand above a call: where it differs from R, and how to get R's numbers."""
    call = outcome.call
    if outcome.step is None:
        return _comment(f"Line {call.line}: {call.function} is not ported. {outcome.note}")
    sentences = [remark for part in (*outcome.earlier, outcome) if part.step for remark in part.step.remarks]
    sentences += [f"{case.id}: {case.meaning}" for case in outcome.cases if case.id != "search-result"]
    if any(case.compat for case in outcome.cases):
        where = "control" if outcome.step.function != "predict" else "the model's control"
        sentences.append(f"That changes {', '.join(outcome.corrected)}.")
        sentences.append(f'For R\'s numbers, add "compat": "{compat}" to {where}.')
    sentences.append(outcome.note if outcome.is_proved else f"Not proved. {outcome.note}")
    return [line for sentence in sentences for line in _comment(sentence)]


def _write_data(path: Path, value: Any) -> None:
    """Write a table, an array or a sparse matrix to a file, with every digit of its numbers."""
    from scipy import sparse

    if isinstance(value, pd.DataFrame):
        value.to_csv(path, index=False, na_rep=_missing(value), lineterminator="\n", float_format=_number)
    elif isinstance(value, np.ndarray):
        np.savetxt(path, value, "%.17g", ",")
    else:
        sparse.save_npz(path, value)


def _number(value: float) -> str:
    """Write a number with as many digits as read it back exactly."""
    return repr(float(value))


def _expectation(outcome: Outcome, script: _Script) -> dict[str, Any]:
    """Return what the written test needs to know of one call: its settings, its tolerance and R's numbers."""
    return {
        "line": outcome.call.line,
        "name": script.names[outcome.step] if outcome.step else None,
        "settings": outcome.step.settings if outcome.step else {},
        "worst_objective": outcome.worst_objective,
        "unproved": None
        if outcome.is_proved or outcome.verdict == FAILED
        else f"{outcome.verdict}: {outcome.note}",
        "tolerance": outcome.tolerance,
        "corrected": outcome.corrected,
        "numbers": {name: value.tolist() for name, value in outcome.numbers.items()},
    }


def write_port(
    folder: Path, source: Path, ported: list[Outcome | Shown], compat: str, about: str, overwrite: bool
) -> Path:
    """Write the files, and return the script's path. `about` is its opening remark."""
    script = _Script()
    blocks: list[str] = []
    for item in ported:
        if isinstance(item, Shown):
            blocks[-1] += f"\n{script.showing(item)}"
        else:
            statements = [script.statement(part.step) for part in (*item.earlier, item) if part.step]
            blocks.append("\n".join(_remarks(item, compat) + statements))
    outcomes = [part for item in ported if isinstance(item, Outcome) for part in (*item.earlier, item)]
    loads = "\n".join(script.loads)
    code = "\n".join([loads, *blocks])
    imports = {"np": "import numpy as np", "pd": "import pandas as pd", "sparse": "from scipy import sparse"}
    head = [  # the user's text stays off the first two lines, where Python looks for an encoding
        "\n".join(["# Ported from R.", "#", *_comment(about)]),
        "from pathlib import Path",
        "\n".join(line for use, line in imports.items() if re.search(rf"\b{use}\.", code)),
        "import mgwrsar_py as gw"
        + "\nfrom r_compat import distances" * bool(re.search(r"\bdistances\.\w", code)),
        f'HERE = Path(__file__).parent\nDATA = HERE / "data"\n{loads}',
    ]
    stem = re.sub(r"^test_|_test$", "", _identifier(source.stem, "analysis"))
    stem = (
        f"{stem}_ported"
        if stem in sys.stdlib_module_names or stem in _MODULES or hasattr(builtins, stem)
        else stem
    )
    numbers = {"compat": compat, "calls": [_expectation(outcome, script) for outcome in outcomes]}
    texts = {
        f"{stem}.py": "\n\n".join(filter(None, head + blocks)) + "\n",
        f"test_{stem}.py": (resources.files(__package__) / "test_template.txt").read_text("utf-8"),
        f"{stem}_r_numbers.json": json.dumps(numbers) + "\n",
    }
    paths = [*(folder / name for name in texts), *(folder / "data" / name for name in script.files)]
    if not overwrite and (present := [str(path) for path in paths if path.exists()]):
        raise MgwrsarError(
            f"{listing(present, 3)} would be replaced. Choose another folder, or ask to overwrite."
        )
    (folder / "data").mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as drafts:  # no file is replaced until all are written
        for name, text in texts.items():
            drafts.enter_context(replacing(folder / name)).write_text(text, "utf-8")
        for name, data in script.files.items():
            _write_data(drafts.enter_context(replacing(folder / "data" / name)), data.needed)
    return paths[0]
