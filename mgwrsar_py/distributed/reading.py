"""Read a Dask DataFrame into cells on the workers.

The caller sees only a sample of the rows, which holds every level of every factor. The call is checked on it,
and the cells are cut from it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, triangular_factor
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.core.units import renumbered, standard_units
from mgwrsar_py.distributed.cells import DESIGN, OFFSET, PLACES, RESPONSE, Cell, Cuts, Job, cell_boxes
from mgwrsar_py.distributed.refusals import check_call, check_row_by_row, not_for_dask
from mgwrsar_py.distributed.runner import Lazy, Runner, bundles, regrouped, task, to_group
from mgwrsar_py.distributed.source import Reader, Source, as_halves, row_keys
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.weights.kernel import Bandwidth, Kernel
from mgwrsar_py.engine.weights.points import CLOCK, TIME, embed
from mgwrsar_py.errors import warn
from mgwrsar_py.formula.design import evaluated, new_design
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.kernels import read_bandwidth
from mgwrsar_py.inputs.model_frame import check_design, read_response
from mgwrsar_py.inputs.places import check_degrees, names_given, read_places
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import column_names, formula_scope, read_variables, start_coding

_MOST_LEVELS = 2**14  # sent from a partition; a factor with more is refused anyway
_CELL_MOMENTS = 2**24  # rows × columns², at which a cell's fit takes about 1.5 GiB
_MOST_CELL_ROWS = 2**20
_LEAST_CELL_ROWS = 100  # smaller cells would be nearly all halo
_MOST_SMALL_CELLS = 16  # small data are still cut, to keep several workers busy


@dataclass(frozen=True)
class Partitioned:
    """The rows on the workers, and the little that the caller knows of them.

    `sample` is the problem of the sample. `root` is the triangular factor of a column of ones, the design,
    the response less its offset, and the response.
    """

    runner: Runner
    source: Source
    reader: Reader
    sample: Problem
    context: Context
    job: Job
    cuts: Cuts
    cells: list[Lazy]
    boxes: Floats
    root: Floats

    @property
    def design_root(self) -> Floats:
        """The triangular factor R of the design, such that RᵀR = XᵀX."""
        return triangular_factor(self.root[:, 1:-2])

    @property
    def ols(self) -> Floats:
        """The coefficients of the global fit."""
        span, upper = np.linalg.qr(self.root[:, 1:-2])
        return np.linalg.solve(upper, span.T @ self.root[:, -2])

    @property
    def total_squares(self) -> float:
        """The response's sum of squares about its mean, or NaN if it is constant."""
        return float((self.root[1:, -1] ** 2).sum()) or math.nan

    def units(self, columns: list[int]) -> Floats:
        """Return the matrix that takes the coefficients of those columns to standard units."""
        return _units(self.sample, self.root, self.job.size, columns)


def _units(sample: Problem, root: Floats, size: int, columns: list[int]) -> Floats:
    """Return the matrix of standard units for some columns, from the triangular factor of all `size` rows."""
    rows = root * math.sqrt(len(root) / size)  # these few rows have the mean squares of all
    design = rows[:, 1:-2].copy()
    if sample.has_intercept:
        design[:, 0] = rows[:, 0]
    return standard_units(design[:, columns], renumbered(sample.terms, columns), rows[:, 0])


def _sample(frame: pd.DataFrame, *, reader: Reader, count: int) -> tuple[pd.DataFrame, int, int]:
    """Return about `count` complete rows of a partition, its number of rows, and its number of
    complete ones.
    """
    if not len(frame):
        return frame, 0, 0
    coding = replace(reader.coding, states={})
    keep, columns, _ = reader.complete_rows(frame)
    rows = np.flatnonzero(keep)
    chosen = [np.random.default_rng(0).permutation(len(rows))[:count]]
    # A partition may lack the level that relevel() names, so that is left to the sample.
    nodes = [_without_relevel(node) for node in coding.formula.variables]
    for value in evaluated(coding, nodes, columns, frame.index[keep]).values() if len(rows) else ():
        if isinstance(value, Labels):
            chosen.append(np.unique(value.codes, return_index=True)[1][:_MOST_LEVELS])
    return frame.iloc[rows[np.unique(np.concatenate(chosen))]], len(frame), len(rows)


def _without_relevel(node: Any) -> Any:
    """Return the factor inside a call of `relevel`, and any other variable as it is."""
    return node.children[0] if node.kind == "call" and node.value == "relevel" else node


def _as_numbers(frame: pd.DataFrame, part: int, reader: Reader, kernel: Kernel) -> Floats:
    """Return the complete rows of partition number `part` as an array, with the columns that `cells.py`
    lists.
    """
    coding = reader.coding
    if not len(frame):
        return np.empty((0, DESIGN.start + len(coding.names)))
    keep, columns, places = reader.complete_rows(frame)
    if kernel.greatcircle:
        check_degrees(places)
    design, offset = new_design(coding, columns, frame.index[keep])
    response = np.zeros(keep.sum())
    if reader.fitting and keep.any():
        node = coding.formula.response
        response = read_response(
            evaluated(coding, [node], columns, frame.index[keep])[node], str(node), "gaussian", None
        )[0]
    keys = as_halves(row_keys(columns, places))
    return np.column_stack(
        [places, np.full(len(design), part), np.flatnonzero(keep), response, offset, keys, design]
    )


def to_rows(
    frames: list[pd.DataFrame], *, first: int, reader: Reader, kernel: Kernel, cuts: Cuts
) -> pd.DataFrame:
    """Return the complete rows of some partitions as numbers, each with its cell.

    New rows have no response.
    """
    rows = np.vstack([_as_numbers(frame, part, reader, kernel) for part, frame in enumerate(frames, first)])
    return to_group(rows, cuts.cells_of(rows[:, PLACES]))


