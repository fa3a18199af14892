"""The verb `mgwrsar predict`: apply a saved model to a table or to grids, and write the predictions."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.api.load import load
from mgwrsar_py.command.in_and_out import check_free, read, tell, writing
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.files.reading import RASTERS
from mgwrsar_py.files.writing import TABLES, write_table
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.formula.names import distinct_names
from mgwrsar_py.grids import files as grid_files
from mgwrsar_py.grids.decoding import is_chunked
from mgwrsar_py.inputs.geometry import centroids, is_geometry
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import column_names
from mgwrsar_py.predict.back_transform import inverse_of
from mgwrsar_py.predict.grid_axes import fitted_crs
from mgwrsar_py.result import Result


def _named(text: str) -> tuple[str | None, Path]:
    """Split an argument such as `height=dem.tif` into a predictor's name and a path.

    The name may be absent.
    """
    name, _, path = text.partition("=")
    return (name, Path(path)) if path and not Path(text).exists() else (None, Path(text))


def _moment(model: Result, text: str) -> Any:
    """Return the value of `--time` as a number, or else as text, which is later read as a date."""
    clock = model._record.context.placing.clock
    if clock is None:
        raise MgwrsarError("This model was fitted without a time. Leave out --time.")
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def _with_time(model: Result, rows: Any, names: Any, text: str | None) -> dict[str, Any]:
    """Return the column of times to add to the new rows, under the name that the fit gave it.

    `text` is the value of `--time`. It is either one of the column `names` of `rows`, or one time for all.
    """
    if text is None:
        return {}
    name = model._record.context.placing.time_name or "time"
    if text in names:
        return {name: rows[text]}
    if name in names:
        raise MgwrsarError(f"The file has its own {name!r}, so --time {text} would hide it. Leave it out.")
    return {name: _moment(model, text)}


def _fixed_values(model: Result, pairs: list[str] | None) -> dict[str, Any]:
    """Return the predictors that `--set` gives one value everywhere."""
    context = model._record.context
    predictors = column_names(context.coding, with_response=False)
    values: dict[str, Any] = {}
    for pair in pairs or ():
        name, _, text = pair.partition("=")
        if not text:
            raise MgwrsarError(f"--set takes NAME=VALUE, such as rain=5; received {pair!r}.")
        if name not in predictors:
            raise MgwrsarError(
                f"--set names {name!r}, which is not a predictor. The model has {listing(predictors)}."
            )
        values[name] = text
        if not isinstance(context.variables.get(name), Labels):
            with contextlib.suppress(ValueError):  # it may be a date
                values[name] = float(text)
    return values


def _settings(model: Result, chosen: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `predict` that the flags ask for, and point out a transformed response."""
    if not chosen.back_transform and not chosen.coefficients:
        with contextlib.suppress(MgwrsarError):
            if inverse_of(model._record) is not None:
                tell(chosen, f"The values are of {model._record.response_name}; --back-transform undoes that")
    interval = False if chosen.no_interval else "conformal"
    return {"interval": interval, "level": chosen.level, "back_transform": chosen.back_transform}


def _as_fitted(model: Result, table: Any, coords: list[str] | None) -> Any:
    """Return the new table with its places in the fit's form: as a geometry, or as two named columns."""
    placing = model._record.context.placing
    crs = fitted_crs(model._record)
    if coords:
        x, y = map(Table(table).column, coords)
        if placing.from_geometry:
            geopandas = optional("geopandas", "geo")
            return geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y, crs=crs))
        return table.assign(**dict(zip(placing.names or ("x", "y"), (x, y), strict=True)))
    if placing.names and is_geometry(table) and not all(name in Table(table) for name in placing.names):
        if crs is None:
            warn("The fit has no CRS, so the geometry is taken to be in the units of its coordinates.")
        return table.assign(**dict(zip(placing.names, centroids(table.geometry, crs, 1.0).T, strict=True)))
    if placing.from_geometry and not is_geometry(table):
        raise MgwrsarError("The model was fitted on a geometry. Give a GIS file, or --coords X Y in its CRS.")
    return table


