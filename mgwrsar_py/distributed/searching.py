"""The bandwidth search: in memory on one worker where the rows are few, and otherwise over all cells."""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.core.units import renumbered
from mgwrsar_py.distributed.cells import DESIGN, OFFSET, PLACES, RESPONSE, Cell, in_source_order
from mgwrsar_py.distributed.estimation import PartitionedFit
from mgwrsar_py.distributed.reading import Partitioned
from mgwrsar_py.distributed.runner import task
from mgwrsar_py.engine.tiles.rows import aliased_columns
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.engine.weights.points import embed, tile_order
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.progress import advance
from mgwrsar_py.search.dimensions import DataRanges, Dimension, Ranges
from mgwrsar_py.search.optimiser import Optimiser, Settings
from mgwrsar_py.search.single_scale import Found, search, warn_on_bounds

ON_ONE_WORKER = 200_000  # rows
_BLOCK_ROWS = 2**13  # a search of that many takes about a second
_BLOCKS = 4  # from different cells; their median starts the search of all rows


def _search_rows(
    table: Floats, blank: Problem, template: Bandwidth, ranges: Ranges
) -> tuple[Found, list[Dimension]]:
    """Search the bandwidth on a table in memory, and return what was found and the ranges that were searched.

    `blank` is the problem without any rows, and `template` has NaN in the parts to be searched.
    """
    kept = np.flatnonzero(~aliased_columns(table[:, DESIGN]))  # a block may lack a level
    problem = replace(
        blank,
        response=table[:, RESPONSE].copy(),
        design=table[:, DESIGN][:, kept],
        offset=table[:, OFFSET].copy(),
        places=table[:, PLACES].copy(),
        constant=np.flatnonzero(np.isin(kept, blank.constant)),
        terms=renumbered(blank.terms, kept.tolist()),
    )
    dimensions = DataRanges(problem, problem.neighbourhood()).searched(template, len(problem.varying), ranges)
    return search(problem, template, ranges, warns=False), dimensions


def _search_all(
    cells: list[Cell], *, blank: Problem, template: Bandwidth, ranges: Ranges
) -> tuple[Found, list[Dimension]]:
    """Search the bandwidth on the rows of all cells, gathered on one worker."""
    return _search_rows(in_source_order(np.vstack([cell.table for cell in cells])), blank, template, ranges)


def _search_block(
    cell: Cell, *, blank: Problem, template: Bandwidth, ranges: Ranges
) -> tuple[Found, list[Dimension]]:
    """Search the bandwidth on a block of neighbouring rows.

    A random sample would not do, since the best bandwidth depends on how dense the rows are.
    """
    kernel = blank.kernel
    order = tile_order(embed(cell.table[:, PLACES], kernel), 0.0 if kernel.space else math.inf)
    return _search_rows(cell.table[order[:_BLOCK_ROWS]], blank, template, ranges)


def _widened(data: Partitioned, dimension: Dimension, ranges: Ranges) -> Dimension:
    """Return the range that a block searched, with its upper end raised to suit all the rows."""
    axis = data.job.kernel.axes.get(dimension.name)
    if axis is None or ranges.get(dimension.name, (0, math.inf))[1] < math.inf:
        return dimension
    extent = data.sample.neighbourhood().extent[dimension.name == "time"]
    return replace(dimension, high=max(dimension.high, data.job.size if axis.adaptive else 10 * extent))


def _descend(
    data: Partitioned, template: Bandwidth, dimensions: list[Dimension], starts: list[Bandwidth]
) -> Found:
    """Minimise the criterion of all rows, starting from the median of the blocks' best bandwidths."""
    scores: dict[Bandwidth, float] = {}
    failures: list[MgwrsarError] = []

    def merit(settings: Settings) -> float:
        bandwidth = replace(template, **settings)
        try:
            scores[bandwidth] = PartitionedFit(data, bandwidth).criteria.value(data.sample.options.criterion)
        except MgwrsarError as error:
            failures.append(error)
            scores[bandwidth] = math.inf
        advance()
        return scores[bandwidth]

    optimiser = Optimiser(dimensions, merit)
    points = [optimiser.point(vars(start)) for start in starts]
    middle = optimiser.point(optimiser.settings(tuple(np.median(points, axis=0))))
    if math.isinf(optimiser.evaluate(middle)):
        middle = min([middle, *points], key=optimiser.evaluate)
    optimiser.descend(middle, 0.25, 0.12, 1e-4 * data.job.size)
    if math.isinf(optimiser.least):
        raise MgwrsarError(
            f"No bandwidth that was tried could be fitted. {failures[0] if failures else ''}".strip()
        )
    if failures:
        warn(f"The search passed over {len(failures)} bandwidths, perhaps the best. {failures[0]}")
    best = replace(template, **optimiser.settings(optimiser.best))
    return Found(best, optimiser.least, [(0, *item) for item in scores.items()])


def search_partitions(data: Partitioned, template: Bandwidth, ranges: Ranges) -> Found:
    """Choose the fields of `template` that are NaN."""
    fixed = {
        "blank": data.sample.on_rows(np.zeros(data.sample.size, bool)),
        "template": template,
        "ranges": ranges,
    }
    if data.job.size <= ON_ONE_WORKER:
        found, dimensions = data.runner.fetch([task(_search_all, data.cells, **fixed)])[0]
    else:
        spread = np.unique(np.linspace(0, len(data.cells) - 1, _BLOCKS).round().astype(int))
        blocks = data.runner.fetch(task(_search_block, data.cells[k], **fixed) for k in spread)
        lowest = (
            min(own, key=lambda dimension: dimension.low)
            for own in zip(*(own for _, own in blocks), strict=True)
        )
        dimensions = [_widened(data, dimension, ranges) for dimension in lowest]
        found = _descend(data, template, dimensions, [block.bandwidth for block, _ in blocks])
    warn_on_bounds(dimensions, vars(found.bandwidth))
    return found
