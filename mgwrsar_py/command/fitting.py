"""The verb `mgwrsar fit`: read a table, fit a model, and write the model, its coefficients and its report.

The model is saved first, so that a failure in any later output does not cost the fit.
"""

import argparse
import contextlib
import functools
import re
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.api.compare_models import compare_models
from mgwrsar_py.command.advice import in_flags
from mgwrsar_py.command.in_and_out import check_free, read, tell, writing
from mgwrsar_py.command.presets import PRESETS
from mgwrsar_py.errors import MgwrsarError, MissingExtraError, held_warnings, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.files.joining import with_shapes
from mgwrsar_py.files.writing import write_table
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.geometry import is_geometry
from mgwrsar_py.inputs.places import degree_axes
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.report.report import ModelReport
from mgwrsar_py.result import Result

_OUTPUTS = (
    "model.mgwr",
    "coefficients.csv",
    "coefficients.gpkg",
    "comparison.csv",
    "report.xlsx",
    "report.html",
)


def _check_options(chosen: argparse.Namespace) -> None:
    """Refuse flags that contradict each other or the chosen model, before any file is read."""
    if idle := [name for name in PRESETS[chosen.model].idle if getattr(chosen, name) is not None]:
        raise MgwrsarError(
            f"--{idle[0]} has no part in --model {chosen.model}. Leave it out, or choose another."
        )
    if PRESETS[chosen.model].needs_time and not chosen.time:
        raise MgwrsarError(f"--model {chosen.model} needs --time.")
    if chosen.crs and not chosen.coords:
        raise MgwrsarError("--crs describes --coords, so needs them.")
    if (chosen.shapes is None) != (chosen.on is None) or len(chosen.on or ()) > 2:
        raise MgwrsarError("--shapes FILE goes with --on COLUMN, or with --on TABLE_COLUMN SHAPES_COLUMN.")


def _in_its_crs(table: pd.DataFrame, chosen: argparse.Namespace) -> Any:
    """Return the table as a GeoDataFrame of points in the CRS of `--crs`.

    A model remembers a CRS only from a geometry. It needs one to convert grids that come in another.
    """
    geopandas = optional("geopandas", "geo")
    pyproj = optional("pyproj", "geo")
    try:
        crs = pyproj.CRS(chosen.crs)
    except pyproj.exceptions.CRSError:
        raise MgwrsarError(f"--crs {chosen.crs!r} is not known. Give one such as EPSG:32650.") from None
    if is_geometry(table):
        raise MgwrsarError("This file has a geometry with its own CRS. Leave out --crs and --coords.")
    x, y = (read_numbers(Table(table).column(name), f"Column {name!r}") for name in chosen.coords)
    return geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y, crs=crs))


def _are_degrees(table: Any, chosen: argparse.Namespace) -> bool:
    """Say whether `--coords` are longitude and latitude, by their CRS or else by their names and values."""
    if chosen.crs:
        return bool(table.crs.is_geographic)
    if degree_axes(chosen.coords) != ["longitude", "latitude"]:
        return False
    x, y = (abs(read_numbers(Table(table).column(name), f"Column {name!r}")) for name in chosen.coords)
    return not ((x > 360) | (y > 90)).any()


def _placed(table: pd.DataFrame, chosen: argparse.Namespace) -> pd.DataFrame:
    """Return the table ready to be located, with the CRS of `--crs` if that was given.

    Two flags in `chosen` may be changed: latitude and longitude are put in the order x, y, and degrees get
    great-circle distances.
    """
    if not chosen.coords:
        if not is_geometry(table) and PRESETS[chosen.model].needs_places:
            raise MgwrsarError(
                "Say where the rows are with --shapes FILE --on COLUMN, or with --coords X Y, from: "
                f"{', '.join(table.columns)}."
            )
        return table
    if degree_axes(chosen.coords) == ["latitude", "longitude"]:
        chosen.coords.reverse()
    table = _in_its_crs(table, chosen) if chosen.crs else table
    if chosen.distance is None and _are_degrees(table, chosen):
        chosen.distance = "greatcircle"
        tell(
            chosen,
            "{} and {} are taken as longitude and latitude, with distances in km".format(*chosen.coords),
        )
    return table