def _to_cell(frame: pd.DataFrame, *, cuts: Cuts) -> Cell:
    """Return the rows that were gathered for one cell as a `Cell`."""
    return cuts.cell(frame.to_numpy(float))


def _outline(cell: Cell) -> tuple[Floats, Floats]:
    """Return a cell's bounding box, and the triangular factor of its columns."""
    table = cell.table
    columns = [
        np.ones(len(table)),
        table[:, DESIGN],
        table[:, RESPONSE] - table[:, OFFSET],
        table[:, RESPONSE],
    ]
    return cell.boxes[1], triangular_factor(np.column_stack(columns))


def _time_scale(sample: Problem, bandwidth: Bandwidth) -> float:
    """Return the length that a unit of time is worth when the cells are cut, so that their halos are thin."""
    kernel = sample.kernel
    spans = np.ptp(embed(sample.places, sample.kernel), axis=1)
    if kernel.space is None:
        return math.inf
    if any(axis.adaptive for axis in kernel.axes.values()) or not spans[CLOCK]:
        return 0.0  # each cell then has a whole history in which to count neighbours
    known = math.sqrt(bandwidth.tau) if kernel.joint else bandwidth.space / bandwidth.time
    return known if math.isfinite(known) else float(spans[:TIME].max() / spans[CLOCK] / 3)


def read_partitions(
    formula: Any,
    data: Any,
    coords: Any,
    kernels: Any,
    sizes: Any,
    control: dict[str, Any],
    fixed_vars: Any,
    model: str,
) -> tuple[Partitioned, Bandwidth]:
    """Check the call on a sample, and have the workers sort all rows into cells."""
    check_call(model, control, coords)
    runner = Runner(control.get("executor"))
    time = control.get("Z")
    blank = Table(data._meta)
    placed = {*names_given(coords), *names_given(time)}
    coding = start_coding(formula, blank, placed, formula_scope())
    check_row_by_row(coding)
    source = Source.of(data, {*column_names(coding, True), *placed})
    deciding = source.deciding_rows(runner, "data")
    placing = read_places(deciding, coords, time, False)[1]
    coding = read_variables(coding, deciding, True)[1]
    reader = Reader(coding, placing, placing.located, time is not None, fitting=True)
    samples = runner.fetch(
        task(_sample, part, reader=reader, count=source.sample_size) for part in source.parts
    )
    frames, totals, complete = zip(*samples, strict=True)
    size = sum(complete)
    own = {key: value for key, value in control.items() if key != "executor"}
    rows = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
    sample, context = read_problem(
        formula, rows, coords, kernels, {"ncore": 1} | own, fixed_vars, model, whole=(coding, placing)
    )
    reader = replace(reader, coding=context.coding)
    if size < sum(totals):
        warn(f"Dropped {sum(totals) - size} of {sum(totals)} rows with missing values.")
    if not len(sample.varying):
        raise not_for_dask("A model in which nothing varies", "Fit data.compute().")
    bandwidth = read_bandwidth(sizes, sample.kernel, control, context.placing.clock)
    return sorted_into_cells(runner, source, reader, sample, context, bandwidth, size), bandwidth


def sorted_into_cells(
    runner: Runner,
    source: Source,
    reader: Reader,
    sample: Problem,
    context: Context,
    bandwidth: Bandwidth,
    size: int,
) -> Partitioned:
    """Sort the source's `size` complete rows into cells, whose shape suits that bandwidth."""
    cell_rows = min(_CELL_MOMENTS // (len(sample.varying) * sample.design.shape[1]), _MOST_CELL_ROWS)
    wanted = max(-(-size // cell_rows), min(len(source.parts), _MOST_SMALL_CELLS, size // _LEAST_CELL_ROWS))
    cuts = Cuts(sample.places, sample.kernel, _time_scale(sample, bandwidth), wanted)
    cells = runner.keep(
        task(_to_cell, frame, cuts=cuts) for frame in in_cells(source, reader, sample.kernel, cuts, size)
    )
    boxes, roots = zip(*runner.fetch(task(_outline, cell) for cell in cells), strict=True)
    root = triangular_factor(np.vstack(roots))
    check_design(root[:, 1:-2], context.names)
    job = _job(sample, root, size)
    return Partitioned(
        runner, source, reader, sample, context, job, cuts, cells, cell_boxes(np.array(boxes)), root
    )


def in_cells(source: Source, reader: Reader, kernel: Kernel, cuts: Cuts, size: int) -> list[Lazy]:
    """Return a frame of rows for each cell. `size` is the number of rows in the source."""
    frames = [
        task(
            to_rows,
            source.parts[run.start : run.stop],
            first=run.start,
            reader=reader,
            kernel=kernel,
            cuts=cuts,
        )
        for run in bundles(len(source.parts), max(cuts.count, -(-size // _MOST_CELL_ROWS)))
    ]
    return regrouped(frames, DESIGN.start + len(reader.coding.names), cuts.count)


def _job(sample: Problem, root: Floats, size: int) -> Job:
    """Return what every task needs to know of the fit."""
    varying = sample.varying
    units = None
    shared = sample.constant
    if sample.options.shrinks:
        is_intercept = (varying == 0) & sample.has_intercept
        units = (_units(sample, root, size, varying.tolist()), is_intercept)
        shared = np.arange(sample.design.shape[1])
    return Job(
        sample.kernel,
        sample.workers,
        size,
        varying,
        shared,
        Basis(sample.design[:, varying]).transform,
        units,
    )
