"""`mgwrsar fit`."""

import argparse
from typing import Any

import pandas as pd

from mgwrsar_py.command.in_and_out import check_free, read, tell, write_table, writing
from mgwrsar_py.command.presets import PRESETS
from mgwrsar_py.errors import MgwrsarError, MissingExtraError, held_warnings, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.geometry import is_geometry
from mgwrsar_py.inputs.places import degree_axes
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.result import Result

_OUTPUTS = ("model.mgwr", "coefficients.csv", "coefficients.gpkg", "report.xlsx", "report.html")


def _check_options(chosen: argparse.Namespace) -> None:
    if idle := [name for name in PRESETS[chosen.model].idle if getattr(chosen, name) is not None]:
        raise MgwrsarError(
            f"--{idle[0]} has no part in --model {chosen.model}. Leave it out, or choose another."
        )
    if PRESETS[chosen.model].needs_time and not chosen.time:
        raise MgwrsarError(f"--model {chosen.model} needs --time.")
    if chosen.crs and not chosen.coords:
        raise MgwrsarError("--crs describes --coords, so needs them.")


def _in_its_crs(table: pd.DataFrame, chosen: argparse.Namespace) -> Any:
    """A model keeps a CRS with a geometry."""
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
    if chosen.crs:
        return bool(table.crs.is_geographic)
    if degree_axes(chosen.coords) != ["longitude", "latitude"]:
        return False
    x, y = (abs(read_numbers(Table(table).column(name), f"Column {name!r}")) for name in chosen.coords)
    return not ((x > 360) | (y > 90)).any()


def _placed(table: pd.DataFrame, chosen: argparse.Namespace) -> pd.DataFrame:
    """The table with its CRS. It also settles the order of the coordinates, and the distance."""
    if not chosen.coords:
        if not is_geometry(table) and PRESETS[chosen.model].needs_places:
            raise MgwrsarError(f"Say where the rows are with --coords X Y, from: {', '.join(table.columns)}.")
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
    """With the rows' identifiers; and for an automatic fit, its intervals."""
    record = model._record
    unused = [name for name in record.context.identifiers if name not in record.context.variables]
    ids = pd.DataFrame({name: Table(table).column(name) for name in chosen.id or unused}, table.index)
    frame = model.to_frame(significant=True, ids=ids, bias_corrected=record.spec.methods.bias_corrected)
    if record.context.placing.from_geometry:  # a CSV file has no geometry to say where a row is
        x, y = record.places[:, :2].T
        frame = frame.assign(centroid_x=x, centroid_y=y)
    return frame


def _write_report(model: Result, chosen: argparse.Namespace) -> None:
    """A missing extra costs only the part that needs it."""
    tell(chosen, "Testing, validating and drawing")
    report = model.report()
    try:
        with writing(chosen.out / "report.xlsx", chosen) as draft:
            report.to_excel(draft)
    except MissingExtraError as reason:
        warn(f"There is no workbook. {reason}")
    with writing(chosen.out / "report.html", chosen) as draft:
        try:
            report.to_html(maps=True, path=draft)
        except MissingExtraError as reason:
            report.to_html(path=draft)
            warn(f"The report has only its tables. {reason}")


def run(chosen: argparse.Namespace) -> None:
    """The model is saved first, since it took the longest."""
    _check_options(chosen)
    check_free((chosen.out / name for name in _OUTPUTS), chosen.overwrite)
    table = _placed(read(chosen.file, chosen), chosen)
    for name in chosen.id or ():
        Table(table).column(name)  # a wrong name should not wait for the fit
    tell(chosen, f"Fitting {chosen.model} to {len(table):,} rows")
    model = PRESETS[chosen.model].fit(table, chosen)
    with writing(chosen.out / "model.mgwr", chosen) as draft:
        model.save(draft)
        for name in _OUTPUTS[1:]:  # those of an earlier fit must not stay beside this one
            if chosen.overwrite and (chosen.out / name).resolve() != chosen.file.resolve():
                (chosen.out / name).unlink(missing_ok=True)
    with held_warnings():  # the report has them as cautions
        frame = _coefficients(model, table, chosen)
    for name in _OUTPUTS[1 : 2 + is_geometry(frame)]:
        with writing(chosen.out / name, chosen) as draft:
            write_table(frame, draft)
    _write_report(model, chosen)