def _coefficients(model: Result, table: pd.DataFrame, chosen: argparse.Namespace) -> pd.DataFrame:
    """Return the table of coefficients, with the rows' identifiers and an automatic fit's intervals."""
    record = model._record
    unused = [name for name in record.context.identifiers if name not in record.context.variables]
    ids = pd.DataFrame({name: Table(table).column(name) for name in chosen.id or unused}, table.index)
    frame = model.to_frame(significant=True, ids=ids, bias_corrected=record.spec.methods.bias_corrected)
    if record.context.placing.from_geometry:  # a CSV file has no geometry to say where a row is
        x, y = record.places[:, :2].T
        frame = frame.assign(centroid_x=x, centroid_y=y)
    return frame


def _save(model: Result, chosen: argparse.Namespace) -> None:
    """Save the model. If its place is locked or full, it is kept elsewhere, since it took the longest."""
    path = chosen.out / "model.mgwr"
    try:
        with writing(path, chosen) as draft:
            model.save(draft)
    except (OSError, MgwrsarError) as error:
        for folder in (chosen.out, Path(tempfile.gettempdir())):
            rescue = folder / f"model-{uuid.uuid4().hex[:6]}.mgwr"
            with contextlib.suppress(OSError):
                model.save(rescue)
                raise MgwrsarError(
                    f"{path} could not be written: {error} The fit is saved as {rescue}."
                ) from error
        raise


def _write_page(report: ModelReport, path: Path) -> None:
    """Write the report as a web page, without its maps if the plotting libraries are not installed."""
    try:
        report.to_html(maps=True, path=path)
    except MissingExtraError as reason:
        report.to_html(path=path)
        warn(f"The report has only its tables. {reason}")


def _write_or_remove(path: Path, write: Callable[[Path], None] | None, chosen: argparse.Namespace) -> None:
    """Write one output. If this fit has none of that name, an earlier fit's must not stay beside it."""
    if write is not None:
        try:
            with writing(path, chosen) as draft:
                write(draft)
            return
        except MissingExtraError as reason:
            warn(f"There is no {'workbook' if path.suffix == '.xlsx' else path.name}. {reason}")
    if chosen.overwrite and path.resolve() != chosen.file.resolve():
        path.unlink(missing_ok=True)


def _write_outputs(model: Result, table: pd.DataFrame, chosen: argparse.Namespace) -> None:
    """Write each output that can be written. One that is locked, or lacks its extra, costs only itself."""

    @functools.cache
    def comparison() -> pd.DataFrame:
        tell(chosen, "Fitting the other models to compare")
        return compare_models(model)

    @functools.cache
    def report() -> ModelReport:
        compared = comparison() if chosen.compare else None
        tell(chosen, "Testing, validating and drawing")
        return model.report(comparison=compared)._reworded(in_flags)

    with held_warnings():  # the report has them as cautions
        frame = _coefficients(model, table, chosen)
    writers: dict[str, Callable[[Path], None]] = {"coefficients.csv": functools.partial(write_table, frame)}
    if is_geometry(frame):
        writers["coefficients.gpkg"] = functools.partial(write_table, frame)
    if chosen.compare:
        writers["comparison.csv"] = lambda path: write_table(comparison().reset_index(names="model"), path)
    writers["report.xlsx"] = lambda path: report().to_excel(path)
    writers["report.html"] = lambda path: _write_page(report(), path)
    failures = []
    for name in _OUTPUTS[1:]:
        try:
            _write_or_remove(chosen.out / name, writers.get(name), chosen)
        except OSError as error:
            failures.append(f"{name} ({error.strerror or error})")
    if failures:
        raise MgwrsarError(
            f"The model is saved, but these could not be written: {', '.join(failures)}. "
            "Any that exist are of an earlier fit."
        )


def run(chosen: argparse.Namespace) -> None:
    """Fit the file, save the model, and write its coefficients and its report."""
    _check_options(chosen)
    check_free((chosen.out / name for name in _OUTPUTS), chosen.overwrite)
    in_the_model = {
        *re.findall(r"[\w.]+", chosen.formula),
        *(chosen.coords or ()),
        chosen.time,
        chosen.weights,
    }
    identifiers = {*(chosen.id or ()), chosen.site, *(chosen.on or ())} - in_the_model
    table = read(chosen.file, chosen, identifiers.__contains__)
    if chosen.shapes is not None:
        tell(chosen, f"Joining {chosen.shapes}")
        table = with_shapes(table, chosen.shapes, chosen.on)
    table = _placed(table, chosen)
    for name in chosen.id or ():
        Table(table).column(name)  # a wrong name should not wait for the fit
    tell(chosen, f"Fitting {chosen.model} to {len(table):,} rows")
    model = PRESETS[chosen.model].fit(table, chosen)
    _save(model, chosen)
    _write_outputs(model, table, chosen)
