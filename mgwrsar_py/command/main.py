"""The command's entry: it reads the arguments, runs a verb, and gives each warning and error one line."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from mgwrsar_py.command import fitting, predicting
from mgwrsar_py.command.advice import in_flags
from mgwrsar_py.command.presets import PRESETS
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.errors import MgwrsarError, MgwrsarWarning
from mgwrsar_py.gp.selection.automatic import PURPOSES
from mgwrsar_py.version import __version__

MODELS = tuple(PRESETS)
_FIT_EXAMPLES = """\
  mgwrsar fit sales.xlsx "log(price) ~ area + age" --coords lon lat --time date --out study
  mgwrsar fit panel.xlsx "co2 ~ gdp" --shapes cities.shp --on code --time year --compare --out study
  mgwrsar fit stations.csv "no2 ~ roads" --coords x y --crs EPSG:32650 --purpose new_sites --out air
  mgwrsar fit counties.gpkg "rate ~ income" --model GWR --kernel bisq --adaptive --out gwr
"""
_PREDICT_EXAMPLES = """\
  mgwrsar predict study/model.mgwr new.csv --out predicted.csv
  mgwrsar predict air/model.mgwr roads.tif height=dem.tif --time 2024-06-01 --out no2.tif
  mgwrsar predict air/model.mgwr land.tif --set rain=5 --out wet.tif
  mgwrsar predict air/model.mgwr weather.nc --coefficients --out slopes.nc
"""


class _Parser(argparse.ArgumentParser):
    """A parser that reports wrong usage in one line, where argparse would print the whole usage first."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mgwrsar: error: {message}. See '{self.prog} --help'.\n")


def _help(description: str, examples: str) -> dict[str, Any]:
    """Return the keywords that give a parser its description and its examples."""
    layout = argparse.RawDescriptionHelpFormatter
    return {"description": description, "epilog": f"examples:\n{examples}", "formatter_class": layout}


def _add_shared(verb: argparse.ArgumentParser) -> None:
    """Add the flags that both verbs take."""
    verb.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    verb.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    verb.add_argument("--traceback", action="store_true", help="show where an unexpected error arose")
    add = verb.add_argument_group("reading a table, where it is ambiguous").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the layer of a GIS file")
    add("--header", type=int, metavar="LINE", help="the line of the columns' names, from 1")
    add("--encoding", metavar="NAME", help="such as gb18030 or cp1250")
    add("--separator", metavar="MARK", help="the character between cells, or 'tab'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: '.' or ','")
    add("--dates", choices=("dmy", "mdy"), help="whether the day or the month comes first")


def _add_fit(verb: argparse.ArgumentParser) -> None:
    """Add the arguments of `mgwrsar fit`."""
    add = verb.add_argument
    add("file", type=Path, help="a CSV, Excel, Parquet or GIS file")
    add("formula", help="an R formula, in quotes")
    add("--out", type=Path, required=True, metavar="FOLDER", help="where to write")
    add("--coords", nargs=2, metavar=("X", "Y"), help="the columns of the place; a GIS file needs none")
    add("--shapes", type=Path, metavar="FILE", help="a GIS file of polygons or points, to join to the table")
    add(
        "--on",
        nargs="+",
        metavar="COLUMN",
        help="the code that joins them; or its name in each of the two files",
    )
    add(
        "--compare",
        action="store_true",
        help="add OLS, TWR, GWR, GTWR, multiscale and automatic fits, on the same folds",
    )
    add("--time", metavar="COLUMN", help="the column of dates, years or other times")
    add("--crs", help="that of --coords, such as EPSG:32650, so that grids in another are converted")
    add("--id", nargs="+", metavar="COLUMN", help="columns to carry; by default all text and whole numbers")
    add = verb.add_argument_group("the model").add_argument
    spelt = {name.lower(): name for name in MODELS} | {"auto": MODELS[0]}
    add(
        "--model",
        type=lambda name: spelt.get(name.lower(), name),
        choices=MODELS,
        default=MODELS[0],
        help="by default auto_gtwr; multiscale standardises its predictors",
    )
    add("--purpose", choices=PURPOSES, help="of auto_gtwr; by default explain")
    add("--fixed", nargs="+", metavar="TERM", help="terms to hold constant")
    add("--family", choices=list(FAMILIES), metavar="NAME", help=", ".join(FAMILIES))
    add("--weights", metavar="COLUMN", help="each row's precision")
    add("--site", metavar="COLUMN", help="which rows are of one site")
    add("--errors", choices=("global", "local", "robust", "cluster"), help="the kind of standard errors")
    add("--distance", choices=("euclidean", "greatcircle"), help="by default greatcircle for lon and lat")
    add("--kernel", nargs="+", metavar="NAME", help="of the other models: in space, then in time")
    add("--bandwidth", nargs="+", type=float, metavar="H", help="of GWR and GTWR; by default searched")
    add("--control", nargs="+", metavar="KEY=VALUE", help="any other key of control, as in shrink=auto")
    add("--adaptive", action="store_true", default=None, help="a bandwidth in space counts neighbours")


