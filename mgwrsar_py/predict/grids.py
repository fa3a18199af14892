"""A model applied to the cells of an xarray Dataset, one block at a time."""

import contextlib
import functools
import importlib
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array, Floats, require_room
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.errors import MgwrsarError, UnusableRowsError, did_you_mean, listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.formula.names import distinct_names
from mgwrsar_py.grids.coordinates import across_and_up, check_one_grid, mapping_name, time_of, with_dates
from mgwrsar_py.grids.decoding import decoded, is_chunked
from mgwrsar_py.inputs.places import names_given
from mgwrsar_py.inputs.variables import column_names
from mgwrsar_py.predict.grid_axes import GridAxes, grid_axes
from mgwrsar_py.predict.lazy import forwarding_warnings, sent_once
from mgwrsar_py.record import Record

# Of a model, the cells' variables, and their x, y and perhaps time, in numbered columns.
Work = Callable[[Any, pd.DataFrame, pd.DataFrame], pd.DataFrame]
_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True)
class _Job:
    """The work to do on each block of a grid's cells.

    A block comes as a list of arrays. The first says which cells are filled. Then come x and y if there are
    `axes`, the time if it `is_timed`, and the `variables`.
    """

    work: Work
    outputs: int
    axes: GridAxes | None
    is_timed: bool
    variables: tuple[str, ...]

    def _tables(self, record: Record, cells: list[Array], index: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return some cells as two tables: their variables, and their places in the fit's coordinates."""
        placing = record.context.placing
        columns = dict(zip(self.variables, cells[len(cells) - len(self.variables) :], strict=True))
        places = [] if self.axes is None else list(self.axes.convert(cells[0], cells[1]).T)
        columns |= zip(placing.names, places, strict=False)
        if self.is_timed:
            places.append(cells[len(places)])
            columns |= {placing.time_name: places[-1]} if placing.time_name else {}
        return pd.DataFrame(columns, index), pd.DataFrame(dict(enumerate(places)), index)

    def on_block(self, record: Record, filled: Array, *blocks: Array) -> Floats:
        """Return the outputs of one block, as outputs × the block's shape.

        Cells that cannot be predicted are NaN, with a warning.
        """
        out = np.full((self.outputs, filled.size), math.nan)
        wanted = np.flatnonzero(filled)
        step = _CELLS_AT_ONCE if record.problem.lag is None else filled.size + 1
        reasons: Counter[str] = Counter()
        for index in (wanted[part] for part in slices(len(wanted), step)):
            while len(index):
                at = np.unravel_index(index, filled.shape)
                tables = self._tables(record, [block[at] for block in blocks], index)
                try:
                    out[:, index] = self.work(record, *tables).to_numpy(float).T
                    break
                except UnusableRowsError as error:
                    reasons[error.reason] += len(error.labels)
                    index = np.setdiff1d(index, error.labels)
        if reasons:
            counts = "; ".join(f"in {count:,}, {reason}" for reason, count in reasons.items())
            warn(f"{reasons.total():,} cells cannot be predicted, and are left empty: {counts}.")
        return out.reshape(self.outputs, *filled.shape)

    def on_chunk(self, record: Record, *blocks: Array) -> Floats:
        """Run `on_block` in a task of Dask, and pass on its warnings."""
        with forwarding_warnings("In one chunk"):
            return self.on_block(record, *blocks)


def _variables(record: Record, grid: Any, needs_predictors: bool) -> list[str]:
    """Return the names of the formula's predictors that the grid holds, without the place and the time."""
    placing = record.context.placing
    names = column_names(record.context.coding, with_response=False)
    names = [name for name in names if name not in (*placing.names, placing.time_name)]
    if needs_predictors and (absent := [name for name in names if name not in grid.variables]):
        known = list(map(str, grid.data_vars))
        raise MgwrsarError(
            f"The grid lacks {listing(absent)}.{did_you_mean(absent[0], known)} It has {listing(known, 20)}."
        )
    return [name for name in names if name in grid.variables]


def _filled(record: Record, grid: Any, predictors: list[str], dims: list[Any]) -> Any:
    """Say which cells have every predictor.

    Without predictors, a cell needs a value in any map other than the response's.
    """

    def has_value(name: str) -> Any:
        values = grid[name]
        is_there = np.isfinite(values) if values.dtype.kind == "f" else values.notnull()
        return is_there.any([dim for dim in grid[name].dims if dim not in dims])

    if predictors:
        return functools.reduce(np.logical_and, map(has_value, predictors))
    formula = column_names(record.context.coding, with_response=True)
    maps = [name for name, own in grid.items() if name not in formula and len(set(own.dims) & set(dims)) > 1]
    everywhere = optional("xarray", "grid").DataArray(True)
    return functools.reduce(np.logical_or, map(has_value, maps)) if maps else everywhere


def _lazily(record: Record, job: _Job, parts: list[Any], sizes: dict[Any, int], grid: Any) -> Any:
    """Return the outputs as a Dask array, with one task for each chunk of the grid."""
    xarray = optional("xarray", "grid")
    known = grid.unify_chunks().chunksizes
    chunks = {dim: known.get(dim, -1) for dim in sizes}
    # A coordinate is chunked before it is spread over the grid, or it would be held for every cell.
    chunked = [xarray.Variable(p.dims, p.data).chunk({dim: chunks[dim] for dim in p.dims}) for p in parts]
    arrays = [part.set_dims(sizes).chunk(chunks).data for part in chunked]
    cells = tuple(range(1, 1 + len(sizes)))
    return optional("dask.array", "dask").blockwise(
        job.on_chunk,
        (0, *cells),
        sent_once(record),
        None,
        *(item for array in arrays for item in (array, cells)),
        new_axes={0: job.outputs},
        meta=np.empty((0,) * (1 + len(sizes))),
    )


def _labelled(values: Any, names: list[str], dims: list[Any], grid: Any, axes: GridAxes | None) -> Any:
    """Return the values as a Dataset with the grid's coordinates and CRS, as rioxarray expects them."""
    with contextlib.suppress(ImportError):
        importlib.import_module("rioxarray")  # gives Datasets their `rio`
    coords = {
        name: own.variable.copy(False) for name, own in grid.coords.items() if set(own.dims) <= set(dims)
    }
    for coordinate in coords.values():  # the edges of the cells are not carried along
        coordinate.attrs.pop("bounds", None)
        coordinate.encoding.pop("bounds", None)
    mapping = mapping_name(grid)
    if axes is not None:
        coords |= {name: grid[name].variable for name in axes.names if name not in coords}
    if axes is not None and all(name in dims for name in axes.names):
        for name, letter in zip(across_and_up(grid, axes.names), "XY", strict=True):
            coords[name].attrs.setdefault("axis", letter)
        if mapping is None and axes.crs is not None:
            mapping = "spatial_ref"
            coords[mapping] = ((), 0, axes.crs.to_cf())
    plain = [name.replace("/", "_") for name in names]  # NetCDF takes a slash for a group
    taken = list(dict.fromkeys(map(str, [*coords, *dims])))
    own_names = distinct_names(taken + plain, ignoring_case=False)[len(taken) :]
    out = optional("xarray", "grid").Dataset(
        {name: (dims, values[k]) for k, name in enumerate(own_names)}, coords
    )
    for variable in out.values():
        variable.encoding = {"_FillValue": math.nan} | ({"grid_mapping": mapping} if mapping else {})
    return out


def _time_of_cells(record: Record, grid: Any, coords: Any, is_needed: bool) -> Any:
    """Return the time that `coords` names, or else the grid's own. One that is not needed may be unclear."""
    placing = record.context.placing
    named = names_given(coords)[2:]
    if named and named[0] not in grid.variables:
        raise MgwrsarError(f"The grid has no {named[0]!r}. It has {listing(grid.variables, 20)}.")
    try:
        when = grid[named[0]] if named else time_of(grid, placing.time_name)
    except MgwrsarError:
        if is_needed:
            raise
        return None
    is_dated = placing.clock is not None and placing.clock.kind == "dates"
    return with_dates(when) if when is not None and is_dated else when


def over_grid(
    record: Record,
    given: Any,
    work: Work,
    outputs: list[str],
    coords: Any,
    time: Any,
    needs_predictors: bool,
    also: Sequence[str] = (),
) -> Any:
    """Return a Dataset of `outputs`, from the `work` on each block of cells.

    `coords` may name x, y and the time, and `time` may be one for all cells. The work gets the predictors, if
    it needs them, and `also` the variables of those names.
    """
    context = record.context
    grid = decoded(given)
    if coords is not None and len(names_given(coords)) < 2:
        raise MgwrsarError("With a grid, newdata_coords must name its x and y, and then perhaps its time.")
    axes = grid_axes(record, grid, names_given(coords)[:2]) if context.placing.located else None
    parts = [grid[name] for name in (axes.names if axes else ())]
    is_local = len(record.problem.varying) > 0
    needs_time = is_local and record.problem.kernel.timed
    uses_time = needs_time or (needs_predictors and context.placing.clock is not None)
    if time is not None:
        parts.append(optional("xarray", "grid").DataArray(np.array(time, object)))
    elif uses_time and (when := _time_of_cells(record, grid, coords, needs_time)) is not None:
        parts.append(when)
    elif needs_time:
        name = context.placing.time_name or "time"
        raise MgwrsarError(
            f"The model varies in time, but the grid has none. Add it: assign_coords({name}=...)."
        )
    is_timed = len(parts) % 2 == 1
    predictors = _variables(record, grid, needs_predictors)
    optional_names = (context.weights_name or "", *(context.sites.names if context.sites else ()))
    if absent := [name for name in also if name not in grid.variables]:
        raise MgwrsarError(f"The grid has no {listing(absent)}. It has {listing(grid.variables, 20)}.")
    others = [name for name in optional_names if name in grid] + list(also)
    variables = list(dict.fromkeys(predictors + others)) if needs_predictors else []
    parts += [grid[name] for name in variables]
    spatial = (
        [dim for name in across_and_up(grid, axes.names)[::-1] for dim in grid[name].dims] if axes else []
    )
    used = {dim for part in parts for dim in part.dims} or set(grid.dims)
    dims = [dim for dim in grid.dims if dim in used and dim not in spatial] + list(dict.fromkeys(spatial))
    sizes = {dim: grid.sizes[dim] for dim in dims}
    check_one_grid(grid, dims, [*predictors, *(axes.names if axes else ())])
    if not is_chunked(grid):
        cells = math.prod(sizes.values())
        advice = "Give it chunks, as in grid.chunk(), so that it is predicted a part at a time."
        require_room(f"The result for {cells:,} cells", cells * len(outputs), advice)
    parts.insert(0, _filled(record, grid, predictors, dims))
    job = _Job(work, len(outputs), axes, is_timed, tuple(variables))
    if is_chunked(grid) and dims:
        values = _lazily(record, job, parts, sizes, grid)
    else:
        blocks = [np.atleast_1d(part.variable.set_dims(sizes).to_numpy()) for part in parts]
        values = job.on_block(record, *blocks).reshape(len(outputs), *sizes.values())
    return _labelled(values, outputs, dims, grid, axes)
