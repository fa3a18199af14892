"""Read the files of Stata, SPSS, SAS and R. Labelled values become categories."""

import datetime
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.files.choices import Choices, chosen_part


def _labelled(column: "pd.Series[Any]", labels: dict[Any, Any]) -> "pd.Series[Any]":
    """Return the column as categories in the order of their codes, if each of its values has its own label.

    A measurement with a few labelled values, such as a top code, stays as numbers.
    """
    codes = sorted(column.dropna().unique())
    if not codes or not set(codes) <= set(labels) or len({labels[code] for code in codes}) < len(codes):
        return column
    return column.map(labels).astype(pd.CategoricalDtype([labels[code] for code in codes]))


def read_labelled_file(path: Path, kind: str, choices: Choices) -> pd.DataFrame:
    """Return the table of a file of the kind `dta`, `sav`, `por`, `sas7bdat` or `xport`."""
    reader = getattr(optional("pyreadstat", "stats"), f"read_{kind}")
    table, about = reader(str(path), **({"encoding": choices.encoding} if choices.encoding else {}))
    for name in table.columns:
        values = table[name].dropna()
        if name in about.variable_value_labels:
            table[name] = _labelled(table[name], about.variable_value_labels[name])
        elif len(values) and isinstance(values.iloc[0], datetime.date):
            table[name] = pd.to_datetime(table[name])
        elif table[name].dtype.kind == "O":  # these programs store missing text as empty text
            table[name] = table[name].mask(table[name] == "").infer_objects()
    return pd.DataFrame(table)


def _numbers(values: Any) -> Any:
    """Return one of R's vectors as floats, with NaN for NA."""
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _instants(values: Any, attributes: Any) -> Any:
    """Return one of R's POSIXct vectors as times in its own zone."""
    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return pd.to_datetime(_numbers(values), unit="s", utc=True).tz_convert(zone).array


def _labelled_by_haven(values: Any, attributes: Any) -> Any:
    """Return a vector of R's package haven, as categories if each of its values has a label."""
    labels = attributes.get("labels")
    if not hasattr(labels, "coords"):
        return values
    names = labels[labels.dims[0]].to_numpy().tolist()
    return _labelled(pd.Series(values), dict(zip(labels.to_numpy().tolist(), names, strict=True))).array


def _data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    """Return one of R's data frames, with the columns that have one value a row.

    An sf geometry of points becomes the table's geometry.
    """
    shape = str(np.ravel(attributes.get("sf_column", [""]))[0])
    plain = {}
    for name, values in columns.items():
        if not isinstance(values, list | dict | pd.DataFrame) and np.size(values) == len(values):
            if np.ma.isMaskedArray(values):
                plain[str(name)] = _numbers(values)
            else:
                plain[str(name)] = values if hasattr(values, "isna") else np.ravel(values)
    table = pd.DataFrame(plain)
    if shape and hasattr(columns[shape], "crs"):
        return optional("geopandas", "geo").GeoDataFrame(table, geometry=columns[shape])
    if left_out := [str(name) for name in columns if name not in plain]:
        warn(f"These columns hold lists, matrices or shapes, and were left out: {listing(left_out)}.")
    labels = np.ravel(attributes.get("row.names", ()))
    return table.set_axis(list(labels)) if labels.dtype.kind in "OU" and len(labels) == len(table) else table


def _points(values: Any, attributes: Any) -> Any:
    """Return an sf column of points as a GeoPandas array, with its CRS."""
    x, y = np.array([np.ravel(point)[:2] for point in values], float).T
    crs = np.ravel(attributes["crs"].get("wkt", [None]))[0]
    return optional("geopandas", "geo").points_from_xy(x, y, crs=None if crs is None else str(crs))


def read_r_file(path: Path, choices: Choices) -> pd.DataFrame:
    """Return the data frame of an `.rds` file, or the chosen one of an `.RData` file. No R code is run."""
    rdata = optional("rdata", "stats")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": lambda days, _: pd.to_datetime(_numbers(days), unit="D").array,
        "POSIXct": _instants,
        "haven_labelled": _labelled_by_haven,
        "sfc_POINT": _points,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Missing constructor|Unknown encoding|Unknown file type|Wrong extension"
        )
        parsed = rdata.parser.parse_file(path)
        found = rdata.conversion.convert(parsed, classes, default_encoding=choices.encoding or "utf-8")
    if isinstance(found, pd.DataFrame):
        return found
    objects = found if isinstance(found, dict) else {}
    tables = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not tables:
        raise MgwrsarError("It is a file of R's that holds no data frame. For a model, use r_compat.from_r.")
    return tables[chosen_part(list(tables), list(tables), choices.sheet, "table")]