def _add_predict(verb: argparse.ArgumentParser) -> None:
    """Add the arguments of `mgwrsar predict`."""
    add = verb.add_argument
    add("model", type=Path, help="a model.mgwr, or the folder that holds it")
    add("files", nargs="+", metavar="file", help="a table; or grids, each as FILE or as PREDICTOR=FILE")
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help=".csv, .parquet or .gpkg; for grids .tif or .nc",
    )
    add("--coords", nargs=2, metavar=("X", "Y"), help="the columns of the place, if not the fit's")
    add("--time", metavar="WHEN", help="one date or time for all rows, or the name of their column")
    add(
        "--set",
        nargs="+",
        action="extend",
        metavar="NAME=VALUE",
        help="give a predictor one value everywhere, as in rain=5",
    )
    add("--level", type=float, default=0.95, help="the coverage of the intervals; by default 0.95")
    add("--no-interval", action="store_true", help="leave them out, which is faster")
    add("--back-transform", action="store_true", help="for a response such as log(y), give y")
    add("--coefficients", action="store_true", help="give the local coefficients instead")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the command line, with the verbs `fit` and `predict`."""
    examples = "".join(text.splitlines(True)[0] for text in (_FIT_EXAMPLES, _PREDICT_EXAMPLES))
    whole = _Parser("mgwrsar", **_help("Regression whose coefficients vary in space and time.", examples))
    whole.add_argument("--version", action="version", version=f"mgwrsar_py {__version__}")
    verbs = whole.add_subparsers(dest="verb", required=True, metavar="{fit,predict}")
    about = "Fit a model, and write model.mgwr, report.html, report.xlsx and coefficients.csv."
    _add_fit(verbs.add_parser("fit", help="fit a file, and write its report", **_help(about, _FIT_EXAMPLES)))
    about = (
        "Write fit, lwr, upr and extrapolated, for each row of a table or each cell of a grid.\n"
        "A GeoTIFF's band is the predictor that its description names, or else its file."
    )
    _add_predict(
        verbs.add_parser("predict", help="predict a table or a grid", **_help(about, _PREDICT_EXAMPLES))
    )
    for verb in verbs.choices.values():
        _add_shared(verb)
    return whole


def _say(kind: str, message: object) -> None:
    """Print a warning or an error on one line, with its advice in flags."""
    print(f"mgwrsar: {kind}: {in_flags(' '.join(str(message).split()))}", file=sys.stderr)


def _show_warning(message: Any, category: type[Warning], *where: Any) -> None:
    """Print the package's own warnings.

    Warnings of other libraries would mean nothing to the command's user.
    """
    if issubclass(category, MgwrsarWarning):
        _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0 on success, 1 for an error, and 2 for wrong usage."""
    os.environ.setdefault("MPLBACKEND", "agg")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):  # a console may lack the letters of the user's names
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    chosen = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MgwrsarWarning)
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            {"fit": fitting.run, "predict": predicting.run}[chosen.verb](chosen)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except (MgwrsarError, OSError) as error:
        _say("error", error)
        return 1
    except Exception as error:
        if chosen.traceback:
            raise
        _say("error", f"{type(error).__name__}: {error} (--traceback shows where)")
        return 1
    return 0
