"""A problem's rows in the units that layers work in, and the covariance between such rows."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.problem import Layer, Problem
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.covariance import PLACE, LayerTable, fill_covariance
from mgwrsar_py.weights.points import TIME, embed

_SAME_PLACE = 1e-13  # the bandwidth that stands for 0, against the spread of the data
_TIE_DIGITS = 9


class LayerRows:
    """Places over their spread, time over its span, and the predictors in standard units.

    `rows` has one column a row of the problem. `order` does not depend on the order that they came in.
    """

    def __init__(self, problem: Problem) -> None:
        from scipy.linalg import solve_triangular

        self.problem = problem
        points = embed(problem.places, problem.kernel)[:PLACE]
        self._origin = points.min(axis=1, keepdims=True)
        points = points - self._origin
        self.spread = math.sqrt(points[:TIME].var(axis=1).sum()) or 1.0
        self.span = float(points[TIME].max()) or 1.0
        units = problem.units(problem.design, range(problem.design.shape[1]))
        if not np.diag(units).all():
            raise MgwrsarError(
                "The coefficients cannot be estimated: on these rows the columns are collinear."
            )
        self.to_data_units = solve_triangular(units, np.eye(len(units)))
        self.rows = self.of(problem.places, problem.design)
        self.points = self.rows[:PLACE].T.round(_TIE_DIGITS)  # rounding must not choose among neighbours
        self.order = np.lexsort((problem.response, *self.points.T))

    def of(self, places: Floats, design: Floats | None = None) -> Floats:
        """Other rows in the same units. Without a design, their predictors are 0."""
        points = embed(places, self.problem.kernel)[:PLACE] - self._origin
        points /= np.array([self.spread, self.spread, self.spread, self.span])[:, None]
        width = len(self.to_data_units)
        return np.vstack(
            [points, np.zeros((width, len(places))) if design is None else (design @ self.to_data_units).T]
        )

    @cached_property
    def sites(self) -> Ints:
        """Each row's place, numbered from 0."""
        return np.unique(self.points[:, :TIME], axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def periods(self) -> int:
        """The number of distinct times."""
        return len(np.unique(self.points[:, TIME]))

    @cached_property
    def spacing(self) -> float:
        """The median distance from a place to the nearest other, in the data's units; infinite if alone."""
        from scipy.spatial import KDTree

        places = np.unique(self.points[:, :TIME], axis=0)
        return (
            float(np.median(KDTree(places).query(places[:: 1 + len(places) // 20_000], 2)[0][:, 1]))
            * self.spread
        )

    def table(self, layers: Sequence[Layer]) -> LayerTable:
        """Layers, which come in the order of their columns, as the compiled loops read them."""
        spaces = sorted({layer.space for layer in layers} - {math.inf})
        times = sorted({(layer.time, layer.smooth) for layer in layers if layer.time < math.inf})
        space_numbers, time_numbers = ({key: k for k, key in enumerate(keys, 1)} for keys in (spaces, times))
        rows = [
            (
                space_numbers.get(layer.space, 0),
                time_numbers.get((layer.time, layer.smooth), 0),
                layer.columns[0],
                layer.columns[-1] + 1,
            )
            for layer in layers
        ]
        time_rates = [0.5 * (self.span / size) ** 2 if smooth else self.span / size for size, smooth in times]
        return LayerTable(
            space_rates=0.5 / np.maximum(np.array(spaces) / self.spread, _SAME_PLACE) ** 2 / math.log(2),
            time_rates=np.array(time_rates) / math.log(2),
            smooth=np.array([smooth for _, smooth in times], bool),
            layers=np.array(rows, np.int64).reshape(-1, 4),
            variances=np.array([layer.variance for layer in layers], float),
        )


def covariance(left: Floats, right: Floats | None, table: LayerTable) -> Floats:
    """Between two sets of rows; without `right`, the lower triangle of that among `left`."""
    left = np.ascontiguousarray(left)
    other = left if right is None else np.ascontiguousarray(right)
    out = np.zeros((left.shape[1], other.shape[1]))
    if len(table.layers):
        fill_covariance(left, other, table, right is None, out)
    return out


def compact_groups(points: Floats, rows: Ints, count: int) -> list[Ints]:
    """`rows` in that many groups of about equal size, each compact among `points`."""
    if count <= 1:
        return [rows]
    axis = int(points[rows].std(axis=0).round(_TIE_DIGITS - 3).argmax())
    ordered = rows[np.argsort(points[rows, axis], kind="stable")]
    first = count // 2
    cut = len(rows) * first // count
    return compact_groups(points, ordered[:cut], first) + compact_groups(points, ordered[cut:], count - first)