def _columns_used(model: Result, chosen: argparse.Namespace) -> set[str | None]:
    """Return the names of all columns that the prediction may read."""
    context = model._record.context
    is_binomial = model._record.problem.trials is not None  # its trials are in the response
    sites = context.sites.names if context.sites else ()
    places = (*context.placing.names, context.placing.time_name, *(chosen.coords or ()), chosen.time)
    return {*column_names(context.coding, with_response=is_binomial), *places, *sites, context.weights_name}


def _predict_table(model: Result, path: Path, chosen: argparse.Namespace) -> None:
    """Predict each row of a table, and write the table again with the predictions beside it."""
    used = _columns_used(model, chosen)
    table = read(path, chosen, lambda name: name not in used)
    table = table.assign(**_fixed_values(model, chosen.set))
    rows = _as_fitted(model, table, chosen.coords)
    rows = rows.assign(**_with_time(model, table, table.columns, chosen.time))
    if chosen.out.suffix.lower() == ".gpkg" and not is_geometry(table):
        raise MgwrsarError(f"{path.name} has no geometry to write to a GeoPackage. Write .csv or .parquet.")
    settings = _settings(model, chosen)
    tell(chosen, f"Predicting {len(table):,} rows")
    if chosen.coefficients:
        found = model.coefficients_at(rows).add_prefix("coef_")
    else:
        placing = model._record.context.placing
        coords = ["x", "y"] if chosen.coords and not (placing.names or placing.from_geometry) else None
        found = model.predict(rows, coords, extrapolated=True, **settings)
    names = distinct_names([*found.columns, *table.columns], ignoring_case=is_geometry(table))
    count = found.shape[1]
    whole = pd.concat([table.set_axis(names[count:], axis=1), found.set_axis(names[:count], axis=1)], axis=1)
    with writing(chosen.out, chosen) as draft:
        write_table(whole, draft)


def _predict_grid(model: Result, named: list[tuple[str | None, Path]], chosen: argparse.Namespace) -> None:
    """Predict each cell of the grids, and write the predictions as one grid."""
    tell(chosen, f"Reading {', '.join(str(path) for _, path in named)}")
    wanted = column_names(model._record.context.coding, with_response=False)
    fixed = _fixed_values(model, chosen.set)
    grid = grid_files.read_grids(named, [name for name in wanted if name not in fixed])
    if not grid.data_vars:
        raise MgwrsarError("The files hold no variable, so there is no grid to predict.")
    cells = next(iter(grid.data_vars.values()))
    for name, value in fixed.items():
        everywhere = optional("xarray", "grid").full_like(
            cells, value, object if isinstance(value, str) else float
        )
        grid[name] = everywhere.drop_attrs(deep=False)
    grid = grid.assign_coords(_with_time(model, grid, grid.variables, chosen.time))
    if chosen.coords:
        grid = grid.rename(dict(zip(chosen.coords, model._record.context.placing.names or "xy", strict=True)))
    settings = _settings(model, chosen)
    tell(chosen, f"Predicting {' × '.join(f'{size:,}' for size in grid.sizes.values())} cells")
    found = model.coefficients_at(grid) if chosen.coefficients else model.predict(grid, **settings)
    bar = contextlib.nullcontext()
    if is_chunked(found) and not chosen.quiet:
        bar = optional("tqdm.dask", "dask").TqdmCallback(desc="Chunks", disable=None)
    with writing(chosen.out, chosen, grid_files.side_files(chosen.out)) as draft, bar:
        grid_files.write_grid(found, draft)


def run(chosen: argparse.Namespace) -> None:
    """Load the model and predict the files. A table gives a table, and grids give a grid."""
    named = [_named(text) for text in chosen.files]
    are_grids = all(path.suffix.lower() in RASTERS for _, path in named)
    if len(named) > 1 and not are_grids:
        raise MgwrsarError("Give one table, or grids that all end in .tif or .nc.")
    if chosen.out.suffix.lower() not in (suffixes := RASTERS if are_grids else TABLES):
        raise MgwrsarError(f"For {named[0][1].name}, --out must end in one of {', '.join(suffixes)}.")
    check_free([chosen.out], chosen.overwrite)
    path = chosen.model / "model.mgwr" if chosen.model.is_dir() else chosen.model
    if not path.is_file():
        raise MgwrsarError(f"There is no model {str(path)!r}. 'mgwrsar fit' writes one.")
    if are_grids:
        _predict_grid(load(path), named, chosen)
    else:
        _predict_table(load(path), named[0][1], chosen)
