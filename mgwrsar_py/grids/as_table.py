"""A grid as the data of a fit: one row for each cell in which the response has a value."""

import math
from collections.abc import Collection
from typing import Any

import pandas as pd

from mgwrsar_py.arrays import require_room
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.extras import optional
from mgwrsar_py.formula.syntax import parse_formula
from mgwrsar_py.grids.coordinates import check_one_grid, crs_of, factor_to_crs, own_axes, with_dates
from mgwrsar_py.grids.decoding import decoded
from mgwrsar_py.inputs.places import names_given


def _maps_used(grid: Any, named: list[str]) -> list[str]:
    """Return the grid's variables that the model uses.

    Only they set the rows, since another variable's dimensions, such as depth, would repeat each cell.
    """
    every_map = [str(name) for name, variable in grid.items() if variable.ndim > 1] if "." in named else []
    maps = [name for name in dict.fromkeys(named + every_map) if name in grid.data_vars]
    if not maps:
        raise MgwrsarError(f"The grid has none of the formula's variables. It has {listing(grid, 20)}.")
    return maps


def cells_of(given: Any, formula: str, coords: Any, other_names: Collection[str]) -> tuple[pd.DataFrame, Any]:
    """Return the cells as a table, indexed by the grid's dimensions, and the `coords` to fit it with.

    `other_names` are further columns that the call may name, such as its time and its weights. Where the grid
    has a CRS, the table is a GeoDataFrame, so that the model can convert other grids.
    """
    grid = decoded(given)
    named = [node.value for side in parse_formula(formula) for node in side.walk() if node.kind == "name"]
    maps = _maps_used(grid, named)
    axes = names_given(coords) or own_axes(grid)
    if coords is not None and not (axes and all(name in grid.variables for name in axes)):
        raise MgwrsarError(
            f"With a grid, coords must name two of {listing(grid.variables, 20)}, or be left out."
        )
    names = [name for name in dict.fromkeys([*maps, *named, *axes, *other_names]) if name in grid.variables]
    sizes = {dim: grid.sizes[dim] for name in names for dim in grid[name].dims}
    check_one_grid(grid, list(sizes), maps)
    cells = math.prod(sizes.values())
    require_room(f"A table of the grid's {cells:,} cells", cells * len(names), "Coarsen it, or fit a part.")
    index = pd.MultiIndex.from_product([grid.get_index(dim) for dim in sizes], names=list(sizes))
    table = pd.DataFrame(
        {name: with_dates(grid[name]).variable.set_dims(sizes).to_numpy().ravel() for name in names}, index
    )
    table = table[table[maps[0]].notna()]  # the sea, clouds and the like are not rows with a gap
    crs = crs_of(grid, axes) if len(axes) == 2 else None
    if crs is None:
        return table, list(axes) or None
    geopandas = optional("geopandas", "geo")
    x, y = (table[name] * factor_to_crs(grid, name, crs) for name in own_axes(grid) or axes)
    return geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y, crs=crs)), coords
